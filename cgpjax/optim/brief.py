"""A brief hybrid for a smooth cost: fly, restart, fly and refine. In NumPy or JAX (see `loops`)."""

from typing import Any

from cgpjax.optim import lbfgs, loops, swarm
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings

_SETTINGS = Settings(particles=8, iterations=10)
_LIFE = 5  # iterations of one swarm, before it is scattered anew
EVALUATIONS = _SETTINGS.particles * _SETTINGS.iterations
DRAWS = _SETTINGS.iterations, _SETTINGS.particles, 2  # of uniform numbers for each coordinate


def search(f: lbfgs.ValueAndGradient, box: Box, draws: Any, gradients: int) -> Progress:
    """The swarm's best point after a descent with that many gradients. `draws` is (*DRAWS, D)."""

    def scattered(iteration: Any) -> swarm.Particles:
        shares = draws[iteration].reshape(-1, len(box.lower))
        return swarm.scatter(box.lower[None] + shares * (box.upper - box.lower)[None])

    def iterate(state: swarm.State) -> swarm.State:
        t = state.iteration
        particles = loops.cond(
            t % _LIFE == 0, lambda: scattered(t), lambda: swarm.fly(box, _SETTINGS, draws[t], state)
        )
        values = loops.map_rows(lambda x: f(x)[0], particles.position)
        return swarm.State(*swarm.remember(values, particles, state.progress), state.stalls, t + 1)

    first, zero = scattered(0), draws.__array_namespace__().zeros((), int)
    state = swarm.State(first, Progress.before(first.position[0]), zero, zero)
    state = loops.while_loop(lambda state: state.iteration < _SETTINGS.iterations, iterate, state)
    return lbfgs.descend(f, box, state.progress, gradients)
