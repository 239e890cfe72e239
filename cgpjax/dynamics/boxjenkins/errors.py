"""The one-step prediction errors of one output's polynomials, and their least squares."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.signal import lfilter

from cgpjax.dynamics.boxjenkins.polynomials import DIFFERENCE, Path, Polynomial, Polynomials
from cgpjax.dynamics.records import Record, lagged
from cgpjax.prepare.limits import Limits

MOST_SHARED_POLES = 3
_SKIPPED = 6  # rows of each experiment, after which an unknown start leaves only decaying modes
_LEAST_MSE = 1e-14
_CONVERGED = 0.05  # a fall in the deviance
_FIRST_DAMPING = 1e-5
_DAMPING_FACTOR = 10
_MOST_TRIES = 7
Series = Float[np.ndarray, "T"]
Columns = Float[np.ndarray, "T _"]


class Regressand(NamedTuple):
    """One output of a record, with all the inputs."""

    u: Float[np.ndarray, "T p"]
    y: Series
    used: Bool[np.ndarray, "T"]  # the rows whose errors count
    latest: Int[np.ndarray, "T"]  # the last row, up to each, whose equation has no gap in it
    age: Int[np.ndarray, "T"]
    experiments: list[slice]
    inputs: int  # the plant's own; any further columns of u are other outputs' last innovations

    @classmethod
    def of(cls, record: Record, output: int, limits: Limits) -> "Regressand":
        """A saturated reading counts as a gap."""
        y, age = np.asarray(record.y[:, output]), np.asarray(record.age)
        low, high = limits[:, output]
        seen = record.seen[:, output] & (low < y) & (y < high)
        complete = lagged(~seen, range(MOST_SHARED_POLES + 1)).sum(axis=1) == 0
        latest = np.maximum.accumulate(np.where(complete, np.arange(len(y)), 0))
        edges = [*np.flatnonzero(age == 0), len(y)]
        experiments = [slice(*pair) for pair in pairwise(edges)]
        u, used = np.asarray(record.u), complete & (age >= _SKIPPED)
        return cls(u, y, used, latest, age, experiments, u.shape[1])

    def driver(self, k: int, delay: int, integrates: bool) -> Series:
        """Return input k as a path sees it. An experiment's first row stands for earlier ones."""
        u = self.u[np.arange(len(self.y)) - np.minimum(delay, self.age), k]
        return np.cumsum(u) if integrates else u

    def response(self, k: int, path: Path) -> Series:
        if not len(path.B):
            return np.zeros(len(self.y))
        return lfilter(path.B, path.F, self.driver(k, path.delay, path.integrates))

    def responses(self, model: Polynomials) -> list[Series]:
        return [self.response(k, path) for k, path in enumerate(model.paths)]

    def disturbance(self, model: Polynomials, responses: list[Series]) -> Series:
        """Return what the paths' responses and the offset leave of A y."""
        offset = model.offset * self.offset_signal(model.integrates)
        return np.convolve(model.A, self.y)[: len(self.y)] - sum(responses) - offset

    def offset_signal(self, integrates: bool) -> Series:
        return self.age.astype(float) if integrates else np.ones(len(self.y))

    def whiten(self, model: Polynomials, signals: np.ndarray) -> np.ndarray:
        """Filter by D / C along the first axis. Across a gap the signals are held."""
        return lfilter(model.D, model.C, signals[self.latest], axis=0)


class Prediction(NamedTuple):
    """A model's signals over a record."""

    model: Polynomials
    responses: list[Series]  # of the paths
    disturbance: Series  # what they leave of A y
    transients: Columns  # what an unknown start may add to the errors
    errors: Series  # zero where they do not count
    deviance: float  # twice the negative log likelihood, less a constant

    def noise(self) -> Series:
        """Return the part of the disturbance that the errors cause, without any transient."""
        return lfilter(self.model.C, self.model.D, self.errors)


def predict(model: Polynomials, data: Regressand) -> Prediction:
    responses = data.responses(model)
    disturbance = data.disturbance(model, responses)
    transients = _transients(model, data)
    errors = _without(transients, data.whiten(model, disturbance)[:, None], data)[:, 0]
    count = data.used.sum()
    deviance = count * np.log(errors @ errors / count + _LEAST_MSE)
    return Prediction(model, responses, disturbance, transients, errors, float(deviance))


def minimise(start: Prediction, data: Regressand, steps: int, stable: bool = False) -> Prediction:
    """Take at most so many Levenberg-Marquardt steps. If `stable`, none may make A unstable."""
    current, damping = start, _FIRST_DAMPING
    for _ in range(steps):
        jacobian = _without(current.transients, sensitivities(current, data), data)
        gram, gradient = jacobian.T @ jacobian, jacobian.T @ current.errors
        curvatures = np.diag(np.diag(gram) + 1e-12)
        for _ in range(_MOST_TRIES):
            move = np.linalg.solve(gram + damping * curvatures, gradient)
            moved = current.model.with_parameters(current.model.parameters() - move)
            if moved.can_predict() and not (stable and moved.is_unstable):
                reached = predict(moved, data)
                if reached.deviance < current.deviance:
                    break
            damping *= _DAMPING_FACTOR
        else:
            break
        fall, current = current.deviance - reached.deviance, reached
        damping = max(damping / _DAMPING_FACTOR**2, 1e-12)
        if fall < _CONVERGED:
            break
    return current


def sensitivities(at: Prediction, data: Regressand) -> Float[np.ndarray, "T P"]:
    """Return the derivatives of the errors by the model's `parameters`, but for transients."""
    model = at.model

    def past(series: Series, polynomial: Polynomial) -> Columns:
        return lagged(series, range(1, len(polynomial)))

    of_disturbance = [past(data.y, model.A)]
    for k, (path, response) in enumerate(zip(model.paths, at.responses, strict=True)):
        driver = data.driver(k, path.delay, path.integrates)
        filtered_driver, filtered_response = lfilter([1], path.F, [driver, response])
        of_disturbance += [-lagged(filtered_driver, range(len(path.B)))]
        of_disturbance += [past(filtered_response, path.F)]
    of_disturbance.append(-data.offset_signal(model.integrates)[:, None])

    errors, disturbance = lfilter([1], model.C, [at.errors, at.disturbance[data.latest]])
    of_plant = data.whiten(model, np.hstack(of_disturbance))
    return np.hstack([of_plant, -past(errors, model.C), past(disturbance, model.D)])


def _transients(model: Polynomials, data: Regressand) -> Columns:
    """Return a basis of the modes of all the filters that the errors pass through."""
    denominators = [model.C, *(path.F for path in model.paths), *[DIFFERENCE] * model.integrates]
    impulse = np.zeros(max(part.stop - part.start for part in data.experiments))
    impulse[0] = 1
    # A filter's modes are taken through those before it, in case they have a pole in common.
    modes = []
    for denominator in denominators:
        impulse = lfilter([1], denominator, impulse)
        impulse[np.abs(impulse) < 1e-100] = 0  # subnormal numbers are slow
        modes.append(lagged(impulse, range(len(denominator) - 1)))
    return np.hstack(modes)


def _without(transients: Columns, signals: Columns, data: Regressand) -> Columns:
    """Fit each experiment's start by least squares, and return what that leaves of the signals."""
    signals = signals * data.used[:, None]
    for rows in data.experiments:
        basis = transients[: rows.stop - rows.start] * data.used[rows, None]
        gram = basis.T @ basis
        ridge = np.diag(1e-12 * np.diag(gram) + 1e-20)
        signals[rows] -= basis @ np.linalg.solve(gram + ridge, basis.T @ signals[rows])
    return signals
