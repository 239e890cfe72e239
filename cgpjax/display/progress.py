"""A progress bar for searches that run as a series of compiled steps."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that its threads can be set)
from threadpoolctl import threadpool_limits
from tqdm import tqdm

_WORTH_THREADS = 1500  # rows of a matrix below which BLAS threads only fight XLA's


def bar(total: float, title: str, show: bool | None) -> tqdm:
    """On standard error; with `show` None, only if that is a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}, {remaining} left{postfix}"
    hidden = None if show is None else not show
    return tqdm(total=total, desc=title, bar_format=layout, smoothing=0, disable=hidden)


def one_blas_thread() -> threadpool_limits:
    """For a `with` block in which XLA factors many small matrices."""
    return threadpool_limits(1, "blas")


def scan(
    shown: tqdm, effort: float, size: int, step: Callable[[Any, Any], Any], state: Any, items: Any
) -> Any:
    """`state = step(state, item)` for each item, on matrices of about `size` rows."""
    count = len(jax.tree.leaves(items)[0])
    with one_blas_thread() if size < _WORTH_THREADS else nullcontext():
        for place in range(count):
            item = jax.tree.map(lambda leaf, place=place: leaf[place], items)
            state = jax.block_until_ready(step(state, item))
            shown.update(min(effort / count, shown.total - shown.n))
    return state
