"""A whole search in one call: compiled, or run from Python if JAX cannot trace the cost."""

import jax
from jaxtyping import PRNGKeyArray, PyTree

from cgpjax.arrays import is_traced
from cgpjax.optim import driver, host
from cgpjax.optim.keys import KeyOrSeed, as_key
from cgpjax.optim.layout import restore
from cgpjax.optim.result import Result, finish
from cgpjax.optim.task import STALLS, Option, Task, UserCost, make_task
from cgpjax.optim.verify import verify_value
from cgpjax.runtime.safe_jit import safe_jit


def minimize(
    f: UserCost,
    lower: PyTree,
    upper: PyTree,
    key: KeyOrSeed = 0,
    method: str | None = None,
    *,
    args: tuple[PyTree, ...] = (),
    start: PyTree = None,
    **options: Option,
) -> Result:
    """Minimise `f(x, *args)` over the box lower <= x <= upper. Works under `jit` and `vmap`.

    Outside them, the value found is checked against a plain call of f, and a `FitWarning` says if
    the two differ.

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
    result = solve(task, key)
    if task.is_compiled and not is_traced(result):
        verify_value(task, result)
    return result._replace(x=restore(task.layout, result.x))


def solve(task: Task, key: PRNGKeyArray) -> Result:
    """Run the search. Its best point is a vector, and its value is not checked."""
    return _compiled(task, key) if task.is_compiled else _from_python(task, key)


@safe_jit
def _compiled(task: Task, key: PRNGKeyArray) -> Result:
    progress, history = driver.search(
        task.method, task.cost, task.box, task.settings, key, task.starts, lambda now: now.value
    )
    return finish(progress, history, task.settings.target)


def _from_python(task: Task, key: PRNGKeyArray) -> Result:
    draws = map(task.draws, jax.random.split(key, task.settings.iterations + 1))
    progress, history = host.search(
        task.method, task.cost, task.box, task.settings, draws, task.starts
    )
    return finish(progress, history, task.settings.target)
