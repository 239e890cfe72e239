"""The arguments of `minimize` and `swarm`, checked and put in one form."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import ArrayLike, Float, PRNGKeyArray, PyTree, ScalarLike

from cgpjax.arrays import is_traced, namespace
from cgpjax.optim import host, swarm
from cgpjax.optim.box import Box, Points
from cgpjax.optim.directions import DIRECTIONS
from cgpjax.optim.layout import Layout, is_structured, restore
from cgpjax.optim.settings import Settings, check_names
from cgpjax.runtime.fingerprint import fingerprint
from cgpjax.runtime.guards import check_process

UserCost = Callable[..., ScalarLike]
Option = ArrayLike | str | None  # the value of a field of `Settings`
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
    args: tuple[PyTree, ...]
    box: Box
    starts: Float[Array, "starts D"]
    settings: Settings
    method: str = field(metadata=_STATIC)
    layout: Layout | None = field(metadata=_STATIC)  # None if the points are vectors
    version: Hashable = field(metadata=_STATIC)  # of the cost; None if JAX cannot trace it

    @property
    def is_compiled(self) -> bool:
        return self.version is not None

    def cost(self, x: Points) -> Points:
        """Evaluate the cost at a vector, in JAX or NumPy as that is."""
        value = self.function(restore(self.layout, x), *self.args)
        value = namespace(x).asarray(value, x.dtype)
        if value.shape:
            raise ValueError(f"expected f to return a scalar, got shape {value.shape}")
        return value

    def draws(self, key: PRNGKeyArray) -> host.Draws:
        """Return the random numbers that a compiled swarm would take from this key."""
        return jax.random.uniform(key, host.draws_shape(self.box, self.settings))


def make_task(
    f: UserCost,
    lower: PyTree,
    upper: PyTree,
    method: str,
    args: tuple[PyTree, ...],
    start: PyTree,
    options: Mapping[str, Option],
    key: PRNGKeyArray | None = None,
) -> Task:
    """Check the arguments, and find out whether JAX can trace f. The `key` may show a trace."""
    check_process()
    layout = Layout.of(lower) if is_structured(lower) else None
    if layout is not None:
        lower = layout.flatten(lower, "lower")
        upper = layout.flatten(upper, "upper")
        start = None if start is None else layout.flatten(start, "start")
    box, starts = _box_and_starts(lower, upper, start)
    settings = make_settings(method, len(box.lower), options)
    if method not in DIRECTIONS and len(starts) > settings.particles:
        raise ValueError(f"{len(starts)} starting points for {settings.particles} particles")
    function = f if isinstance(f, Partial) else Partial(f)
    task = Task(function, tuple(args), box, starts, settings, method, layout, version=None)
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


def make_settings(method: str, coordinates: int, options: Mapping[str, PyTree]) -> Settings:
    """Complete the options with the defaults that depend on the method and the problem."""
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    check_names(Settings, options)
    defaults = Settings(
        polish=not STALLS & options.keys(),
        refiner="lbfgs" if coordinates > _MOST_DENSE else Settings.refiner,
        descent_steps=_LONG_DESCENT if method == "memetic" else Settings.descent_steps,
    )
    settings = replace(defaults, **options)
    _check_settings(settings)
    if method in DIRECTIONS:
        return replace(settings, refiner=method)
    if settings.descents is not None:
        raise ValueError(f"descents is an option of {', '.join(DIRECTIONS)}, not of {method}")
    return settings


def _check_settings(settings: Settings) -> None:
    if settings.refiner not in DIRECTIONS:
        raise ValueError(f"unknown refiner {settings.refiner!r}; choose from {list(DIRECTIONS)}")
    for name in ("particles", "iterations", "stall_iterations", "descent_steps", "descents"):
        count = getattr(settings, name)
        is_known = count is not None and not is_traced(count)
        if is_known and (count != int(count) or count < 1):
            raise ValueError(f"{name} must be a positive whole number, got {count!r}")
    cost = settings.gradient_cost
    if not is_traced(cost) and not 1 <= cost < np.inf:
        raise ValueError(f"gradient_cost must be finite and at least 1, got {cost!r}")


def _box_and_starts(
    lower: PyTree, upper: PyTree, start: PyTree
) -> tuple[Box, Float[Array, "starts D"]]:
    """Broadcast scalar bounds, and move the starting points into the box."""
    given = [lower, upper] if start is None else [lower, upper, start]
    traced = is_traced(given)
    xp = jnp if traced else np
    parts = [xp.atleast_1d(xp.asarray(part, float)) for part in given]
    lower, upper, *starts = parts
    widths = {part.shape[-1] for part in parts}
    if lower.ndim > 1 or upper.ndim > 1 or len(widths - {1}) > 1 or 0 in widths:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"expected bounds and starting points of one length D, got {shapes}")
    lower = xp.broadcast_to(lower, (max(widths),))
    upper = xp.broadcast_to(upper, (max(widths),))
    points = xp.atleast_2d(starts[0]) if starts else xp.zeros((0, len(lower)))
    if not traced:
        if not np.isfinite([lower, upper, *points]).all():
            raise ValueError(f"bounds and starting points must be finite, got {lower} to {upper}")
        if (lower > upper).any():
            raise ValueError(f"lower exceeds upper at coordinate {np.argmax(lower > upper)}")
    box = Box(jnp.asarray(lower), jnp.asarray(upper))
    return box, box.clip(jnp.asarray(points))
