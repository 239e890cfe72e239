"""A program on the disk is filed under the code that was loaded, whatever the files now say."""

import importlib
import os
import shutil
import sys
from functools import wraps
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest

import cgpjax
from cgpjax.runtime import loaded_code, programs, sources

MODULE = """
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cgpjax.runtime.programs import program

FACTOR = 2.0
TABLE = {"offset": 0.0}


class Point(NamedTuple):
    x: float

    def size(self):
        return jnp.abs(self.x)


@jax.custom_jvp
def shifted(x):
    return x + TABLE["offset"]


shifted.defjvps(lambda tangent, *_: tangent)


def times(x, extra=1.0):
    return FACTOR * extra * x


scaled = partial(times)


@program()
def run(point):
    return (lambda: shifted(scaled(point.size())))()
"""
RUN = "from cgpjax import trial; print(trial.run(trial.Point(-1.0)))"


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """A module of the package, whose file is elsewhere."""
    (tmp_path / "trial.py").write_text(MODULE)
    monkeypatch.setattr(cgpjax, "__path__", [*cgpjax.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(sys, "pycache_prefix", None)
    yield importlib.import_module("cgpjax.trial")
    del sys.modules["cgpjax.trial"], cgpjax.trial


def afresh(trial):
    """The answer that a new process with this code would give."""
    programs._recent.clear()
    return trial.run(trial.Point(-1.0))


def test_the_same_code_is_read_back_and_not_traced(trial, entries):
    assert afresh(trial) == 2
    importlib.reload(trial)
    with mock.patch.object(programs.Program, "_compile", side_effect=AssertionError):
        assert (afresh(trial), entries()) == (2, 1)


CHANGES = {
    "a constant": lambda trial, patch: patch.setattr(trial, "FACTOR", 3.0),
    "a table": lambda trial, patch: patch.setitem(trial.TABLE, "offset", 1.0),
    "a default": lambda trial, patch: patch.setattr(trial.times, "__defaults__", (1.5,)),
    "a method": lambda trial, patch: patch.setattr(trial.Point, "size", lambda _: 1.5),
    "a mock": lambda trial, patch: patch.setattr(trial, "scaled", mock.Mock(return_value=3.0)),
    "a wrapper": lambda trial, patch: patch.setattr(trial, "shifted", one_more(trial.shifted)),
    "a function of JAX": lambda trial, patch: patch.setattr(jnp, "abs", lambda _: 1.5),
}


def one_more(function):
    return wraps(function)(lambda x: function(x) + 1)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("is_warm", [False, True])
def test_patched_code_neither_reads_nor_spoils_the_entry(trial, entries, change, is_warm):
    if is_warm:
        afresh(trial)
    with pytest.MonkeyPatch.context() as patch:
        CHANGES[change](trial, patch)
        assert afresh(trial) == 3
    assert afresh(trial) == 2


def test_stale_bytecode_is_filed_as_what_it_is(trial, entries):
    file = Path(trial.__file__)
    before = file.stat()
    file.write_text(MODULE.replace("FACTOR * extra", "FACTOR + extra"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert afresh(importlib.reload(trial)) == 2  # Python has not noticed the edit
    Path(trial.__cached__).unlink()
    assert afresh(importlib.reload(trial)) == 3
    assert entries() == 2


def test_a_users_function_is_never_kept(entries):
    assert programs.Program(lambda x: x + 1)(1.0) == 2
    assert entries() == 0


def test_a_users_kernel_is_foreign_and_ours_is_not():
    class Mine(cgpjax.Params):
        pass

    assert loaded_code.digest(cgpjax.nll, cgpjax.Params)
    assert loaded_code.digest(cgpjax.nll, Mine) is None


@pytest.mark.parametrize("change", ["edit", "add", "delete"])
def test_once_a_file_has_changed_the_disk_is_not_used(trial, entries, monkeypatch, change):
    file = Path(trial.__file__)
    monkeypatch.setattr(sources, "_PACKAGE", str(file.parent))
    monkeypatch.setattr(sources, "_stamps_at_import", sources._stamps())
    monkeypatch.setattr(sources, "_digest_of_contents", lambda: "contents")
    trial.run(trial.Point(np.ones(2)))
    assert entries() == 1
    if change == "delete":
        file.unlink()
    else:
        (file if change == "edit" else file.with_name("new.py")).write_text("FACTOR = 3.0")
    assert (afresh(trial), entries()) == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("imported", ["cgpjax", "cgpjax.trial"])
def test_an_edit_after_the_import_reaches_the_next_process(home, python, tmp_path, imported):
    copy = tmp_path / "copy"
    shutil.copytree(cgpjax.__path__[0], copy / "cgpjax")
    file = copy / "cgpjax" / "trial.py"
    file.write_text(MODULE)
    edited = MODULE.replace("FACTOR = 2.0", "FACTOR = 30.0")
    edit = f"import {imported}, pathlib; pathlib.Path({str(file)!r}).write_text({edited!r}); "
    first, _ = python("-c", edit + RUN, cwd=copy)
    assert first == ("30.0\n" if imported == "cgpjax" else "2.0\n")
    assert python("-c", RUN, cwd=copy)[0] == "30.0\n"
    assert len(list(home.iterdir())) == 1
