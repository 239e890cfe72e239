"""Gradients as a descent receives them, against finite differences, for every objective."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from marks import slow
from numpy.testing import assert_allclose
from reference import random_record, random_state_space

import cgpjax
from cgpjax.optim import descent
from cgpjax.optim.box import Box
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings
from cgpjax.paper import plants
from cgpjax.regression import loss
from cgpjax.regression.options import Options
from cgpjax.regression.plan import make_plan

SETTINGS = Settings(refiner="bfgs")


def check_slopes(cost, box):
    @jax.jit
    def first_step(x, box):
        state = descent.init(x, box, SETTINGS)
        return descent.step(cost, box, SETTINGS, state, Progress.before(x))[0]

    value = jax.jit(lambda z: cost(box.point(z)))
    for x in box.uniform(jax.random.key(0), 6):
        state = first_step(x, box)
        z, steps = np.array(state.z), 1e-5 * np.diag(box.upper - box.lower)
        slopes = np.array([(value(z + h) - value(z - h)) / (2 * h.max()) for h in steps])
        assert np.abs(slopes).max() > 0
        assert_allclose(state.gradient, slopes, rtol=1e-2, atol=1e-6 * np.abs(slopes).max())


def problem(rows, m, n):
    """Data, the paper's box, and parameters that are sliced out of its vector."""
    random = np.random.default_rng(0)
    spread = 0.1 if n > 1 else 3  # close points on a line would drown the differences in rounding
    X, Y = random.normal(0, spread, (rows, n)), random.normal(size=(rows, m))
    data = cgpjax.Data.from_arrays(X, Y)
    a, b, c = m + m * n, m + m * n + 1, m + m * n + 1 + n
    box = Box(np.r_[np.full(c, 1e-9), np.full(m, -3.0)], np.r_[np.full(c, 100.0), np.zeros(m)])

    def decode(x):
        return cgpjax.Params(x[:m, None], x[m:a].reshape(m, n), x[a:b], x[None, b:c], 10 ** x[c:])

    return data, box, decode


@pytest.mark.parametrize("shape", [(60, 2, 5), slow((17, 1, 1)), slow((25, 3, 8))], ids=str)
def test_a_likelihood_whose_parameters_are_sliced(shape):
    data, box, decode = problem(*shape)
    check_slopes(lambda x: cgpjax.nll(decode(x), data), box)


def test_a_cost_that_clips_its_vector():
    data, box, decode = problem(60, 2, 5)
    check_slopes(lambda x: cgpjax.nll(decode(jnp.clip(x, -1000, 1000)), data), box)


@pytest.mark.parametrize(
    ("method", "shape"),
    [
        ("vfe", (30, 2, 5)),
        slow("dtc", (20, 1, 4)),
        slow("fitc", (30, 2, 5)),
        slow("pitc", (20, 3, 4)),
    ],
    ids=str,
)
def test_the_sparse_likelihoods(method, shape):
    data, box, decode = problem(*shape)
    sparse = cgpjax.Sparse(3 * data.x[:5], method)
    check_slopes(lambda x: cgpjax.nll(decode(x), data, sparse), box)


def test_the_output_errors_and_a_predicted_variance():
    data, box, decode = problem(20, 2, 5)
    other = cgpjax.Data.from_arrays(data.x[:7] + 0.05, data.y[:14].reshape(7, 2))

    def cost(x):
        variance = cgpjax.predict(decode(x), data, other.x)[1].mean()
        return cgpjax.mse(decode(x), data, other) + cgpjax.loo_mse(decode(x), data) + variance

    check_slopes(cost, box)


@pytest.mark.parametrize("shape", [slow((1, 1, 0)), (3, 2, 1), slow((6, 2, 1))], ids=str)
def test_the_kalman_likelihood(shape):
    times, Y, _ = random_record(1, shape[0])
    x, unravel = ravel_pytree(random_state_space(1, *shape))
    box = Box(np.array(x - 0.1 * abs(x)), np.array(x + 0.1 * abs(x)))
    check_slopes(lambda x: cgpjax.kalman_nll(unravel(x), times, Y), box)


@pytest.mark.parametrize("shape", [slow((30, 1, 1)), (20, 3, 5)], ids=str)
def test_the_loss_of_fit(shape):
    data = problem(*shape)[0]
    family = make_plan(data.sizes, shape[2], Options.of({})).family
    check_slopes(
        lambda x: loss.loss(family, "nll", x, loss.Problem(data, None, None)),
        family.starting_box,
    )


@pytest.mark.parametrize("name", ["dynamic-v1", slow("plant-v3")])
def test_the_cost_of_a_plan_of_inputs(name):
    model = cgpjax.load(Path(__file__).parents[1] / "data" / f"{name}.npz")
    start, inputs = np.zeros((model.lags.depth, len(model.output_names))), len(model.input_names)

    def cost(x):
        u = jnp.pad(x.reshape(8, inputs), [(len(start), 0), (0, 0)])
        return jnp.sum((model.simulate_mean(u, start) - 0.3) ** 2)

    check_slopes(cost, Box(-np.ones(8 * inputs), np.ones(8 * inputs)))


@pytest.mark.slow
def test_a_sliced_cost_descends_to_the_optimum():
    u, state, Y = (part[::3][:60] for part in plants.ltv())
    data, (_, box, decode) = cgpjax.Data.from_arrays(np.hstack([u, state]), Y), problem(60, 2, 5)
    box.lower[-2:] = -10
    found = cgpjax.minimize(lambda x: cgpjax.nll(decode(x), data), *box, method="bfgs")
    assert found.value < -440
