"""Worker threads: what they take from their caller, and how they stop."""

import signal
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Event

import jax
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from cgpjax.runtime import threads
from cgpjax.runtime.programs import Program

pytestmark = pytest.mark.quick_compile
PATIENCE = 30  # seconds, which only a failing test waits


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def limited_blas_threads():
    with threads.one_blas_thread():
        return blas_threads()


def test_the_blas_limit_holds_in_each_thread_in_turn():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        for _ in range(2):
            assert limited_blas_threads() == {1}
            assert pool.submit(limited_blas_threads).result() == {1}
            assert blas_threads() == {2}


def test_another_thread_may_be_the_last_to_lift_the_blas_limit():
    block = threads.one_blas_thread()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        with threads.one_blas_thread():
            pool.submit(block.__enter__).result()
        assert blas_threads() == {1}
        pool.submit(block.__exit__, None, None, None).result()
        assert blas_threads() == {2}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("enable_x64", False),
        ("disable_jit", True),
        ("numpy_rank_promotion", "warn"),
        ("numpy_dtype_promotion", "strict"),
        ("default_matmul_precision", "highest"),
        ("default_prng_impl", "rbg"),
        ("default_device", "cpu"),
        ("transfer_guard", "log"),
    ],
)
def test_workers_have_their_callers_jax_settings(name, value):
    usual = jax.config.values
    with getattr(jax, name)(value):
        expected = jax.config.values
        assert threads.map_cores(lambda _: jax.config.values, "ab") == [expected, expected]
        assert threads.interruptibly(lambda: jax.config.values) == expected
    assert expected != usual


def in_two_workers(call):
    threads.map_cores(lambda item: item and call(), [False, True])


def in_the_background(call):
    with threads.in_background(lambda checkpoint: call()):
        pass


@pytest.mark.parametrize("start", [in_two_workers, in_the_background, threads.interruptibly])
def test_ctrl_c_does_not_wait_for_a_worker_which_then_stops(start):
    released, ended, seen = Event(), Event(), []
    double = Program(lambda x: 2 * x)

    def work():
        released.wait(0.05)  # the caller has begun to wait
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        seen.append(released.wait(PATIENCE))
        try:
            double(1.0)
        except CancelledError:
            seen.append("stopped")
        ended.set()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            start(work)
    finally:
        signal.signal(signal.SIGINT, previous)
    released.set()
    assert ended.wait(PATIENCE)
    assert seen == [True, "stopped"]


def test_an_error_in_one_worker_stops_the_other_before_it_is_raised():
    started, stopped = Event(), Event()

    def work(fails):
        if fails:
            started.wait(PATIENCE)
            raise KeyError
        started.set()
        try:
            for _ in range(100 * PATIENCE):
                threads.stop_if_cancelled()
                stopped.wait(0.01)
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyError):
        threads.map_cores(work, [True, False])
    assert stopped.is_set()


def test_background_work_runs_during_the_block_and_ends_with_it():
    started, stopped = Event(), Event()

    def work(checkpoint):
        started.set()
        try:
            for _ in range(100 * PATIENCE):
                checkpoint()
                stopped.wait(0.01)
        except CancelledError:
            stopped.set()
            raise

    with threads.in_background(work):
        assert started.wait(PATIENCE)
        assert not stopped.is_set()
    assert stopped.is_set()


def test_with_one_core_nothing_runs_in_the_background(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 1)
    calls = []
    with threads.in_background(calls.append):
        pass
    assert not calls
