"""By default jaxlib 0.10.2 gets a sum of squared products wrong from 16385 rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgpjax
from cgpjax.runtime import compiler
from cgpjax.runtime.programs import Program

MATRIX = np.array([[1.0, 0.3, 0.0], [-0.2, 1.0, 0.2], [0.1, 0.0, 1.0]])
ROWS = np.random.default_rng(0).normal(size=(20000, 3))
EXPECTED = ((ROWS @ MATRIX.T) ** 2).sum(axis=1)


def squared_lengths(matrix, rows):
    return jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))(rows)


def test_a_program_sums_squared_products_rightly():
    assert_allclose(Program(squared_lengths)(MATRIX, ROWS), EXPECTED, rtol=1e-12)


def test_map_runs_sums_squared_products_rightly():
    assert_allclose(cgpjax.map_runs(squared_lengths, MATRIX[None], ROWS)[0], EXPECTED, rtol=1e-12)


def test_an_option_that_jaxlib_lacks_is_left_out(monkeypatch):
    monkeypatch.setattr(compiler, "_FUSIONS", "xla_cpu_option_of_another_version")
    assert compiler.safe_options() == {}


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.grad])
def test_the_options_can_be_asked_for_during_a_trace(transform):
    expected = compiler.safe_options()
    compiler._is_accepted.cache_clear()
    found = []
    transform(lambda x: found.append(compiler.safe_options()) or x.sum())(np.ones(2))
    assert found == [expected]


def test_the_users_own_flag_wins(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_experimental_ynn_fusion_type=")
    assert compiler.safe_options() == {}
