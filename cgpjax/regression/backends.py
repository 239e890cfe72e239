"""The two ways to carry out a plan: from Python for `fit`, and under `jit` for `learn`.

A compiled search takes longer to compile than a small one takes to run. So `fit` compiles only the
cost, and drives it with L-BFGS in NumPy; `learn` must be traced whole, and uses optax's.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from math import inf

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree, Scalar, UInt32
from tqdm import tqdm

from cgpjax.arrays import AnyArray
from cgpjax.gp.data import Data
from cgpjax.optim import descent, driver, host, lbfgs, light_lbfgs
from cgpjax.optim.box import Box
from cgpjax.optim.keys import KeyBits, from_bits
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import GRADIENT_COST, Settings
from cgpjax.regression.padding import padded
from cgpjax.regression.plan import Plan
from cgpjax.regression.stage import Cost, Incumbent, Index, Stage, Value, Vector
from cgpjax.runtime.threads import map_cores, one_blas_thread

# Every iteration counts as stalled, so the swarm is scattered anew once, half way through.
_SWARM = Settings(particles=8, iterations=9, stall_iterations=4, stall_tolerance=inf)
SWARM_EVALUATIONS = _SWARM.particles * (_SWARM.iterations + 1)
_TOLERANCE = 1e-7  # a descent ends at a step that gains less than this share of the value
_LEAST_FOR_THREADS = 1500  # rows of a matrix, below which BLAS threads only fight XLA's


@dataclass(frozen=True)
class PythonBackend:
    """It spreads the work over the cores, and moves a progress bar."""

    key: KeyBits
    plan: Plan
    sizes: tuple[int, ...]  # to which each output's values are padded
    bar: tqdm

    def uniform(self, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
        return np.random.default_rng(self.key).random(shape)

    def pad(self, data: Data) -> Data:
        return padded(data, self.sizes)

    @contextmanager
    def during(self, stage: Stage, cost: Cost) -> Iterator[Cost]:
        effort = self.plan.effort(stage)
        each_call = effort * GRADIENT_COST / max(stage.budget, 1)
        end = min(self.bar.n + effort, self.bar.total)

        def counted(x: Vector) -> tuple[Float[AnyArray, ""], Vector]:
            with self.bar.get_lock():
                self.bar.update(min(each_call, end - self.bar.n))
            return cost(x)

        matrix_rows = self.plan.inducing if stage.sparse else stage.values
        with one_blas_thread() if matrix_rows < _LEAST_FOR_THREADS else nullcontext():
            yield counted
        self.bar.update(end - self.bar.n)

    def map(self, function: Callable[[Index], Value], count: int) -> Value:
        results = map_cores(function, np.arange(count))
        return jax.tree.map(lambda *leaves: np.stack(leaves), *results)

    def fly(self, cost: Cost, box: Box, index: Index) -> Incumbent:
        random = np.random.default_rng([*self.key, 1 + int(index)])
        draws = random.random((_SWARM.iterations + 1, *host.draws_shape(box, _SWARM)))
        progress, _ = host.search("multistart", lambda x: cost(x)[0], box, _SWARM, draws)
        return Incumbent.of(progress)

    def descend(self, cost: Cost, box: Box, x: Vector, gradients: int) -> Incumbent:
        def of_angles(z: lbfgs.Vector) -> tuple[AnyArray, lbfgs.Vector]:
            value, gradient = cost(box.point(z))
            return value, np.asarray(gradient) * box.derivative(z)

        start = box.angle(np.asarray(x))
        found = light_lbfgs.descend(of_angles, start, gradients, value_tolerance=_TOLERANCE)
        spent = np.array(found.gradients)
        return Incumbent(box.point(found.x), np.array(found.value), spent, spent)


@dataclass(frozen=True)
class TracedBackend:
    key: UInt32[Array, "2"]

    def uniform(self, shape: tuple[int, ...]) -> Float[Array, "..."]:
        return jax.random.uniform(from_bits(self.key), shape)

    def pad(self, data: Data) -> Data:
        return data

    def during(self, stage: Stage, cost: Cost) -> AbstractContextManager[Cost]:
        return nullcontext(cost)

    def map(self, function: Callable[[Index], Value], count: int) -> Value:
        return lax.map(function, jnp.arange(count))

    def fly(self, cost: Cost, box: Box, index: Index) -> Incumbent:
        key = jax.random.fold_in(from_bits(self.key), index)
        no_starts = jnp.zeros((0, len(box.lower)))
        f = _as_function(cost)
        progress, _ = driver.search(
            "multistart",
            f,
            box,
            _SWARM,
            key,
            no_starts,
            lambda _: None,
        )
        return Incumbent.of(progress)

    def descend(self, cost: Cost, box: Box, x: Vector, gradients: int) -> Incumbent:
        settings = Settings(refiner="lbfgs", descent_steps=gradients, descent_tolerance=_TOLERANCE)
        start = Progress.before(jnp.asarray(x))
        return Incumbent.of(descent.refine(_as_function(cost), box, settings, start, gradients))


def _as_function(cost: Cost) -> descent.Function:
    """Return the cost's value alone, as a function that JAX differentiates by its gradient."""

    @jax.custom_jvp
    def value(x: Array) -> Scalar:
        return jnp.asarray(cost(x)[0])

    @value.defjvp
    def differential(primals: PyTree, tangents: PyTree) -> tuple[Scalar, Scalar]:
        found, gradient = cost(*primals)
        return jnp.asarray(found), jnp.vdot(gradient, *tangents)

    return value
