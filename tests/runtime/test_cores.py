import os
import select
from functools import partial
from operator import call
from threading import Barrier

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS)
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import cgpjax
from cgpjax.display.warn import quietly, warn
from cgpjax.runtime import child, threads

pytestmark = pytest.mark.quick_compile


@pytest.fixture
def cores(monkeypatch):
    def have(count):
        for module in (child, threads):
            monkeypatch.setattr(module, "cores", lambda: count)

    return have


def test_calls_run_at_once_and_keep_their_order(cores):
    cores(2)
    meeting = Barrier(2, timeout=60)
    assert threads.map_cores(lambda k: (meeting.wait(), k)[1], range(4)) == [0, 1, 2, 3]


def test_a_core_can_be_shared_by_several_calls(cores):
    cores(2)
    meeting = Barrier(6, timeout=60)
    found = threads.map_cores(lambda k: (meeting.wait(), k)[1], range(6), threads_per_core=3)
    assert found == list(range(6))


@pytest.mark.parametrize("inference", ["exact", "kalman"])
@pytest.mark.slow
def test_a_fit_is_the_same_on_one_core_as_on_two(cores, inference):
    t = np.arange(50.0)
    Y = np.sin(t / 4)[:, None] + np.random.default_rng(0).normal(0, 0.1, (50, 2))
    found = []
    for count in (1, 2):
        cores(count)
        found.append(cgpjax.fit(t, Y, inference=inference, budget=2000))
    assert_array_equal(*(model.predict(t + 0.5) for model in found))
    assert str(found[0]) == str(found[1])


def test_the_last_block_to_end_gives_blas_its_threads_back():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = threads.one_blas_thread(), threads.one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


@pytest.mark.parametrize("count", [1, 2])
def test_a_call_gets_a_process_only_with_a_core_to_spare(cores, count):
    cores(count)
    with child.Child("os") as process:
        assert (process.submit(os.getpid)() == os.getpid()) == (count == 1)


def test_an_error_in_the_child_is_raised_here(cores):
    cores(2)
    with child.Child("os") as process, pytest.raises(ValueError, match="seven"):
        process.submit(partial(int, "seven"))()


PARENT = """
import functools, time
from cgpjax.runtime import child

child.cores = lambda: 2
with child.Child("os") as process:
    process.submit(functools.partial(exec, {work!r}))
    time.sleep({seconds})
"""


@pytest.mark.parametrize("ending", ["leaving the block", "SIGKILL"])
def test_the_child_ends_with_its_parent(start_python, tmp_path, ending):
    """The child holds a named pipe open, so reading that ends only when the child does."""
    os.mkfifo(pipe := tmp_path / "alive")
    work = f"import time; held = open({str(pipe)!r}, 'w'); time.sleep(100)"
    program = PARENT.format(work=work, seconds=100 if ending == "SIGKILL" else 2)
    with start_python("-c", program) as parent, pipe.open() as alive:
        if ending == "SIGKILL":
            parent.kill()
        assert select.select([alive], [], [], 30)[0] == [alive]


def test_a_quiet_call_leaves_another_thread_its_warnings(cores):
    cores(2)
    meeting = Barrier(2, timeout=60)

    def say(message):
        meeting.wait()
        warn(message)
        meeting.wait()

    with pytest.warns(cgpjax.FitWarning) as caught:
        threads.map_cores(call, [quietly()(partial(say, "first")), partial(say, "second")])
    assert [str(each.message) for each in caught] == ["second"]
