"""Stores are found, trained and started well, and disturbances are not taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import cgpjax
from cgpjax.dynamics import kinds
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.stores.index import Balance
from cgpjax.dynamics.stores.screen import find_stores
from cgpjax.dynamics.stores.search import StoreSearch
from scripts import stores

pytestmark = pytest.mark.quick_compile


def screened(experiments, integrator=False):
    record = Record.of(experiments, 10)
    scaled = record._replace(u=record.u / record.u.std(axis=0), y=record.y / record.y.std(axis=0))
    return find_stores(scaled, np.ones(record.y.shape[1]), integrator)


def identified(plant, **options):
    _, u, y = zip(*plant.training, strict=True)
    return cgpjax.identify(list(u), list(y), kind="state-space", **options)


def rmse(model, test):
    mean, _ = model.simulate(test.u, test.y[:10])
    return np.sqrt(np.mean((mean - test.y) ** 2))


@pytest.mark.parametrize(
    ("generator", "balance", "outputs"),
    [
        (stores.pulsed_battery, Balance.INPUTS, [0]),
        (stores.cycled_battery, Balance.INPUTS, [0]),
        (stores.pumped_tank, Balance.INPUTS, [0]),
        (stores.melting_store, Balance.LEAK, [0, 1]),
    ],
)
def test_the_screen_finds_one_store_with_the_simplest_balance(generator, balance, outputs):
    (store,) = screened([(each.u, each.y) for each in generator(0).training])
    assert (store.balance, list(store.curves)) == (balance, outputs)


@pytest.mark.parametrize("mean", [0, 1, 5])
@pytest.mark.parametrize("disturbance", ["none", "ramp", "warm-up", "walk"])
def test_a_drifting_disturbance_is_not_taken_for_a_store(disturbance, mean):
    random = np.random.default_rng(0)
    time = np.linspace(0, 1, 2000)
    steps = np.repeat(random.uniform(-1, 1, 50), 40)
    slow = {
        "none": 0,
        "ramp": 3 * time,
        "warm-up": 3 * np.exp(-3 * time),
        "walk": np.cumsum(random.normal(0, 0.03, 2000)),
    }[disturbance]
    y = lfilter([0, 0.1], [1, -0.9], steps) + slow + random.normal(0, 0.03, 2000)
    assert not screened([((mean + steps)[:, None], y[:, None])])


def test_an_integrator_that_is_asked_for_does_not_leak():
    (experiment,) = stores.melting_store(0).training
    found = screened([(experiment.u, experiment.y)], integrator=True)
    assert found
    assert all(store.balance < Balance.LEAK for store in found)


@pytest.mark.slow
@pytest.mark.parametrize("integrator", [None, True])
def test_one_pulsed_discharge_predicts_a_drive_cycle(integrator, monkeypatch, tmp_path):
    monkeypatch.setattr(kinds, "KINDS", [StoreSearch])
    plant = stores.pulsed_battery(0)
    model = identified(plant, integrator=integrator)
    assert rmse(model, plant.test) < 1.5 * 0.002
    (group,) = model.ensemble.groups
    assert_array_equal(group.system.linear[0, 0, :2], [1, 0])

    model.save(tmp_path / "cell.npz")
    assert rmse(cgpjax.load(tmp_path / "cell.npz"), plant.test) == rmse(model, plant.test)


@pytest.mark.slow
def test_a_leaking_store_with_two_outputs_is_simulated_to_the_noise(monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [StoreSearch])
    plant = stores.melting_store(0)
    assert rmse(identified(plant), plant.test) < 1.5 * 0.1
