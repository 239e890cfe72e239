"""`compare`: the paper's protocol on a user's data, optimiser and kernel."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax
from cgpjax.paper import saved
from cgpjax.paper.experiment import Experiment, draw_run
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.records import Records
from cgpjax.paper.standings import standings
from cgpjax.paper.tables import LTV

X = np.random.default_rng(0).uniform(-2, 2, (40, 1))
Y = np.hstack([np.sin(X), 500 - 100 * np.sin(X)])
Y[::5, 1] = np.nan
SMALL = {"runs": 6, "iterations": 30, "particles": 10}


def random_search(f, lower, upper, key):
    points = np.asarray(jax.random.uniform(key, (3, len(lower)), minval=0)) * np.asarray(
        upper - lower
    )
    points = points + np.asarray(lower)
    values = np.array([f(x) for x in points])
    return points[values.argmin()], values


@pytest.fixture(scope="module")
def race():
    methods = {"Swarm": "standard", "Random": random_search, "Parabola": "quadratic"}
    return cgpjax.paper.compare((X, Y), methods, **SMALL)


@pytest.mark.slow
def test_a_plant_by_name_repeats_the_committed_runs_of_its_table():
    found = cgpjax.paper.compare("ltv", ["standard"], runs=2)
    committed = saved.find(
        Path(__file__).parents[2] / "results", Experiment(LTV, "standard", "mse")
    )
    assert_allclose(found.values["standard"], committed["test_mse"][:2], rtol=1e-3)


def test_errors_are_in_the_datas_units_on_rows_that_nothing_trained_on(race):
    for run, errors in enumerate(race.values["Parabola"]):
        split = draw_run(Records.of(X, Y, None), Protocol(validation=8), run).split
        assert sorted([*split.training[0], *split.validation, *split.test]) == list(range(40))
        for y, error in zip(Y.T, errors, strict=True):
            rows = split.training[0][~np.isnan(y[split.training[0]])]
            guess = np.polyval(np.polyfit(X[rows, 0], y[rows], 2), X[split.test, 0])
            assert_allclose(error, np.nanmean((guess - y[split.test]) ** 2))


def test_it_prints_paired_intervals_and_draws_the_histories(race, tmp_path):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in str(race).splitlines()]
    swarm, random = (row for row in rows if row[:1] == ["Fitness"])
    ratios = race.fitness["Random"] / race.fitness["Swarm"]
    median, low, high = map(float, random[4].translate(str.maketrans("", "", "[],")).split())
    assert swarm[2].endswith("best")
    assert_allclose([median, low, high], [np.median(ratios), ratios.min(), ratios.max()], rtol=0.05)
    lines = race.plot(tmp_path / "race.png").axes[0].lines
    assert [line.get_label() for line in lines] == ["Swarm", "Random"]
    assert_allclose(lines[1].get_ydata()[-1], np.sort(race.fitness["Random"])[2], rtol=1e-6)
    assert (tmp_path / "race.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_function_meets_the_same_problem_as_a_named_method_and_any_kernel_serves():
    def own(f, lower, upper, key):
        options = {"iterations": 30, "particles": 10, "gradient_cost": Protocol.nll_gradient_cost}
        return cgpjax.minimize(f, lower, upper, key, "memetic", **options)

    options = SMALL | {"runs": 1, "fitness": "nll", "kernel": cgpjax.SpectralKernel}
    found = cgpjax.paper.compare((X, Y), {"named": "memetic", "own": own}, **options)
    assert_allclose(found.fitness["named"], found.fitness["own"], rtol=1e-3)
    assert (found.values["named"] < 0.01 * np.nanvar(Y, axis=0)).all()


def test_a_point_outside_the_box_or_not_finite_gains_nothing():
    methods = {"bound": lambda f, low, up, key: up, "beyond": lambda f, low, up, key: up + 1}
    methods["lost"] = lambda f, low, up, key: np.nan * up
    with pytest.warns(cgpjax.FitWarning, match="outside the box"):
        found = cgpjax.paper.compare((X, Y), methods, **SMALL)
    assert_array_equal(found.values["beyond"], found.values["bound"])
    assert np.isinf(found.values["lost"]).all()
    assert "6 failed" in str(found)
    with pytest.raises(ValueError, match="no method has a history"):
        found.plot()


@pytest.mark.parametrize(
    ("problem", "methods", "options", "words"),
    [
        ("tanks", ["hybrid"], {}, "unknown plant 'tanks'"),
        (X, ["hybrid"], {}, "a pair"),
        ((X, Y[1:]), ["hybrid"], {}, "40 rows but Y has 39"),
        ((X, Y), ["hybrid"], {"training": 35}, "leave none to test on"),
        ("ltv", {"a": "adam"}, {}, "unknown method 'adam'"),
        ("ltv", {}, {}, "no methods"),
        ("ltv", ["hybrid"], {"rounds": 3}, "unknown option 'rounds'"),
        ("ltv", ["hybrid"], {"runs": 2.5}, "runs must be a whole number"),
        ("ltv", ["hybrid"], {"kernel": cgpjax.Params}, "subclass of Kernel"),
        ((X, Y), {"a": lambda *_: np.zeros(3)}, {}, "expected a point of shape"),
    ],
)
def test_mistakes_are_named(problem, methods, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        cgpjax.paper.compare(problem, methods, **options)


def test_the_best_has_the_least_median_and_ties_are_marked():
    base = np.geomspace(1, 100, 50)
    spoilt = np.append(base[:-1], 1e9)
    runs = {"worse": 2 * base, "best": spoilt, "near": 1.02 * base, "open": 1.1 * base[::-1]}
    marks = {label: standing.mark for label, standing in standings(runs).items()}
    assert marks == {"worse": "", "best": "best", "near": "tie", "open": "?"}
