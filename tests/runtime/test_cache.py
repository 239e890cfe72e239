"""The folder of compiled programs, and new processes that use it as a user's would."""

import json
import os
import pickle
import stat
import zlib
from pathlib import Path

import platformdirs
import pytest

from cgpjax.runtime import cache

FIT = """
import json, jax, numpy as np, cgpjax
lowered = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, fun_name="", **__: lowered.append(
        event.endswith("jaxpr_to_mlir_module_duration") and "empty_program" not in fun_name
    )
)
X = np.random.default_rng(0).normal(size=(ROWS, 2))
model = cgpjax.fit(X, np.sin(X[:, 0]) + X[:, 1] / 3, budget=500, objective="loo")
print(json.dumps([sum(lowered), model.predict(X[:2])[0].tolist(), str(model)]))
"""
SMALL = """
import sys, cgpjax
from cgpjax.runtime.programs import Program
print(Program(lambda x: 2 * x)(21))
"""
MANY = """
import cgpjax; cgpjax.configure(1)
import jax
for size in range(1, 9):
    jax.jit(lambda x: x + 1)(jax.numpy.ones(size))
"""
HASH = "0123456789abcdef" * 4


def entry(home, name):
    return home / (name + cache.SUFFIX)


def aged(path, content=b"mine"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    os.utime(path, (0, 0))
    return path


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

    def open_only_to_read(path, flags, *mode, open=os.open):
        return refuse() if flags & os.O_CREAT else open(path, flags, *mode)

    cache.write("old", b"kept")
    for name in ("os.utime", "os.unlink", "os.replace"):
        monkeypatch.setattr(name, refuse)
    monkeypatch.setattr(os, "open", open_only_to_read)
    cache.write("new", b"lost")
    assert (cache.read("old"), cache.read("new")) == (b"kept", None)


@pytest.mark.parametrize("mode", [0o700, 0o755, 0o775, 0o757, 0o1777], ids=oct)
def test_a_folder_keeps_its_mode_and_is_not_used_if_others_can_write(home, mode):
    cache.write("old", b"code")
    assert stat.S_IMODE(home.stat().st_mode) == 0o700
    home.chmod(mode)
    cache.write("new", b"code")
    assert stat.S_IMODE(home.stat().st_mode) == mode
    is_safe = mode in (0o700, 0o755)
    assert (cache.read("old") == b"code") == entry(home, "new").exists() == is_safe


def test_an_entry_that_another_user_owns_or_could_change_is_not_read(home, monkeypatch):
    cache.write("shared", b"code")
    cache.write("private", b"code")
    assert stat.S_IMODE(entry(home, "private").stat().st_mode) == 0o600
    entry(home, "shared").chmod(0o666)
    assert (cache.read("shared"), cache.read("private")) == (None, b"code")
    monkeypatch.setattr(os, "geteuid", lambda: home.stat().st_uid + 1)
    assert cache.read("private") is None


def test_one_changed_bit_is_noticed(home):
    cache.write("entry", os.urandom(1000))
    content = bytearray(entry(home, "entry").read_bytes())
    content[500] ^= 1
    entry(home, "entry").write_bytes(content)
    assert cache.read("entry") is None


def test_the_entries_used_longest_ago_make_room(home, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    for age, name in enumerate("abc"):
        cache.write(name, os.urandom(1000))
        os.utime(entry(home, name), (age, age))
    cache.read("a")
    cache.write("d", os.urandom(1000))
    assert sorted(path.stem for path in home.iterdir()) == ["a", "c", "d"]


def test_the_users_files_are_neither_deleted_nor_counted(home, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    names = ["thesis.pdf", HASH, "pip-cache", f"work/a{cache.SUFFIX}", "jax-programs/notes-cache"]
    home.mkdir(0o700)
    files = [aged(home / name, bytes(5000)) for name in names]
    cache.write("entry", b"code")
    assert all(file.read_bytes() == bytes(5000) for file in files)
    assert cache.read("entry") == b"code"


def test_links_folders_and_pipes_with_the_names_of_entries_are_left_alone(home, monkeypatch):
    cache.write("link", b"code")
    target = entry(home, "link").rename(home.with_name("target"))
    elsewhere = aged(home.with_name("elsewhere") / f"jit_f-{HASH}-cache")
    entry(home, "link").symlink_to(target)
    entry(home, "folder").mkdir()
    os.mkfifo(entry(home, "pipe"))
    (home / "jax-programs").symlink_to(elsewhere.parent)
    before = sorted(home.iterdir()), target.read_bytes()
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    for name in ("link", "folder", "pipe"):
        assert cache.read(name) is None
        cache.write(name, b"other code")
    assert (sorted(home.iterdir()), target.read_bytes()) == before
    assert entry(home, "link").is_symlink()
    assert elsewhere.exists()


def test_what_earlier_versions_left_goes_once_it_is_long_unused(home):
    def as_released(name):
        return zlib.compress(pickle.dumps((name, os.urandom(10_000))), 1)

    home.mkdir(0o700)
    aged(home / HASH, as_released(HASH))
    aged(home / f"jit_cost-{HASH}-cache")
    aged(home / f".{HASH[:50]}.0a1b2c3d.tmp")
    another_programs = aged(home / ("a" * 64), as_released(HASH))
    in_use = home / ("b" * 64)
    in_use.write_bytes(as_released(in_use.name))
    cache.trim(home)
    assert sorted(home.iterdir()) == [another_programs, in_use]


@pytest.mark.parametrize("chosen", ["", "relative"])
def test_without_xdg_cache_home_the_folder_is_the_platforms(home, monkeypatch, chosen):
    usual = home.parent / "Library" / "Caches"
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: usual / name)
    assert cache.folder() == home
    monkeypatch.setenv("XDG_CACHE_HOME", chosen)
    assert cache.folder() == usual / "cgpjax"
    assert not Path("relative").exists()


def test_after_configure_jax_keeps_to_the_limit_and_to_its_own_entries(home, python):
    home.mkdir(0o755)
    (home / "jax-programs").mkdir(0o700)
    files = [aged(place / "my-cache", bytes(50_000)) for place in (home, home / "jax-programs")]
    settings = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert python("-c", MANY, JAX_COMPILATION_CACHE_MAX_SIZE="8000", **settings) == ("", "")
    assert 0 < sum(path.stat().st_size for path in home.glob("*/jit_*")) <= 8000
    assert all(file.exists() for file in files)


@pytest.mark.parametrize("opened", ["cgpjax/jax-programs", "."])
def test_jax_is_not_given_a_folder_where_others_could_put_code(home, opened):
    assert cache._make_jax_folder(cache.folder())
    (home.parent / opened).chmod(0o777)
    assert not cache._make_jax_folder(home)


def test_a_limit_on_the_users_own_jax_cache_works(home, python):
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(home.with_name("own")),
        "JAX_COMPILATION_CACHE_MAX_SIZE": "1000000",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    assert python("-c", SMALL, **settings) == ("42\n", "")
    assert any(home.with_name("own").glob("*-cache"))
