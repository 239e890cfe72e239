"""Each pure function of the manual's table, under each of JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from marks import quick_for
from numpy.testing import assert_allclose
from reference import random_problem, random_record, random_state_space

import cgpjax

PARAMS, _, _, DATA = random_problem(0, (4, 3))
STATES, (TIMES, Y, NEW) = random_state_space(0, 2, 1, 0), random_record(0, 2)
X, KEY = DATA.x[:2] + 0.3, jax.random.key(0)
FUNCTIONS = {
    "covariance": (PARAMS, lambda p: cgpjax.covariance(p, DATA, DATA)),
    "predict_covariance": (PARAMS, lambda p: cgpjax.predict_covariance(p, DATA, X)),
    "sample": (PARAMS, lambda p: cgpjax.sample(p, DATA, X, KEY, 2)),
    "kalman_smooth": (STATES, lambda p: cgpjax.kalman_smooth(p, TIMES, Y, NEW)),
    "kalman_sample": (STATES, lambda p: cgpjax.kalman_sample(p, TIMES, Y, NEW, KEY, 2)),
}


@pytest.mark.parametrize("name", quick_for(["predict_covariance"], FUNCTIONS))
def test_both_modes_equal_a_finite_difference_under_vmap(name):
    params, function = FUNCTIONS[name]
    x, unravel = ravel_pytree(params)
    along = x * np.random.default_rng(0).normal(size=len(x))

    def f(step):
        return jnp.sin(ravel_pytree(function(unravel(x + step * along)))[0]).sum()

    values, forward = jax.jit(jax.vmap(lambda s: jax.jvp(f, (s,), (1.0,))))(np.r_[-1e-5, 0, 1e-5])
    gradients = [forward[1], jax.jit(jax.grad(f))(0.0)]
    assert_allclose(gradients, (values[2] - values[0]) / 2e-5, rtol=1e-4)
