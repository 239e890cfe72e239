"""Records of many lengths share a few compiled programs, and padding changes no result."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgpjax
from cgpjax.dynamics.draws import standard_normal
from cgpjax.optim.keys import key_bits

pytestmark = pytest.mark.quick_compile
DATA = Path(__file__).parent.parent / "data"
U, Y = 0.5 * np.random.default_rng(0).normal(size=(2, 700))


@pytest.fixture(scope="module")
def model():
    """It has members of every kind."""
    return cgpjax.load(DATA / "plant-v3.npz")


@pytest.fixture
def compiled():
    """A list that grows by one for every program that JAX compiles."""
    found = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            found.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda: 0)()
    assert len(found) == 1
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


def use(model, known, rows, steps, **options):
    model.simulate(U[:rows], Y[:known], **options)
    model.simulate_mean(U[:rows], Y[:known])
    model.sample(U[:rows], Y[:known], 2)
    model.predict(U[:rows], Y[:rows], steps, **options)


def test_a_rolling_origin_compiles_nothing_after_its_first_round(model, compiled):
    def roll(known, rows, steps):
        use(model, known, rows, steps)
        model.report(U[:rows], Y[:rows], known)
        model.linearize(U[known], Y[known])

    roll(10, 20, 2)
    compiled.clear()
    for known, rows, steps in [(11, 20, 1), (37, 90, 3), (256, 257, 4), (300, 700, 7)]:
        roll(known, rows, steps)
    assert compiled == []


@pytest.mark.slow
def test_a_model_of_version_1_shares_programs_among_similar_lengths(compiled):
    model = cgpjax.load(DATA / "dynamic-v1.npz")
    use(model, 10, 33, 5, paths=4)
    compiled.clear()
    for known, rows, steps in [(11, 34, 6), (20, 50, 7), (41, 64, 8)]:
        use(model, known, rows, steps, paths=4)
    assert compiled == []


def test_chunks_give_what_one_traced_program_gives(model):
    whole = jax.jit(model.simulate_mean)(U, Y[:300])
    assert_allclose(model.simulate_mean(U, Y[:300]), whole, atol=1e-10)


@pytest.mark.parametrize("row", [255, 256, 258])
def test_a_prediction_across_chunks_is_a_free_run_from_its_origin(model, row):
    predicted, _ = model.predict(U[:300], Y[:300], steps=4)
    free_run, _ = model.simulate(U[:300], Y[: row - 3])
    assert_allclose(predicted[row], free_run[row], atol=1e-10)


def test_normal_draws_are_those_of_jax():
    expected = jax.random.normal(jax.random.key(3), (2, 5, 7))
    assert_allclose(standard_normal(key_bits(3), (2, 5, 7)), expected, atol=1e-14)
