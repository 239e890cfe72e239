"""The arguments of `minimize` and `swarm`, checked and put in one form."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from cgpjax.arrays import is_traced
from cgpjax.optim import host, swarm
from cgpjax.optim.directions import DIRECTIONS
from cgpjax.optim.layout import Layout, is_structured, restore
from cgpjax.optim.settings import Box, Settings, check_names
from cgpjax.runtime.fingerprint import fingerprint

METHODS = (*swarm.METHODS, *DIRECTIONS, "memetic")
STALLS = {"stall_tolerance", "stall_iterations", "switch"}  # options of the paper's algorithms
_MOST_DENSE = 200  # coordinates for which BFGS's matrix is cheap
_LONG_DESCENT = 1000  # steps, for the default search; the paper's swarms refine too often for that
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """A cost, a box and a method, as one pytree. New arrays in it do not compile again."""

    function: Partial
    args: tuple[Any, ...]
    box: Box
    starts: Array  # (k, D)
    settings: Settings
    method: str = field(metadata=_STATIC)
    layout: Layout | None = field(metadata=_STATIC)  # None if the points are vectors
    version: Hashable = field(metadata=_STATIC)  # of the cost; None if JAX cannot trace it

    @property
    def is_compiled(self) -> bool:
        return self.version is not None

    def cost(self, x: Any) -> Any:
        """At a (D,) vector, in JAX or NumPy as that is."""
        value = self.function(restore(self.layout, x), *self.args)
        value = x.__array_namespace__().asarray(value, x.dtype)
        if value.shape:
            raise ValueError(f"expected f to return a scalar, got shape {value.shape}")
        return value


def make_task(
    f: Any,
    lower: Any,
    upper: Any,
    method: str,
    args: tuple[Any, ...],
    start: Any,
    options: dict[str, Any],
    key: Any = None,
) -> Task:
    """Only whether the `key` is traced matters here."""
    layout = Layout.of(lower) if is_structured(lower) else None
    if layout is not None:
        lower, upper = layout.flatten(lower, "lower"), layout.flatten(upper, "upper")
        start = None if start is None else layout.flatten(start, "start")
    box, starts = _box_and_starts(lower, upper, start)
    settings = make_settings(method, len(box.lower), options)
    if method not in DIRECTIONS and len(starts) > settings.particles:
        raise ValueError(f"{len(starts)} starting points for {settings.particles} particles")
    function, args = f if isinstance(f, Partial) else Partial(f), tuple(args)
    task = Task(function, args, box, starts, settings, method, layout, version=None)
    try:
        version = fingerprint(lambda x, *args: f(restore(layout, x), *args), box.lower, *args)
    except Exception as error:  # NumPy, `if` and compiled libraries each fail in their own way
        if is_traced((box, key, starts, settings, args)):
            error.add_note("Under jit, vmap and map_runs, a search needs a cost in jax.numpy.")
            raise
        cause = error
    else:
        return replace(task, version=version)
    if method in host.METHODS:
        return task
    task.cost(np.array(box.uniform(jax.random.key(0), 1)[0]))  # a plain mistake shows as itself
    raise TypeError(
        f"method {method!r} needs gradients, and JAX cannot trace f ({type(cause).__name__}). "
        "Write it in jax.numpy, with jnp.where for `if` and only arrays in args; or choose method "
        "'multistart' or 'standard', which take any Python function"
    ) from cause


def make_settings(method: str, coordinates: int, options: dict[str, Any]) -> Settings:
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    check_names(Settings, options)
    defaults: dict[str, Any] = {"polish": not STALLS & options.keys()}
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
    traced = is_traced(given)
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
