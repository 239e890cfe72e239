"""A whole search in one call: compiled, or run from Python if JAX cannot trace the cost."""

from typing import Any

import jax
from jax import Array

from cgpjax.optim import host
from cgpjax.optim.driver import search
from cgpjax.optim.keys import as_key
from cgpjax.optim.layout import restore
from cgpjax.optim.result import Result, finish
from cgpjax.optim.task import STALLS, Task, make_task


def minimize(
    f: Any,
    lower: Any,
    upper: Any,
    key: Array | int = 0,
    method: str | None = None,
    *,
    args: tuple[Any, ...] = (),
    start: Any = None,
    **options: Any,
) -> Result:
    """Minimise `f(x, *args)` over the box lower <= x <= upper. Works under `jit` and `vmap`.

    Args:
        f: a scalar function of a (D,) vector. Where it is NaN or infinite it counts as worst.
            "standard" and "multistart" also take one that JAX cannot trace, but not under `jit`.
        lower: finite bounds; a scalar is broadcast. If they are a `Kernel`, a `Params` or a dict
            of arrays, then so are the argument of `f`, `start` and the best point.
        upper: likewise. A coordinate with equal bounds is pinned.
        key: a PRNG key or a seed, which alone decides the result.
        method: "memetic", which restarts swarms and descents in turn; the swarms "standard",
            "multistart", "gradient" and "hybrid" (Algorithms 1-4); or the restarted descents "cg",
            "bfgs" and "lbfgs". By default "memetic", but "hybrid" if an option sets its stall test
            or its switch.
        args: arrays or pytrees for `f`. New values of the same shapes do not compile again, as
            new values that `f` captures do.
        start: (D,) or (k, D) points for the first particles or descents.
        **options: `particles`, `iterations` and the other fields of `Settings`.

    Example:
        >>> result = minimize(lambda x: ((x - 0.25) ** 2).sum(), 0, [1, 1], iterations=100)
        >>> result.x.round(4).tolist()
        [0.25, 0.25]
    """
    if method is None:
        method = "hybrid" if STALLS & options.keys() else "memetic"
    key = as_key(key)
    task = make_task(f, lower, upper, method, args, start, options, key)
    if task.is_compiled:
        result = _run(task, key)
    else:
        result = host.search(method, task.cost, task.box, task.settings, key, task.starts)
    return result._replace(x=restore(task.layout, result.x))


@jax.jit
def _run(task: Task, key: Array) -> Result:
    given = task.method, task.cost, task.box, task.settings, key, task.starts
    progress, history = search(*given, watch=lambda progress: progress.value)
    return finish(progress, history, task.settings.target)
