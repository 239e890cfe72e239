"""The fast dynamics beside a store, one mode at a time.

Unlike those of `grow.propose_mode`, these modes are driven by the inputs alone. In a single sweep
a lagged copy of a store's curve looks just like the curve, and the two would trade places.
"""

import numpy as np
from jaxtyping import Complex, Float, Int

from cgpjax.dynamics import regressions
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.regressions import Projection, ridge
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.fit import Fit
from cgpjax.dynamics.statespace.problem import Evaluation, TrainingProblem

_MOST_ROWS = 1500
_SPEEDS = 24  # of the poles that are tried
_DAMPING_RATIOS = np.array([0.1, 0.4])  # of the complex ones
_LEAST_TIME_CONSTANTS = 20  # of a pole, in the record


def with_best_modes(fit: Fit, stores: int, problem: TrainingProblem) -> list[Fit]:
    """Return the plant with the best further real pole, and with the best complex pair.

    The new states do not yet act on anything.
    """
    record = problem.record
    current = problem.evaluate(fit)
    rows = regressions.thinned(np.asarray(record.seen.any(axis=1)), _MOST_ROWS)
    paths = _paths(current, rows)
    known = Projection(_present_regressors(current, stores, record, rows, paths))
    errors = known.unexplained(current.errors[rows] / np.sqrt(current.mse))

    def gains(pole: complex) -> list[float]:
        """Return the squared error that the mode would remove, with each input as its driver."""
        responses = regressions.filtered(np.asarray(record.u), record, pole)[rows]
        trials = [known.unexplained(_products(paths, _real_parts(each))) for each in responses.T]
        return [np.sum((columns @ ridge(columns, errors)) ** 2) for columns in trials]

    def with_best_of(tried: np.ndarray) -> Fit:
        table = np.array([gains(pole) for pole in tried])
        place, driver = np.unravel_index(table.argmax(), table.shape)
        return _with_mode(fit, tried[place], int(driver), record)

    speeds = np.geomspace(min(_LEAST_TIME_CONSTANTS / len(record.y), 1), 2, _SPEEDS)
    directions = -_DAMPING_RATIOS + 1j * np.sqrt(1 - _DAMPING_RATIOS**2)
    complex_poles = np.exp(np.outer(directions, speeds)).ravel()
    return [with_best_of(np.exp(-speeds)), with_best_of(complex_poles)]


def _paths(current: Evaluation, rows: Int[np.ndarray, "rows"]) -> Float[np.ndarray, "rows 1+K"]:
    """Return the gains with which a state may reach the outputs: directly, or through a curve."""
    slopes = current.fit.system.latent_derivatives(current.run.signals[rows])
    return np.column_stack([np.ones(len(rows)), slopes])


def _present_regressors(
    current: Evaluation,
    stores: int,
    record: Record,
    rows: Int[np.ndarray, "rows"],
    paths: Float[np.ndarray, "rows 1+K"],
) -> Float[np.ndarray, "rows _"]:
    """Return what a change of the present gains, poles and curves could do."""
    fit, signals = current.fit, current.run.signals
    lags = signals[:, stores : fit.system.order]
    of_poles = [
        _real_parts(regressions.filtered(lags, record, pole)[rows]) for pole in poles(fit, stores)
    ]
    kinks = basis.values(signals[rows] @ fit.system.projection.T, fit.system.basis_size)
    linear = _products(paths, np.hstack([signals[rows], *of_poles]))
    return np.hstack([linear, kinks.reshape(len(rows), -1)])


def poles(fit: Fit, stores: int) -> Complex[np.ndarray, "modes"]:
    """Return the poles of the states that are not stores."""
    modes = slice(stores, fit.system.order)
    return np.linalg.eigvals(fit.system.linear[modes, modes])


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _real_parts(response: np.ndarray) -> Float[np.ndarray, "rows _"]:
    parts = [response.real, response.imag] if np.iscomplexobj(response) else [response]
    return np.column_stack(parts)


def _with_mode(fit: Fit, pole: complex, driver: int, record: Record) -> Fit:
    response = regressions.filtered(np.asarray(record.u[:, [driver]]), record, pole)
    n, count = fit.system.order, 2 if pole.imag else 1
    system = fit.system.with_states(count)
    rotation = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    system.linear[n : n + count, n : n + count] = rotation[:count, :count]
    system.linear[n, n + count + driver] = 1 / (np.std(response) + 1e-30)
    return fit._replace(system=system, starts=np.pad(fit.starts, [(0, 0), (0, count)]))
