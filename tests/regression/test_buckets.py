"""Padding changes no result, and lets similar data share its programs."""

import jax
import numpy as np
import pytest
from marks import slow
from numpy.testing import assert_allclose
from reference import random_record, random_state_space

import cgpjax
from cgpjax.regression import loss, posterior
from cgpjax.regression.options import Options
from cgpjax.regression.padding import bucket_sizes, padded
from cgpjax.regression.plan import make_plan
from cgpjax.runtime.buckets import bucket
from cgpjax.runtime.programs import Program
from cgpjax.series import passes


def gappy(rows, outputs, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 2))
    Y = np.sin(X @ random.normal(size=(2, outputs))) + random.normal(0, 0.1, (rows, outputs))
    return X, np.where(random.random(Y.shape) < 0.15, np.nan, Y)


def test_buckets_are_few_and_waste_little_once_large():
    sizes = np.arange(1, 20_000)
    rounded = np.array(list(map(bucket, sizes.tolist())))
    assert (rounded >= sizes).all()
    assert len(set(rounded[:1000])) < 20
    assert (rounded / sizes)[128:].max() <= 1.25
    assert (rounded / sizes)[4096:].max() < 1.032


@pytest.mark.parametrize(
    ("objective", "method"),
    [("nll", None), slow("loo", None), slow("nll", "vfe"), slow("nll", "fitc")],
)
def test_padding_changes_neither_the_loss_nor_its_gradient(objective, method):
    data = jax.device_get(cgpjax.Data.from_arrays(*gappy(21, 2)))
    family = make_plan(data.sizes, 2, Options.of({})).family
    x, sparse = np.random.default_rng(0).uniform(*family.starting_box), None
    if method:
        sparse = cgpjax.Sparse(np.stack([data.x[:6]] * len(family.unpack(x)["length"])), method)
        x = np.append(x, np.zeros(sparse.inducing.size))
    longer = padded(data, bucket_sizes(data.sizes, 21))
    plain, masked = (
        np.append(*loss.loss_and_gradient(family, objective, x, loss.Problem(each, None, sparse)))
        for each in (data, longer)
    )
    assert len(longer.y) > len(data.y) + 10
    assert_allclose(masked, plain, rtol=1e-7, atol=1e-9)


def test_empty_rows_change_neither_the_likelihood_nor_the_smoother():
    params, (times, Y, _) = random_state_space(0, 2, 2, 1), random_record(0, 2, 21)
    longer = passes.padded(times, Y)
    assert len(longer[0]) > len(times)
    assert_allclose(cgpjax.kalman_nll(params, *longer), cgpjax.kalman_nll(params, times, Y), 1e-12)
    assert_allclose(passes.smooth(params, times, Y), cgpjax.kalman_smooth(params, times, Y), 1e-9)


@pytest.mark.slow
def test_ten_folds_with_gaps_compile_once(monkeypatch):
    (X, Y), obtain, compiled = gappy(70, 3), Program._obtain, []

    def counting(program, *args):
        compiled[-1].append(program.name)
        return obtain(program, *args)

    monkeypatch.setattr(Program, "_obtain", counting)
    counts = set()
    for fold in range(10):
        held = np.arange(len(X)) % 10 == fold
        compiled.append([])
        with jax.no_tracing(fold > 0):
            model = cgpjax.fit(X[~held], Y[~held], budget=600)
            model.predict(X[held]), str(model)
        counts.add(model.learnt.data.sizes)
    assert len(counts) > 5
    assert compiled[0]
    assert not any(compiled[1:])


def test_the_posterior_in_numpy_is_the_compiled_one():
    X, Y = gappy(150, 2)
    data = jax.device_get(cgpjax.Data.from_arrays(X, Y))
    family = make_plan(data.sizes, 2, Options.of({})).family
    params = family.decode(np.random.default_rng(0).uniform(*family.starting_box))
    found = posterior.condition(params, data, None).marginals(X[:9] + 0.1)
    assert_allclose(found, cgpjax.predict(params, data, X[:9] + 0.1), rtol=1e-7)
