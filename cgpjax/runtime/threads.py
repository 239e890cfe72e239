"""Independent work on all cores. Compiled programs and LAPACK release Python's lock.

A worker has its caller's context variables and JAX settings. On Ctrl-C the caller does not wait
for its workers, and each of them stops before its next compiled program.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from threading import Event, Lock, current_thread, main_thread
from typing import Self, TypeVar

from threadpoolctl import LibController, ThreadpoolController

from cgpjax.runtime import memory, settings
from cgpjax.runtime.devices import cores

Item = TypeVar("Item")
Value = TypeVar("Value")

# One event for each group of workers that this thread works for, directly or not.
_cancellations: ContextVar[tuple[Event, ...]] = ContextVar("cancellations", default=())


def map_cores(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    done: Callable[[], object] = lambda: None,
    threads_per_core: int = 1,
) -> list[Value]:
    """Return `list(map(function, items))`, calling `done` after each item.

    No call may depend on another, so that the number of cores changes nothing. More threads than
    cores keep the cores busy if the calls often wait for Python's lock, or differ in length.
    """
    items = list(items)
    results = []
    if memory.is_limited():  # the reserve under `ulimit` is for one thread on each core
        threads_per_core = 1
    with _Workers(threads_per_core * cores()) as workers:
        found: Iterable[Value] = map(function, items)
        if min(cores(), len(items)) > 1:
            calls = [workers.start(partial(function, item)) for item in items]
            found = (call.result() for call in calls)
        for result in found:
            results.append(result)
            done()
    return results


@contextmanager
def in_background(work: Callable[[Callable[[], None]], object]) -> Iterator[None]:
    """Run `work(checkpoint)` on a spare core during the block, or not at all if there is none.

    Once the block has ended, `checkpoint()` raises CancelledError. The end of the block waits for
    that, so `work` should call it often. Its result and its errors are dropped.
    """
    ended = Event()

    def checkpoint() -> None:
        if ended.is_set():
            raise CancelledError

    with _Workers(1) as workers:
        if cores() > 1:
            workers.start(partial(work, checkpoint))
        try:
            yield
        finally:
            ended.set()


def interruptibly(call: Callable[[], Value]) -> Value:
    """Return `call()`, but heed Ctrl-C at once even if the call is long and in native code.

    Python raises KeyboardInterrupt only in the main thread, between two lines. So that thread
    hands the call to a worker, and waits.
    """
    if current_thread() is not main_thread():
        return call()
    with _Workers(1) as workers:
        return workers.start(call).result()


def stop_if_cancelled() -> None:
    """Raise CancelledError in a worker whose caller has failed or been interrupted."""
    for cancelled in _cancellations.get():
        if cancelled.is_set():
            raise CancelledError


class _Workers:
    """A pool of threads for one block, whose work is cancelled if the block raises."""

    def __init__(self, count: int) -> None:
        self.pool = ThreadPoolExecutor(count, thread_name_prefix="cgpjax")
        self.cancelled = Event()

    def start(self, call: Callable[[], Value]) -> Future[Value]:
        callers_settings = settings.current()

        def work() -> Value:
            _cancellations.set((*_cancellations.get(), self.cancelled))
            with settings.adopted(callers_settings):
                return call()

        return self.pool.submit(copy_context().run, work)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.pool.shutdown()
            elif isinstance(error, Exception):  # and so neither KeyboardInterrupt nor SystemExit
                self.cancelled.set()
                self.pool.shutdown(cancel_futures=True)
        finally:  # Ctrl-C may also come during those waits
            self.cancelled.set()
            self.pool.shutdown(wait=False, cancel_futures=True)


class _BlasLimit:
    """The limit is the whole process's, so the last block to end lifts it, in whichever thread."""

    def __init__(self) -> None:
        self.lock = Lock()
        self.blocks = 0
        self.original: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls)

        with self.lock:
            if not self.blocks:
                libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self.original = [(library, library.num_threads) for library in libraries]
                for library in libraries:
                    _set_threads(library, 1)
            self.blocks += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.blocks -= 1
            if not self.blocks:
                for library, count in self.original:
                    _set_threads(library, count)


_blas_limit = _BlasLimit()


def one_blas_thread() -> _BlasLimit:
    """Give BLAS one thread during a block: on small matrices more only fight ours and XLA's."""
    return _blas_limit


def _set_threads(library: LibController, count: int) -> None:
    """Set the number from any thread.

    From version 3.8 threadpoolctl gives OpenBLAS to the first thread that sets its limit, and
    silently ignores the others. So that claim is cleared before the call, and ours after it.
    """
    clear_claim = getattr(library, "clear_controlling_thread", lambda force: None)
    clear_claim(force=True)
    library.set_num_threads(count)
    clear_claim(force=True)
