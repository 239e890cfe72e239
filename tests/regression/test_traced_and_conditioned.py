"""`predict` under JAX's transformations, and `condition`, on a saved model of each kind."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax

KINDS = ["exact-v1", "sparse-v1", "series-v2"]


@cache
def saved(kind):
    return cgpjax.load(Path(__file__).parents[1] / "data" / f"{kind}.npz")


def with_powers(model, *powers):
    """The same Gaussian, brought near 1 and taken as that of transformed outputs."""
    count, learnt = len(model.output_names), model.learnt
    learnt = learnt._replace(
        outputs=learnt.outputs._make([np.full(count, 1.5), np.full(count, 0.2)])
    )
    if model.inference == "kalman":
        return replace(model, learnt=learnt._replace(powers=np.resize(powers, count)))
    return replace(model, learnt=learnt, log=powers[0] == 0)


def places(model, *scaled):
    """Rows among the model's own, where a spread of its inputs is 1."""
    rows = np.outer(scaled, np.linspace(1, 0.5, len(model.input_names)))
    return model.learnt.inputs.undo(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_and_their_slopes_under_jit_vmap_and_grad(kind):
    model = with_powers(saved(kind), 0, 0.5, 1)
    X, spread = places(model, 0.31, 1.23, -0.4), model.learnt.inputs.std
    weights = np.arange(1.0, 1 + 2 * len(model.output_names)).reshape(2, -1)

    def summed(x):
        mean, variance = model.predict(x[None])
        return mean[0] @ weights[0] + 30 * variance[0] @ weights[1], (mean[0], variance[0])

    slopes, moments = jax.jit(jax.vmap(jax.grad(summed, has_aux=True)))(X)
    assert_allclose(moments, model.predict(X), rtol=1e-6)
    for x, slope in zip(X, slopes, strict=True):
        expected = reference.finite_difference(
            lambda z, x=x: summed(x + z * spread)[0], 0 * x, 1e-3
        )
        assert_allclose(slope * spread, expected, rtol=1e-3, atol=1e-6)


def test_a_traced_input_of_the_wrong_shape_is_named():
    model = saved("exact-v1")
    with pytest.raises(ValueError, match=rf"X_new with {len(model.input_names)} columns"):
        jax.jit(model.predict)(np.zeros((2, 7)))


def test_conditioning_an_exact_model_is_gaussian_conditioning():
    model = saved("exact-v1")
    params, data, _, inputs, outputs, *_ = model.learnt
    X, before = places(model, 0.3, 2.5), model.predict(places(model, 0.3, 2.5))
    Y = before[0] + 2 * np.sqrt(before[1])
    Y[0, 0] = np.nan
    mean, joint = cgpjax.predict_covariance(params, data, inputs.apply(X))
    seen, joint = ~np.isnan(Y.ravel()), np.reshape(joint, (Y.size, Y.size))
    K = (joint + np.diag(np.tile(params.noise, 2)))[seen][:, seen]
    gain = np.linalg.solve(K, joint[seen]).T
    expected = np.ravel(mean) + gain @ np.ravel(outputs.apply(Y) - mean)[seen]
    new_mean, new_variance = model.condition(X, Y).predict(X, noise=False)
    assert_allclose(outputs.apply(new_mean).ravel(), expected, atol=1e-6)
    left = np.diag(joint - gain @ joint[seen])
    assert_allclose((new_variance / outputs.std**2).ravel(), left, atol=1e-7)
    assert_array_equal(model.predict(X), before)


def test_conditioning_a_state_space_model_restores_the_rows_that_it_lacked():
    model = with_powers(saved("series-v2"), 0, 0.5, 1)
    learnt, kept = model.learnt, np.arange(len(model.learnt.times)) % 7 != 0
    fewer = {name: getattr(learnt, name)[kept] for name in ("times", "Y", "volatility")}
    lacking = replace(model, learnt=learnt._replace(**fewer))
    X = learnt.inputs.undo(learnt.times[~kept, None])
    Z = learnt.outputs.undo(np.insert(learnt.Y[~kept], 1, 0, axis=1))  # the second is constant
    Y = np.where(model.powers == 0, np.exp(Z), Z ** np.where(model.powers == 0.5, 2, 1))
    restored = lacking.condition(X[::-1], Y[::-1])
    assert_allclose(restored.learnt.Y, learnt.Y, atol=1e-12)
    assert_allclose(restored.quantile(X, 0.5), model.quantile(X, 0.5))
    assert np.abs(lacking.quantile(X, 0.5) - model.quantile(X, 0.5)).max() > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_a_value_far_from_the_data_is_taken_in_and_saved(kind, tmp_path):
    model = saved(kind)
    X = places(model, 5000 if model.inference == "kalman" else 30)
    mean, variance = model.predict(X)
    Y = mean + 0.5 * np.sqrt(variance)
    Y[:, 1:] = np.nan
    conditioned = model.condition(X, Y)
    assert conditioned.predict(X)[1][0, 0] < 0.5 * variance[0, 0]
    assert abs(conditioned.predict(X)[0] - Y)[0, 0] < 0.5 * abs(mean - Y)[0, 0]
    jax.tree.map(assert_array_equal, conditioned.learnt.params, model.learnt.params)
    conditioned.save(tmp_path / "model.npz")
    assert_allclose(cgpjax.load(tmp_path / "model.npz").predict(X), conditioned.predict(X))


@pytest.mark.parametrize("kind", ["exact-v1", "series-v2"])
def test_observations_that_cannot_be_added_are_named(kind):
    model = with_powers(saved(kind), 0)
    X, Y = places(model, 0.1, 0.2), np.ones((2, len(model.output_names)))
    with pytest.raises(ValueError, match="the model takes its logarithm"):
        model.condition(X, 0 * Y)
    with pytest.raises(ValueError, match="X has 2 rows but Y has 1"):
        model.condition(X, Y[:1])
    with pytest.raises(ValueError, match="inputs cannot have gaps"):
        model.condition(np.nan * X, Y)


def test_an_output_that_was_constant_cannot_move():
    model = saved("series-v2")
    X = places(model, 3.5)
    with pytest.raises(ValueError, match=r"'fixed'.*was constant"):
        model.condition(X, model.predict(X)[0] + 1)
