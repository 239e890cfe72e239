"""Records from each plant, and a run's own split of them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cgpjax.paper import control, plants

NARX_PLANTS = ("narx", "narx-negated", "narx-exp")
# The paper's training records for each output, and the upper end of its search range.
PLANTS = dict.fromkeys(NARX_PLANTS, (200, 100))
PLANTS |= {"ltv": (60, 100), "ltv-ahead": (60, 100), "step": (40, 100), "curve": (40, 1)}


class Problem(NamedTuple):
    plant: str  # one of PLANTS, or "slow-curve"
    training: int  # records for each output

    @property
    def names(self) -> tuple[str, ...]:
        """Of the outputs."""
        return ("y1",) if self.plant == "narx" else ("y1", "y2")

    @property
    def values(self) -> int:
        return self.training * len(self.names)


class Split(NamedTuple):
    """All records X (T, n) and Y (T, m), and the rows that play each part."""

    X: Array
    Y: Array
    training: Array  # (m, training)
    validation: Array
    test: Array
    seen: Array | None = None  # (T, m), if Y has gaps, which then hold zeros
    spread: Array | None = None  # (m,) by which Y was divided, if it was


def reference(plant: str, steps: int) -> Array:
    k = 1 + jnp.arange(steps)
    slow = plant == "slow-curve"
    return control.step_trajectory(k) if plant == "step" else control.curve_trajectory(k, slow)


def records(plant: str, key: Array) -> tuple[Array, Array]:
    """The model's inputs X (T, n) and outputs Y (T, m)."""
    if plant in NARX_PLANTS:
        u = jax.random.uniform(key, (1002,), minval=-2, maxval=4)
        y = plants.narx(u)
        second = {"narx": [], "narx-negated": [-y[2:]], "narx-exp": [jnp.exp(y[2:])]}[plant]
        return jnp.stack([u[1:-1], y[1:-1], y[:-2]], axis=1), jnp.stack([y[2:], *second], axis=1)
    if plant == "ltv":
        u, x, y = plants.ltv()
        return jnp.hstack([u, x]), y
    if plant == "ltv-ahead":
        u, _, y = plants.ltv()
        return jnp.hstack([y[1:-1], y[:-2], u[1:-1], u[:-2]]), y[2:]
    count = {"step": 1500, "curve": 200, "slow-curve": 200}[plant]
    u, y = control.track(reference(plant, count + 2), key)
    return jnp.hstack([y[1:-1], u[:-2]]), y[2:]


@partial(jax.jit, static_argnums=(0, 1))
def draw(problem: Problem, validation: int, key: Array) -> Split:
    """Disjoint training, validation and test records.

    On the NARX plants each output trains on its own records and 50 are tested. On the others the
    outputs share their records, and all the rest are tested.
    """
    data_key, split_key = jax.random.split(key)
    X, Y = records(problem.plant, data_key)
    narx, outputs = problem.plant in NARX_PLANTS, Y.shape[1]
    sets = outputs if narx else 1
    used = validation + sets * problem.training
    if used >= len(X):
        raise ValueError(f"{problem.plant} has {len(X)} records; {used} leave none to test on")
    order = jax.random.permutation(split_key, len(X))
    training = jnp.broadcast_to(
        order[validation:used].reshape(sets, -1), (outputs, problem.training)
    )
    return Split(X, Y, training, order[:validation], order[used:][: 50 if narx else None])
