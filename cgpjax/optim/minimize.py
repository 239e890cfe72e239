"""The one entry point: checks the arguments, then jits the search or runs it from Python."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from cgpjax.optim import host, swarm
from cgpjax.optim.captured import fingerprint
from cgpjax.optim.directions import DIRECTIONS
from cgpjax.optim.driver import search
from cgpjax.optim.keys import as_key
from cgpjax.optim.result import Result, finish
from cgpjax.optim.settings import Box, Settings, check_names

METHODS = (*swarm.METHODS, *DIRECTIONS, "memetic")
_STALLS = {"stall_tolerance", "stall_iterations", "switch"}  # options of the paper's algorithms
_MOST_DENSE = 200  # coordinates for which BFGS's matrix is cheap
_LONG_DESCENT = 1000  # steps, for the default search; the paper's swarms refine too often for that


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
        lower: finite bounds; a scalar is broadcast.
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
        >>> result = minimize(lambda x: jnp.sum((x - 0.25) ** 2), 0, [1, 1], iterations=100)
        >>> result.x.round(4).tolist()
        [0.25, 0.25]
    """
    if method is None:
        method = "hybrid" if _STALLS & options.keys() else "memetic"
    box, starts = _box_and_starts(lower, upper, start)
    settings = make_settings(method, len(box.lower), options)
    if method not in DIRECTIONS and len(starts) > settings.particles:
        raise ValueError(f"{len(starts)} starting points for {settings.particles} particles")
    key, args = as_key(key), tuple(args)
    try:
        version = fingerprint(f, box.lower, *args)
    except Exception as error:  # NumPy, `if` and compiled libraries each fail in their own way
        if _is_traced((box, key, starts, settings, args)):
            error.add_note("Under jit, vmap and map_runs, minimize needs a cost in jax.numpy.")
            raise
        cause = error
    else:
        function = f if isinstance(f, Partial) else Partial(f)
        return _run(function, args, box, key, starts, settings, method, version)
    if method in host.METHODS:
        return host.search(method, lambda x: f(x, *args), box, settings, key, starts)
    f(np.array(box.uniform(key, 1)[0]), *args)  # a plain mistake in f shows as itself
    raise TypeError(
        f"method {method!r} needs gradients, and JAX cannot trace f ({type(cause).__name__}). "
        "Write it in jax.numpy, with jnp.where for `if` and only arrays in args; or choose method "
        "'multistart' or 'standard', which take any Python function"
    ) from cause


@partial(jax.jit, static_argnames=("method", "version"))
def _run(
    function: Partial,
    args: tuple[Any, ...],
    box: Box,
    key: Array,
    starts: Array,
    settings: Settings,
    method: str,
    version: Hashable,
) -> Result:
    def f(x: Array) -> Array:
        return host.scalar(jnp.asarray(function(x, *args), x.dtype))

    progress, history = search(method, f, box, settings, key, starts, lambda each: each.value)
    return finish(progress, history, settings.target)


def make_settings(method: str, coordinates: int, options: dict[str, Any]) -> Settings:
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    check_names(Settings, options)
    defaults: dict[str, Any] = {"polish": not _STALLS & options.keys()}
    if coordinates > _MOST_DENSE:
        defaults["refiner"] = "lbfgs"
    if method == "memetic":
        defaults["descent_steps"] = _LONG_DESCENT
    settings = Settings(**defaults | options)
    if settings.refiner not in DIRECTIONS:
        raise ValueError(f"unknown refiner {settings.refiner!r}; choose from {list(DIRECTIONS)}")
    for name in ("particles", "iterations", "stall_iterations", "descent_steps", "descents"):
        count = getattr(settings, name)
        known_now = count is not None and not isinstance(count, jax.core.Tracer)
        if known_now and (count != int(count) or count < 1):
            raise ValueError(f"{name} must be a positive whole number, got {count!r}")
    if not isinstance(cost := settings.gradient_cost, jax.core.Tracer) and not 1 <= cost < np.inf:
        raise ValueError(f"gradient_cost must be finite and at least 1, got {cost!r}")
    if method in DIRECTIONS:
        return replace(settings, refiner=method)
    if settings.descents is not None:
        raise ValueError(f"descents is an option of {', '.join(DIRECTIONS)}, not of {method}")
    return settings


def _box_and_starts(lower: Any, upper: Any, start: Any) -> tuple[Box, Array]:
    given = [lower, upper] if start is None else [lower, upper, start]
    traced = _is_traced(given)
    xp: Any = jnp if traced else np
    lower, upper, *starts = (xp.atleast_1d(xp.asarray(part, float)) for part in given)
    widths = {part.shape[-1] for part in (lower, upper, *starts)}
    if lower.ndim > 1 or upper.ndim > 1 or len(widths - {1}) > 1 or 0 in widths:
        shapes = ", ".join(str(part.shape) for part in (lower, upper, *starts))
        raise ValueError(f"expected bounds and starting points of one length D, got {shapes}")
    lower, upper = (xp.broadcast_to(wall, (max(widths),)) for wall in (lower, upper))
    points = xp.atleast_2d(starts[0]) if starts else xp.zeros((0, len(lower)))
    if not traced:
        if not np.isfinite([lower, upper, *points]).all():
            raise ValueError(f"bounds and starting points must be finite, got {lower} to {upper}")
        if (lower > upper).any():
            raise ValueError(f"lower exceeds upper at coordinate {np.argmax(lower > upper)}")
    box = Box(jnp.asarray(lower), jnp.asarray(upper))
    return box, box.clip(jnp.asarray(points))


def _is_traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
