"""New processes that are forked, short of memory, or told to stop."""

import os
import signal
import sys

import jax
import numpy as np
import pytest

import cgpjax
from cgpjax import cli
from cgpjax.runtime import memory

pytestmark = [
    pytest.mark.quick_compile,
    pytest.mark.skipif(sys.platform != "linux", reason="it needs fork, ulimit and /proc"),
]

FORKS = """
import multiprocessing, numpy as np, jax
{early}

def child():
    import cgpjax
    from cgpjax.runtime.programs import Program
    for call in (Program(lambda x: 2 * x), lambda x: cgpjax.map_runs(lambda x: 2 * x, x)):
        try:
            print(call(np.ones(1)), flush=True)
        except RuntimeError as error:
            print("spawn" in str(error), flush=True)

def fork():
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    process.kill()

fork()
jax.numpy.ones(3).sum().block_until_ready()
fork()
"""
LIMITED = """
import resource, numpy as np, cgpjax, jax.numpy as jnp
from cgpjax.runtime import memory
from cgpjax.runtime.programs import Program

def leave(size):
    resource.setrlimit(resource.RLIMIT_AS, (memory._mapped("VmSize") + size, -1))

def attempt(call, size):
    try:
        print(np.size(call(np.ones(size))))
    except MemoryError:
        print("MemoryError")

def outer(x):
    return x[:, None] * x[None]

def factored(x):
    return jnp.linalg.cholesky(outer(x)).sum()

leave(2**26)
attempt(Program(outer), 2)
leave(2**30 + 3 * memory._reserve())
attempt(Program(outer), 2)
print(0 < memory.available() < 2**30 + 2 * memory._reserve())
for _ in range(2):
    attempt(Program(outer), 100_000)
    attempt(Program(factored), 100_000)
    attempt(lambda x: cgpjax.map_runs(outer, x[None]), 100_000)
    memory.check_room = lambda needed=0: None  # now XLA finds out for itself
attempt(Program(outer), 3)
"""
# Both threads are in native code that never returns to Python, and one has a file half written.
BUSY = """
import hashlib, os, runpy, sys, threading
from cgpjax import cli
from cgpjax.storage import atomic

def forever(*_):
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

def stall(_):
    print("busy", flush=True)
    forever()

def command(_):
    os.fsync = stall
    threading.Thread(target=atomic.write, args=("model.npz", "new")).start()
    forever()

cli._run_command = command
sys.argv = ["cgpjax", "inspect", "log.csv"]
runpy.run_module("cgpjax", run_name="__main__")
"""


@pytest.mark.parametrize("early", ["import cgpjax", ""], ids=["imported", "in the child"])
def test_a_fork_works_before_jax_starts_and_names_spawn_after(python, early):
    out, _ = python("-c", FORKS.format(early=early))
    assert out.split() == ["[2.]", "[2.]", "True", "True"]


def test_running_out_of_memory_is_a_memory_error_and_the_process_lives_on(python):
    out, _ = python("-c", LIMITED)
    assert out.split() == ["MemoryError", "4", "True", *["MemoryError"] * 6, "9"]


@pytest.mark.parametrize("megabytes", [100, 900])
def test_a_command_with_no_room_for_its_libraries_says_so_in_one_line(python, megabytes):
    code = f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({megabytes} * 2**20, -1))\n"
    code += "from cgpjax.cli import main; raise SystemExit(main(['fill', 'log.csv']))"
    (line,) = python("-c", code, status=2)[1].splitlines()
    assert line.startswith("cgpjax: error: out of memory")


def test_other_errors_are_not_taken_for_a_lack_of_memory():
    with pytest.raises(RuntimeError, match="INTERNAL"), memory.as_memory_error():
        raise RuntimeError("INTERNAL: something else")


def test_a_command_says_in_one_line_that_memory_ran_out(monkeypatch, capsys):
    def exhaust(_):
        raise RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.\nBuffers: 1")

    monkeypatch.setattr(cli, "_run_command", exhaust)
    assert cli.main(["inspect", "log.csv"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("cgpjax: error: out of memory")


@pytest.mark.parametrize(
    ("number", "status", "said"),
    [(signal.SIGINT, 130, "\ncgpjax: interrupted\n"), (signal.SIGTERM, 143, "")],
)
def test_a_signal_ends_a_busy_command_and_leaves_nothing(
    start_python, tmp_path, number, status, said
):
    (tmp_path / "model.npz").write_text("old")
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start_python("-c", heeding + BUSY, cwd=tmp_path) as process:
        try:
            assert process.stdout.readline() == "busy\n"
            assert len(os.listdir(tmp_path)) == 2
            process.send_signal(number)
            assert process.communicate(timeout=30) == ("", said)
        finally:
            process.kill()
    assert process.returncode == status
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.npz", "old")]


def test_a_command_within_a_program_leaves_its_signals_alone(monkeypatch, capsys):
    def handlers():
        return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    def interrupted(_):
        during.extend(handlers())
        raise KeyboardInterrupt

    before, during = handlers(), []
    monkeypatch.setattr(cli, "_run_command", interrupted)
    assert cli.main(["inspect", "log.csv"]) == 130
    assert "interrupted" in capsys.readouterr().err
    assert before == during == handlers()


def test_the_pure_functions_refuse_float32():
    X, Y = np.linspace(0, 1, 5), np.ones((5, 1))
    data = cgpjax.Data.from_arrays(X, Y)
    params = cgpjax.Params(
        np.ones((1, 1)), np.ones((1, 1)), np.ones(1), np.ones((1, 1)), np.ones(1)
    )
    assert np.isfinite(cgpjax.nll(params, data))
    calls = [
        lambda: cgpjax.Data.from_arrays(X, Y),
        lambda: cgpjax.nll(params, data),
        lambda: cgpjax.loo_mse(params, data),
        lambda: cgpjax.predict(params, data, X),
        lambda: cgpjax.minimize(sum, 0, 1),
    ]
    for call in calls:
        with jax.enable_x64(False), pytest.raises(RuntimeError, match="needs float64"):
            call()
