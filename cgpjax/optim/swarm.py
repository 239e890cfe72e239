"""Algorithms 1-4 of the paper: one swarm step, and a choice of what to do on a stall.

Departures from the print: the second random factor of the velocity rule is its own lambda_2, and G
is updated once all particles have moved.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.optim.batching import sequentially, unchanged, when
from cgpjax.optim.box import Box
from cgpjax.optim.descent import Function, Vector, refine
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings

METHODS = ("standard", "multistart", "gradient", "hybrid")
_REFINING = ("gradient", "hybrid")  # the others never ask f for a gradient
STALL_SHARE = 1e-5

Flag = Bool[Array, ""]
Values = Float[AnyArray, "particles"]
Starts = Float[AnyArray, "starts D"]


class Particles(NamedTuple):
    position: Float[Array, "particles D"]
    velocity: Float[Array, "particles D"]
    best: Float[Array, "particles D"]  # each particle's own best position, P_i
    best_value: Float[Array, "particles"]


class PSOState(NamedTuple):
    particles: Particles
    progress: Progress  # which holds the swarm's best position, G
    stalls: Int[Array, ""]  # N_eta
    iteration: Int[Array, ""]  # t
    tolerance: Scalar | None  # eta, where the settings give none


def init(f: Function, box: Box, settings: Settings, key: PRNGKeyArray, starts: Starts) -> PSOState:
    particles = launch(box, settings, key, starts)
    return begin(settings, evaluate(f, settings, particles), particles)


def step(
    method: str, f: Function, box: Box, settings: Settings, key: PRNGKeyArray, state: PSOState
) -> PSOState:
    """Make one iteration: fly, or after N_G stalled ones restart or refine, as `method` says."""
    running = state.progress.value > settings.target
    restarting, refining = on_stall(method, settings, state)

    def move(state: PSOState) -> PSOState:
        particles = propose(box, settings, key, restarting, state)
        return land(settings, evaluate(f, settings, particles), particles, restarting, state)

    def descend(state: PSOState) -> PSOState:
        progress = refine(f, box, settings, state.progress)
        return state._replace(progress=progress, stalls=jnp.zeros_like(state.stalls))

    state = lax.cond(running & ~refining, move, unchanged, state)
    if method in _REFINING:
        state = when(running & refining, descend, state)
    return state._replace(iteration=state.iteration + 1)


def positions(box: Box, state: PSOState) -> Float[Array, "particles D"]:
    return state.particles.position


def on_stall(method: str, settings: Settings, state: PSOState) -> tuple[Flag, Flag]:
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


def launch(box: Box, settings: Settings, key: PRNGKeyArray, starts: Starts | None) -> Particles:
    """Return a random swarm, whose first particles are put at any `starts`."""
    return scatter(box.uniform(key, 2 * settings.particles), starts)


def begin(settings: Settings, values: Values, particles: Particles) -> PSOState:
    """Take in the values at a new swarm's positions."""
    zero = jnp.zeros((), int)
    particles, progress = remember(values, particles, Progress.before(particles.position[0]))
    tolerance = _tolerance(particles.best_value) if settings.stall_tolerance is None else None
    return PSOState(particles, progress, zero, zero, tolerance)


def _tolerance(values: Values) -> Scalar:
    """Return a share of the gap from the best value to the median, whatever the cost's units."""
    ranked = jnp.sort(values)
    finite = jnp.sum(values < jnp.inf)
    middle = finite // 2
    best = jnp.where(finite > 0, ranked[0], 0)
    median = jnp.where(finite > 0, ranked[middle], 0)
    return STALL_SHARE * (median - best)


def propose(
    box: Box, settings: Settings, key: PRNGKeyArray, restarting: Flag, state: PSOState
) -> Particles:
    """Return the particles at their next positions, which are yet to be evaluated."""

    def flown() -> Particles:
        lambdas = jax.random.uniform(key, (settings.particles, 2, len(box.lower)))
        return fly(box, settings, lambdas, state)

    return lax.cond(restarting, lambda: launch(box, settings, key, None), flown)


def land(
    settings: Settings, values: Values, particles: Particles, restarting: Flag, state: PSOState
) -> PSOState:
    """Take in the values at the proposed positions, and count a stall."""
    particles, progress = remember(values, particles, state.progress)
    tolerance = state.tolerance if settings.stall_tolerance is None else settings.stall_tolerance
    assert tolerance is not None
    gained = state.progress.value - progress.value > tolerance
    return state._replace(
        particles=particles,
        progress=progress._replace(restarts=progress.restarts + restarting),
        stalls=jnp.where(gained | restarting, 0, state.stalls + 1),
    )


def scatter(points: Float[AnyArray, "2*particles D"], starts: Starts | None = None) -> Particles:
    """Return new particles with no memory. Each heads from one point half way to another."""
    origin, aim = jnp.split(points, 2)
    position = origin
    if starts is not None and len(starts):
        position = jnp.concatenate([starts, origin[len(starts) :]])
    velocity = (aim - origin) / 2
    return Particles(position, velocity, position, jnp.full(len(aim), jnp.inf, aim.dtype))


def inertia(settings: Settings, iteration: Int[Array, ""]) -> Scalar:
    """omega(t) = omega_end + (omega_start - omega_end) exp(-k t / T_max)."""
    decay = jnp.exp(-settings.inertia_shape * iteration / settings.iterations)
    return settings.inertia_end + (settings.inertia_start - settings.inertia_end) * decay


def fly(
    box: Box, settings: Settings, lambdas: Float[Array, "particles 2 D"], state: PSOState
) -> Particles:
    """v <- omega v + c_1 lambda_1 (P_i - x) + c_2 lambda_2 (G - x), and x <- x + v.

    The `lambdas` are uniform. A particle that would leave the box stops on the bound, where an
    optimum may lie, and turns back at half speed, so that it does not stay there.
    """

    def one(
        x: Vector, v: Vector, own_best: Vector, lambdas: Float[Array, "2 D"]
    ) -> tuple[Vector, Vector]:
        v = (
            inertia(settings, state.iteration) * v
            + settings.cognitive * lambdas[0] * (own_best - x)
            + settings.social * lambdas[1] * (state.progress.x - x)
        )
        outside = (x + v < box.lower) | (x + v > box.upper)
        return box.clip(x + v), jnp.where(outside, -v / 2, v)

    old = state.particles
    position, velocity = jax.vmap(one)(old.position, old.velocity, old.best, lambdas)
    return old._replace(position=position, velocity=velocity)


def evaluate(f: Function, settings: Settings, particles: Particles) -> Values:
    return jax.vmap(f if settings.in_batches else partial(sequentially, f))(particles.position)


def remember(
    values: Values, particles: Particles, progress: Progress
) -> tuple[Particles, Progress]:
    """Update every P_i and G. A value that is not finite counts as the worst."""
    values = jnp.where(jnp.isfinite(values), values, jnp.inf)
    better = values <= particles.best_value
    best = jnp.where(better[:, None], particles.position, particles.best)
    best_value = jnp.minimum(values, particles.best_value)
    leader = jnp.argmin(best_value)
    progress = progress.offer(best[leader], best_value[leader]).spend(len(values))
    return particles._replace(best=best, best_value=best_value), progress
