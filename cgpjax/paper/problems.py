"""Records from each plant, and a run's own split of them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpjax.arrays import AnyArray
from cgpjax.examples import plants
from cgpjax.paper import control

NARX_PLANTS = ("narx", "narx-negated", "narx-exp")
# The paper's training records for each output, and the upper end of its search range.
PLANTS = dict.fromkeys(NARX_PLANTS, (200, 100))
PLANTS |= {"ltv": (60, 100), "ltv-ahead": (60, 100), "step": (40, 100), "curve": (40, 1)}
TRAJECTORY_STEPS = {"step": 1500, "curve": 200, "slow-curve": 200}
_NARX_RECORDS, _NARX_TESTED = 1000, 50
_LAGS = 2  # the first steps of a plant have no past, and so give no record


class Split(NamedTuple):
    """All records, and the rows that play each part."""

    X: Float[AnyArray, "T n"]
    Y: Float[AnyArray, "T m"]
    training: Int[AnyArray, "m training"]
    validation: Int[AnyArray, "validation"]
    test: Int[AnyArray, "test"]
    seen: Bool[AnyArray, "T m"] | None = None  # if Y has gaps, which then hold zeros
    std: Float[AnyArray, "m"] | None = None  # by which Y was divided, if it was

    @property
    def inputs(self) -> int:
        return self.X.shape[1]

    @property
    def outputs(self) -> int:
        return self.Y.shape[1]


class PlantProblem(NamedTuple):
    """One of the paper's plants, with a size of training set. `Records` has the same interface."""

    plant: str  # one of PLANTS, or "slow-curve"
    training: int  # records for each output

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return ("y1",) if self.plant == "narx" else ("y1", "y2")

    @property
    def values(self) -> int:
        """The number of values that a run trains on."""
        return self.training * len(self.names)

    def draw(self, validation: int, key: PRNGKeyArray) -> Split:
        return draw(self, validation, key)


def reference(plant: str, steps: int) -> Float[Array, "steps 2"]:
    """Return the trajectory that the controlled plant of that name follows."""
    k = 1 + jnp.arange(steps)
    if plant == "step":
        return control.step_trajectory(k)
    return control.curve_trajectory(k, slow=plant == "slow-curve")


def records(plant: str, key: PRNGKeyArray) -> tuple[Float[Array, "T n"], Float[Array, "T m"]]:
    """Simulate a plant, and return the model's inputs X and outputs Y."""
    if plant in NARX_PLANTS:
        return _narx_records(plant, key)
    if plant == "ltv":
        u, x, y = plants.ltv()
        return jnp.hstack([u, x]), y
    if plant == "ltv-ahead":
        u, _, y = plants.ltv()
        return jnp.hstack([y[1:-1], y[:-2], u[1:-1], u[:-2]]), y[2:]
    u, y = control.track(reference(plant, TRAJECTORY_STEPS[plant] + _LAGS), key)
    return jnp.hstack([y[1:-1], u[:-2]]), y[2:]


def _narx_records(plant: str, key: PRNGKeyArray) -> tuple[Float[Array, "T 3"], Float[Array, "T m"]]:
    u = jax.random.uniform(key, (_NARX_RECORDS + _LAGS,), minval=-2, maxval=4)
    y = plants.narx(u)
    outputs = [y[2:]]
    if plant == "narx-negated":
        outputs.append(-y[2:])
    elif plant == "narx-exp":
        outputs.append(jnp.exp(y[2:]))
    return jnp.stack([u[1:-1], y[1:-1], y[:-2]], axis=1), jnp.stack(outputs, axis=1)


@partial(jax.jit, static_argnums=(0, 1))
def draw(problem: PlantProblem, validation: int, key: PRNGKeyArray) -> Split:
    """Simulate the plant, and draw disjoint training, validation and test records.

    On the NARX plants each output trains on its own records and 50 are tested. On the others the
    outputs share their records, and all the rest are tested.
    """
    data_key, split_key = jax.random.split(key)
    X, Y = records(problem.plant, data_key)
    is_narx = problem.plant in NARX_PLANTS
    outputs = Y.shape[1]
    sets = outputs if is_narx else 1
    used = validation + sets * problem.training
    if used >= len(X):
        raise ValueError(f"{problem.plant} has {len(X)} records; {used} leave none to test on")
    order = jax.random.permutation(split_key, len(X))
    training_sets = order[validation:used].reshape(sets, -1)
    training = jnp.broadcast_to(training_sets, (outputs, problem.training))
    tested = _NARX_TESTED if is_narx else None
    return Split(X, Y, training, validation=order[:validation], test=order[used:][:tested])
