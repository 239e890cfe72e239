"""The folder of compiled programs, and new processes that use it as a user's would."""

import json
import os
import stat

import pytest

from cgpjax.runtime import cache

FIT = """
import json, jax, numpy as np, cgpjax
lowered = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: lowered.append(event.endswith("jaxpr_to_mlir_module_duration"))
)
X = np.random.default_rng(0).normal(size=(ROWS, 2))
model = cgpjax.fit(X, np.sin(X[:, 0]) + X[:, 1] / 3, budget=500)
print(json.dumps([sum(lowered), model.predict(X[:2])[0].tolist(), str(model)]))
"""
SMALL = """
import sys, cgpjax
from cgpjax.runtime.programs import Program
print(Program(lambda x: 2 * x)(21))
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    return tmp_path / "cgpjax"


@pytest.mark.slow
def test_later_processes_compile_nothing_and_survive_each_other_and_damage(
    home, python, start_python
):
    def fit(rows):
        return json.loads(python("-c", f"ROWS = {rows}" + FIT)[0])

    racing = [start_python("-c", "ROWS = 33" + FIT) for _ in range(2)]
    first, second = (json.loads(each.communicate(timeout=200)[0]) for each in racing)
    assert first[0] + second[0] > 0
    assert first[1:] == second[1:]
    assert fit(33) == [0, *first[1:]]
    assert fit(34)[0] == 0

    small, *_, large = sorted(home.iterdir(), key=lambda path: path.stat().st_size)
    content = large.read_bytes()
    small.write_bytes(content)  # whole, but another program
    large.write_bytes(content[: len(content) // 2])
    assert fit(33) == [2, *first[1:]]


@pytest.mark.parametrize("variable", ["JAX_ENABLE_COMPILATION_CACHE", "JAX_COMPILATION_CACHE_DIR"])
def test_jax_settings_of_the_user_win(home, python, variable):
    own = home.with_name("own")
    value = "false" if "ENABLE" in variable else str(own)
    settings = {variable: value, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert python("-c", "import cgpjax; cgpjax.configure()" + SMALL, **settings) == ("42\n", "")
    assert not home.exists()
    assert any(own.glob("*")) == (value != "false")


def test_a_folder_that_cannot_be_made_costs_only_time(home, python):
    home.write_text("a file is in the way")
    assert python("-c", SMALL) == ("42\n", "")


def test_a_folder_that_cannot_be_written_is_still_read(home, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    cache.write("old", b"kept")
    for name in ("os.open", "os.utime", "os.unlink", "os.replace"):
        monkeypatch.setattr(name, refuse)
    cache.write("new", b"lost")
    assert (cache.read("old"), cache.read("new")) == (b"kept", None)


def test_the_folder_is_private_or_else_not_used(home, monkeypatch):
    home.mkdir()
    home.chmod(0o777)
    cache.write("entry", b"code")
    assert stat.S_IMODE(home.stat().st_mode) == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: home.stat().st_uid + 1)
    assert cache.read("entry") is None


def test_one_changed_bit_is_noticed(home):
    cache.write("entry", os.urandom(1000))
    content = bytearray((home / "entry").read_bytes())
    content[500] ^= 1
    (home / "entry").write_bytes(content)
    assert cache.read("entry") is None


def test_the_entries_used_longest_ago_make_room(home, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        cache.write(name, os.urandom(1000))
        os.utime(home / name, (age, age))
    cache.read("a")
    cache.write("d", os.urandom(1000))
    assert sorted(path.name for path in home.iterdir()) == ["a", "c", "d"]
