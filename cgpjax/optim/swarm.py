"""Algorithms 1-4 of the paper: one swarm step, and a choice of what to do on a stall.

Departures from the print: the second random factor of the velocity rule is its own lambda_2, and G
is updated once all particles have moved. The particles' own rules take NumPy arrays as well.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.optim.batching import sequentially, when
from cgpjax.optim.descent import Function, refine
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings

METHODS = ("standard", "multistart", "gradient", "hybrid")
_REFINING = ("gradient", "hybrid")  # the others never ask f for a gradient
_STALL_SHARE = 1e-5


class Particles(NamedTuple):
    position: Any  # (N_p, D)
    velocity: Any
    best: Any  # each particle's own best position, P_i
    best_value: Any  # (N_p,)


class State(NamedTuple):
    particles: Particles
    progress: Progress
    stalls: Any  # N_eta
    iteration: Any  # t
    tolerance: Any = None  # eta, where the settings give none


def init(f: Function, box: Box, settings: Settings, key: Array, starts: Array) -> State:
    particles = launch(box, settings, key, starts)
    return begin(settings, evaluate(f, settings, particles), particles)


def step(method: str, f: Function, box: Box, settings: Settings, key: Array, state: State) -> State:
    """One iteration: fly, or after N_G stalled iterations restart or refine, as `method` says."""
    running = state.progress.value > settings.target
    restarting, refining = on_stall(method, settings, state)

    def move(state: State) -> State:
        particles = propose(box, settings, key, restarting, state)
        return land(settings, evaluate(f, settings, particles), particles, restarting, state)

    def descend(state: State) -> State:
        progress = refine(f, box, settings, state.progress)
        return state._replace(progress=progress, stalls=jnp.zeros_like(state.stalls))

    state = lax.cond(running & ~refining, move, lambda same: same, state)
    if method in _REFINING:
        state = when(running & refining, descend, state)
    return state._replace(iteration=state.iteration + 1)


def on_stall(method: str, settings: Settings, state: State) -> tuple[Array, Array]:
    """Whether this iteration restarts the swarm, and whether it refines the best point."""
    stalled = state.stalls >= settings.stall_iterations
    early = state.iteration <= settings.switch * settings.iterations
    never = jnp.array(False)
    restarting, refining = {
        "standard": (never, never),
        "multistart": (stalled, never),
        "gradient": (never, stalled),
        "hybrid": (stalled & early, stalled & ~early),
    }[method]
    if settings.polish and method in _REFINING:
        last = state.iteration + 1 == settings.iterations
        return restarting & ~last, refining | last
    return restarting, refining


def launch(box: Box, settings: Settings, key: Array, starts: Array) -> Particles:
    """A random swarm whose first particles are put at `starts` (k, D)."""
    return scatter(box.uniform(key, 2 * settings.particles), starts)


def begin(settings: Settings, values: Any, particles: Particles) -> State:
    zero = values.__array_namespace__().zeros((), int)
    particles, progress = remember(values, particles, Progress.before(particles.position[0]))
    own = _tolerance(particles.best_value) if settings.stall_tolerance is None else None
    return State(particles, progress, zero, zero, own)


def _tolerance(values: Any) -> Any:
    """A share of the gap from the best first value to the median, whatever the cost's units."""
    xp = values.__array_namespace__()
    ranked, finite = xp.sort(values), xp.sum(values < xp.inf)
    best, median = (xp.where(finite > 0, ranked[place], 0) for place in (0, finite // 2))
    return _STALL_SHARE * (median - best)


def propose(box: Box, settings: Settings, key: Array, restarting: Array, state: State) -> Particles:
    def flown() -> Particles:
        lambdas = jax.random.uniform(key, (settings.particles, 2, len(box.lower)))
        return fly(box, settings, lambdas, state)

    return lax.cond(restarting, lambda: scatter(box.uniform(key, 2 * settings.particles)), flown)


def land(
    settings: Settings, values: Array, particles: Particles, restarting: Array, state: State
) -> State:
    """Take in the values at the proposed positions, and count a stall."""
    particles, progress = remember(values, particles, state.progress)
    tolerance = state.tolerance if settings.stall_tolerance is None else settings.stall_tolerance
    gained = state.progress.value - progress.value > tolerance
    return state._replace(
        particles=particles,
        progress=progress._replace(restarts=progress.restarts + restarting),
        stalls=jnp.where(gained | restarting, 0, state.stalls + 1),
    )


def scatter(points: Any, starts: Any = ()) -> Particles:
    """New particles with no memory. Each heads from one of 2 N_p points half way to another."""
    xp = points.__array_namespace__()
    position, aim = xp.split(points, 2)
    placed = xp.concatenate([starts, position[len(starts) :]]) if len(starts) else position
    return Particles(placed, (aim - position) / 2, placed, xp.full(len(aim), np.inf, aim.dtype))


def inertia(settings: Settings, iteration: Any) -> Any:
    """omega(t) = omega_end + (omega_start - omega_end) exp(-k t / T_max)."""
    xp: Any = jnp if isinstance(iteration, Array) else np
    decay = xp.exp(-settings.inertia_shape * iteration / settings.iterations)
    return settings.inertia_end + (settings.inertia_start - settings.inertia_end) * decay


def fly(box: Box, settings: Settings, lambdas: Any, state: State) -> Particles:
    """v <- omega v + c_1 lambda_1 (P_i - x) + c_2 lambda_2 (G - x), and x <- x + v.

    The (N_p, 2, D) `lambdas` are uniform. A particle that would leave the box stops on the wall,
    where an optimum may lie, and turns back at half speed, so that it does not stay there.
    """
    xp, old = lambdas.__array_namespace__(), state.particles

    def one(x: Any, v: Any, own_best: Any, lambdas: Any) -> tuple[Any, Any]:
        v = (
            inertia(settings, state.iteration) * v
            + settings.cognitive * lambdas[..., 0, :] * (own_best - x)
            + settings.social * lambdas[..., 1, :] * (state.progress.x - x)
        )
        outside = (x + v < box.lower) | (x + v > box.upper)
        return box.clip(x + v), xp.where(outside, -v / 2, v)

    every = one if xp is np else jax.vmap(one)
    position, velocity = every(old.position, old.velocity, old.best, lambdas)
    return old._replace(position=position, velocity=velocity)


def evaluate(f: Function, settings: Settings, particles: Particles) -> Array:
    return jax.vmap(f if settings.in_batches else partial(sequentially, f))(particles.position)


def remember(values: Any, particles: Particles, progress: Progress) -> tuple[Particles, Progress]:
    """Update every P_i and G. A value that is not finite counts as the worst."""
    xp = values.__array_namespace__()
    values = xp.where(xp.isfinite(values), values, xp.inf)
    better = values <= particles.best_value
    best = xp.where(better[:, None], particles.position, particles.best)
    best_value = xp.minimum(values, particles.best_value)
    leader = xp.argmin(best_value)
    progress = progress.offer(best[leader], best_value[leader]).spend(len(values))
    return particles._replace(best=best, best_value=best_value), progress
