"""The state-space model's mathematics, against plain loops and dense algebra."""

import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.signal import butter, lfilter, sosfilt

from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis, grow, orders, selection, train
from cgpjax.dynamics.statespace.fit import Fit, free_entries, standardise
from cgpjax.dynamics.statespace.heldback import ValidatedFit
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.problem import TrainingProblem, WorkBudget
from cgpjax.dynamics.statespace.sensitivity import Jacobian, TrialColumns, normal_equations
from cgpjax.dynamics.statespace.subspace import linear_fit, observability
from cgpjax.dynamics.statespace.system import System, run
from cgpjax.dynamics.statespace.thinned import stride_of, thinned_equations
from cgpjax.prepare.limits import UNLIMITED


def limits(outputs):
    return np.outer([-UNLIMITED, UNLIMITED], np.ones(outputs))


def random_fit(order, latents=2):
    """Two inputs and outputs, and two experiments with gaps that span two chunks."""
    random = np.random.default_rng(order)
    shapes = (order + 2, order + 3), (order + 2, latents), (latents, order + 3), (latents, 6)
    system = System(*(0.15 * random.normal(size=shape) for shape in shapes), limits(2))
    u, y = random.normal(size=(2, 300, 2))
    y[5::3, 1] = np.nan
    record = Record.of([(u[:100], y[:100]), (u[100:], y[100:])], 2)
    return Fit(system, random.normal(size=(2, order)), np.ones((latents, 2))), record


def with_move(system, free, move):
    parameters = system.parameters()
    parameters[free] += move
    return system.with_parameters(parameters)


def test_a_run_equals_a_plain_loop():
    (system, starts, _), record = random_fit(3)
    expected = []
    for t, u in enumerate(record.u):
        if t in (0, 100):
            x = starts[t // 100]
        s = np.array([*x, *u, 1])
        g = np.sum(system.weights * basis.values(system.projection @ s, 6), axis=1)
        x, y = np.split(system.linear @ s + system.injection @ g, [3])
        expected.append(y)
    assert_allclose(run(system, starts, record).outputs, expected, atol=1e-12)


def test_the_basis_has_its_derivatives_and_is_flat_far_out():
    z = np.linspace(-5.05, 5.05, 40)
    differences = (basis.values(z + 1e-6, 9) - basis.values(z - 1e-6, 9)) / 2e-6
    assert_allclose(basis.derivatives(z, 9), differences, atol=1e-7)
    assert_allclose(basis.values(np.array(1e9), 9), basis.values(np.array(basis.extent(9)), 9))


@pytest.mark.parametrize(("order", "memory"), [(3, 0.0), (9, 0.7)])
def test_the_normal_equations_equal_finite_differences(order, memory):
    fit, record = random_fit(order)
    problem = TrainingProblem(record, np.full(2, memory), WorkBudget(np.inf))
    point, free = problem.evaluate(fit), free_entries(fit.system)

    def residuals(move):
        moved = with_move(fit.system, free, move[2 * order :])
        starts = fit.starts + move[: 2 * order].reshape(2, order)
        found = problem.evaluate(Fit(moved, starts, fit.variances)).residuals
        return (found.whitened * found.weights).ravel()

    steps = 1e-6 * np.eye(2 * order + free.sum())
    both = np.array(
        [*((residuals(-h) - residuals(h)) / 2e-6 for h in steps), residuals(0 * steps[0])]
    )
    gram = both @ both.T
    normal = normal_equations(Jacobian(fit.system, point.run, record, point.residuals, free))
    assert_allclose(normal.shared, gram[2 * order :, 2 * order :], atol=1e-5)
    assert_allclose(normal.starts[1], gram[order : 2 * order, order:], atol=1e-5)


def test_the_step_follows_the_gradient_of_the_posterior_even_if_unstable():
    fit, record = random_fit(2)
    fit.system.linear[:2, :2] = 1.002 * np.array([[0.6, 0.8], [-0.8, 0.6]])
    fit = fit._replace(system=fit.system._replace(injection=0.01 * fit.system.injection))
    problem, free = (
        TrainingProblem(record, np.zeros(2), WorkBudget(np.inf)),
        free_entries(fit.system),
    )
    sample_sizes = np.array([40.0, 25.0])

    def loss(move):
        moved = fit._replace(system=with_move(fit.system, free, move))
        return problem.loss(problem.evaluate(moved), sample_sizes)

    gradient = -2 * problem.equations(problem.evaluate(fit), sample_sizes, free).shared[:-1, -1]
    assert_allclose(
        gradient, reference.finite_difference(loss, np.zeros(free.sum())), rtol=1e-3, atol=1e-4
    )


def test_new_coordinates_leave_the_plant_as_it_was():
    fit, record = random_fit(3)
    before, after = (
        run(each.system, each.starts, record) for each in (fit, standardise(fit, record))
    )
    assert_allclose(after.outputs, before.outputs, atol=1e-10)
    assert_allclose(np.cov(after.signals[:, :3].T, bias=True), np.eye(3), atol=1e-8)


def test_the_filter_of_a_linear_plant_equals_gaussian_conditioning():
    fit, record = random_fit(3, latents=0)
    point = TrainingProblem(record, np.zeros(2), WorkBudget(np.inf)).evaluate(fit)
    observer, head = Observer.of(point, record), record.take(slice(9))
    linear, n = observer.system.linear, len(observer.mean)
    # Everything is affine in the first state and the nine rows' noises.
    causes = np.eye(n + 9 * (n + 2))
    covariance = block_diag(observer.covariance, *[observer.noise] * 9)
    x, effect, means, effects = observer.mean, causes[:n], [], []
    for u, noise in zip(head.u, np.split(causes[n:], 9), strict=True):
        x, mean = np.split(linear @ [*x, *u, 1], [n])
        effect, output = np.split(linear[:, :n] @ effect + noise, [n])
        means, effects = [*means, *mean], [*effects, *output]
    seen = head.seen.ravel()
    H, errors = np.array(effects)[seen], (head.y.ravel() - means)[seen]
    expected = x + effect @ covariance @ H.T @ np.linalg.solve(H @ covariance @ H.T, errors)
    assert_allclose(jax.jit(Observer.states)(observer, head)[-1], expected, atol=1e-7)
    padded = jax.jit(Observer.states)(observer.padded(n + 2, 1), head)[-1]
    assert_allclose(padded, [*expected, 0, 0], atol=1e-7)


def test_thirty_lightly_damped_states_and_feed_through_are_found():
    random = np.random.default_rng(0)
    u, poles = random.normal(size=(3000, 1)), 0.99 * np.exp(1j * np.linspace(0.2, 2.9, 15))
    modes = np.hstack([lfilter([0, 0.04], [1, -pole], u, axis=0).real for pole in poles])
    y = modes @ random.uniform(0.5, 1, (15, 2)) + 0.5 * u + 0.01 * random.normal(size=(3000, 2))
    problem = TrainingProblem(Record.of([(u, y)], 10), np.zeros(2), WorkBudget(np.inf))
    linear = linear_fit(observability(problem.record)[:, :30], problem, limits(2), 8).system.linear
    found = np.linalg.eigvals(linear[:30, :30])
    assert np.abs(found[:, None] - poles).min(axis=0).max() < 1e-3
    assert_allclose(linear[30:, 30], 0.5, atol=0.005)


def test_growth_finds_a_nonlinearity_and_then_the_mode_that_it_drives():
    random = np.random.default_rng(0)
    u = random.uniform(-1.7, 1.7, (1000, 1))
    y = lfilter([0, 0.6], [1, -0.8], u, axis=0) + lfilter(
        [0, 0.3], [1, -0.5, 0.6], u**2 - 1, axis=0
    )
    record = Record.of([(u, y + 0.01 * random.normal(size=y.shape))], 10)
    problem = TrainingProblem(record, np.zeros(1), WorkBudget(np.inf))
    fit = linear_fit(observability(record)[:, :1], problem, limits(1), 8)
    errors = [problem.evaluate(fit).mse[0]]
    for propose in (grow.propose_latent, grow.propose_mode):
        fit = train.train(propose(fit, problem, random).fit, problem, 40)
        errors.append(problem.evaluate(fit).mse[0])
    assert errors[0] > 1.3 * errors[1] > 1e-3
    assert errors[2] < 1.2e-4


@pytest.mark.parametrize(("order", "latents", "memory"), [(3, 2, 0.7), (9, 0, 0.0)])
def test_thinned_equations_have_the_exact_gradient_and_the_kept_rows(order, latents, memory):
    fit, _ = random_fit(order, latents)
    random = np.random.default_rng(0)
    u, y = random.normal(size=(2, 1400, 2))
    y[5::3, 1] = np.nan
    record = Record.of([(u[:1200], y[:1200]), (u[1200:], y[1200:])], 2)
    point = TrainingProblem(record, np.full(2, memory), WorkBudget(np.inf)).evaluate(fit)
    directions, signals = random.normal(size=(order + 2, 3)), random.normal(size=(1400, 2))
    columns = free_entries(fit.system), TrialColumns(directions, signals, np.array([0, 1, 0]))

    jacobian = Jacobian(fit.system, point.run, record, point.residuals, *columns)
    thinned = thinned_equations(jacobian, 5)
    exact = normal_equations(jacobian)
    assert_allclose(thinned.shared[-1], exact.shared[-1], atol=1e-8)
    assert_allclose(thinned.starts[..., -1], exact.starts[..., -1], atol=1e-8)

    rows_stood_for = np.where(record.age < 24, 1, 5 * (record.age % 5 == 4))
    weights = point.residuals.weights * np.sqrt(rows_stood_for)[:, None]
    of_kept_rows = point.residuals._replace(weights=weights)
    kept = normal_equations(jacobian._replace(residuals=of_kept_rows))
    assert_allclose(thinned.shared[:-1, :-1], kept.shared[:-1, :-1], atol=1e-8)
    assert_allclose(thinned.starts[..., :-1], kept.starts[..., :-1], atol=1e-8)


def blank_record(*lengths):
    return Record.of([(np.zeros((rows, 1)), np.zeros((rows, 1))) for rows in lengths], 10)


def test_only_long_experiments_with_values_to_spare_are_thinned():
    assert stride_of(blank_record(12_000), columns=100) == 13
    assert stride_of(blank_record(12_000), columns=1000) == 1
    assert stride_of(blank_record(4096), columns=10) == 1
    assert stride_of(blank_record(*[100] * 120), columns=10) == 1
    record = blank_record(12_000)
    assert stride_of(record._replace(seen=record.age[:, None] % 3 == 0), columns=10) == 1


def test_every_long_experiment_is_both_trained_on_and_held_back():
    experiments = [(np.full((3000, 1), k), np.arange(3000.0)[:, None]) for k in range(10)]
    folds = Folds.of(Record.of(experiments, 10))
    for each, training, held in [(folds, 1200, 800), (folds.excerpt(4000, 4000), 400, 400)]:
        number, row = each.record.u[:, 0], each.record.y[:, 0]
        assert list(np.bincount(number, ~each.held[0])) == [training] * 10
        assert list(np.bincount(number, each.held[0])) == [held] * 10
        assert np.array_equal(each.held[0], row >= 2003)


def test_many_short_experiments_give_the_last_third_of_the_record():
    (held,) = Folds.of(blank_record(*[300] * 30)).held
    assert held[6010:].all()
    assert not held[:6000].any()


def test_close_slow_resonances_in_noise_are_told_apart_by_the_long_horizon(monkeypatch):
    random = np.random.default_rng(0)
    u = sosfilt(butter(6, 0.05, output="sos"), random.normal(size=(7500, 1)), axis=0)
    poles = np.exp(np.array([0.05, 0.06, 0.075]) * (1j - 0.02))
    modes = np.hstack([lfilter([0, 1], [1, -pole], u, axis=0).real for pole in poles])
    y = modes.sum(axis=1, keepdims=True)
    y = y / y.std() + 0.2 * random.normal(size=y.shape)
    monkeypatch.setattr(orders, "ORDERS", (2, 4, 6))
    scan = orders.scan_orders(Folds.of(Record.of([(u / u.std(), y)], 10)), limits(1))
    found = scan.best.by_fold[0].fit.system.poles()
    assert scan.rings
    assert np.abs(found[:, None] - poles).min(axis=0).max() < 1e-3
    assert scan.start_of_growth(higher=1) is scan.best


def plant_with(poles, run, folds):
    """A linear plant with this A, and this run on a long record."""
    system = random_fit(len(poles), latents=0)[0].system
    system.linear[: len(poles), : len(poles)] = poles
    fit = Fit(system, np.zeros((1, len(poles))), np.zeros((0, 2)))
    return ValidatedFit(fit, None, 0, run, folds.score(run), 1e3, 12_000, False)


def test_a_lasting_resonance_is_not_penalised_as_a_drift():
    folds = Folds.of(blank_record(6000))
    rotation = 0.9999 * np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = plant_with(block_diag(rotation, 0.9999), np.ones((6000, 1)), folds)
    assert selection._count_slow_poles(plant) == 1


def test_a_long_record_keeps_the_plants_that_make_up_for_one_another():
    folds = Folds.of(blank_record(6000))
    shared, other = np.random.default_rng(0).normal(size=(2, 6000, 1))
    runs = [shared, 1.01 * shared, 1.02 * shared, 1.03 * shared, 1.2 * other]
    plants = [plant_with(np.zeros((1, 1)), run, folds) for run in runs]
    kept, shares = selection._best_together(plants, folds)
    assert [each.score for each in kept[:2]] == [plants[0].score, plants[-1].score]
    assert len(kept) == selection.KEPT
    assert_allclose(shares.sum(), 1)
