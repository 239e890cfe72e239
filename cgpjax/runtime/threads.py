"""Independent work on all cores. Compiled programs and LAPACK release Python's lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from threading import Lock
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that its threads can be set)
from threadpoolctl import threadpool_limits

from cgpjax.runtime.devices import cores

Result = TypeVar("Result")
_lock = Lock()
_blocks: list[threadpool_limits] = []  # the same limit, once for each block that is under way


def map_cores(
    function: Callable[[Any], Result], items: Iterable[Any], done: Callable[[], Any] = lambda: None
) -> list[Result]:
    """`list(map(function, items))`. No call may depend on another, so the cores change nothing."""
    items, results = list(items), []
    pool = ThreadPoolExecutor(cores())
    try:
        found: Iterable[Result] = map(function, items)
        if min(cores(), len(items)) > 1:
            calls = [pool.submit(copy_context().run, function, item) for item in items]
            found = (call.result() for call in calls)
        for result in found:
            results.append(result)
            done()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices, where BLAS threads only fight ours and XLA's.

    The limit is the whole process's, so the last block to end lifts it, in whichever thread.
    """
    with _lock:
        _blocks.append(_blocks[0] if _blocks else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _blocks.pop()
            if not _blocks:
                limit.restore_original_limits()
