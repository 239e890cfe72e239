"""Independent work on all cores. Compiled programs and LAPACK release Python's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that its threads can be set)
from threadpoolctl import threadpool_limits

from cgpjax.runtime.devices import cores

Result = TypeVar("Result")


def map_cores(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """`list(map(function, items))`. No call may depend on another, so no result does on the cores."""
    items = list(items)
    if min(cores(), len(items)) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(cores())
    try:
        calls = [pool.submit(copy_context().run, function, item) for item in items]
        return [call.result() for call in calls]
    finally:
        pool.shutdown(cancel_futures=True)


def one_blas_thread() -> threadpool_limits:
    """For a `with` block of small matrices, where BLAS threads only fight ours and XLA's."""
    return threadpool_limits(1, "blas")
