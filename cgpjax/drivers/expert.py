"""An expert: one sensor as a nonlinear function of its drivers, plus errors that last.

    y(t)^power = g(features(t)) + regime(t) residual(t)

The residuals at the readings on each side of a gap carry into it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.random import Generator

from cgpjax.drivers import residuals
from cgpjax.drivers.cases import Cases, Estimate
from cgpjax.drivers.effort import Effort
from cgpjax.drivers.features import Design
from cgpjax.drivers.regime import Regime
from cgpjax.drivers.regression import Basis, regress
from cgpjax.drivers.search import learn_kernel
from cgpjax.prepare import transform
from cgpjax.prepare.scaling import Scale

_BEST_MEASURED = 0.7  # share of the rows that is learnt from, if others lack more of their inputs
_CHUNK = 100_000  # rows of features that are copied at once
_SHUFFLED_ROWS = 256


class Expert(NamedTuple):
    """The names of the fields are those of the entries in a model file.

    Attributes:
        design: which sensors it follows, and through which kernels.
        power: to which the readings are raised.
        target: their scale after that.
        features: the scale of the features.
        extremes: the least and the greatest of each scaled feature, in the rows learnt from.
        basis: the kernel and its inducing rows.
        weights: of the basis.
        regime: how the size of the errors varies.
        variances: those of the residuals' processes.
        importance: the share of the variance that is lost with each of the design's drivers.
    """

    design: Design
    power: Float[np.ndarray, "1"]
    target: Scale
    features: Scale
    extremes: Float[np.ndarray, "2 D"]
    basis: Basis
    weights: Float[np.ndarray, "M"]
    regime: Regime
    variances: residuals.Variances
    importance: Float[np.ndarray, "drivers"]

    def estimate(self, cases: Cases, d: int) -> Estimate:
        """Estimate sensor d in a record that has no folds."""
        X = _standardise_in_place(self.design.features(cases), self.features)
        return self._with_residuals(cases, d, X, self.basis.predict(X, self.weights[None]))

    def sensor_importance(self) -> Float[np.ndarray, "2 inputs"]:
        """Return the importance of each sensor's present, and of its past."""
        known = len(self.importance) - 2 * len(self.design.sensors)
        return self.importance[known:].reshape(2, -1)

    def _with_residuals(
        self, cases: Cases, d: int, X: Float[np.ndarray, "T D"], levels: Float[np.ndarray, "F T"]
    ) -> Estimate:
        """A case whose levels are NaN is passed over."""
        extrapolation = self._extrapolation(cases, X)
        found = Estimate(*np.full((3, *levels.shape), np.nan))
        for case in np.flatnonzero(~np.isnan(levels[:, 0])):
            y = _standardised(cases.readings[case, :, d], self.power, self.target)
            factors = self.regime.factors(cases, levels[case])
            errors = (y - levels[case]) / factors
            residual, variance = residuals.smooth(self.variances, cases.times, errors)

            # An input that was itself estimated passes on its uncertainty, to first order.
            inputs_unexplained = cases.unexplained[case][:, self.design.sensors]
            variance = variance + inputs_unexplained @ self.sensor_importance().sum(axis=0)

            mean = self.target.undo((levels[case] + factors * residual)[:, None])
            std = self.target.std * np.sqrt(factors**2 * variance + extrapolation)[:, None]
            moments = transform.moments(mean, std**2, self.power)
            found.mean[case], found.variance[case] = np.squeeze(moments, axis=2)
            # A root that is predicted far below zero would otherwise leave no doubt at all.
            found.variance[case] = np.maximum(found.variance[case], std[:, 0] ** (2 / self.power))
            found.unexplained[case] = variance
        return found

    def _extrapolation(self, cases: Cases, X: Float[np.ndarray, "T D"]) -> Float[np.ndarray, "T"]:
        """Beyond the range that was learnt, a driver's whole usual effect is in doubt."""
        firsts = self.design.edges(cases)[:-1]
        variances = []
        for chunk in np.split(X, range(_CHUNK, len(X), _CHUNK)):
            beyond = np.abs(chunk - chunk.clip(*self.extremes))
            variances.append(np.maximum.reduceat(beyond, firsts, axis=1) ** 2 @ self.importance)
        return np.minimum(np.concatenate(variances), 1)


def learn_expert(
    cases: Cases, d: int, design: Design, power: float, effort: Effort, random: Generator
) -> tuple[Expert, Estimate]:
    """Learn sensor d, and estimate it in the record and in each fold that scores it.

    No scored value is a target of the search, and each fold has weights of its own.
    """
    powers = np.array([power])
    target = Scale.of_columns(transform.forward(cases.readings[0, :, d, None], powers))
    y = _standardised(cases.readings[0, :, d], powers, target)
    X = design.features(cases)
    features = Scale.of_columns(X if len(X) <= _CHUNK else X[random.choice(len(X), _CHUNK)])
    X = _standardise_in_place(X, features)

    scored = cases.scored[:, :, d]
    is_reserved = np.asarray(scored.any(axis=0))
    rows = _training_rows(cases, d, design)
    if is_reserved[rows].all():
        rows = np.flatnonzero(~np.isnan(y))
    kernel = learn_kernel(X, y, rows, is_reserved, effort, random)
    basis = Basis(kernel, X[random.permutation(rows)[: effort.inducing]])

    folds = np.flatnonzero(scored.any(axis=1))
    used = np.append(0, folds)
    hidden = np.isnan(cases.readings[used, :, d])
    levels = np.full(scored.shape, np.nan)
    weights, levels[used] = regress(basis, cases.times, X, y, rows, hidden, random)
    for fold, own_weights in zip(folds.tolist(), weights[1:], strict=True):
        if len(design.sensors):  # the fold may hide them too
            own_X = features.apply(design.features(cases, fold, scored[fold]))
            levels[fold, scored[fold]] = basis.predict(own_X, own_weights[None])[0]

    errors = y - levels[0]
    regime = Regime.of(cases, levels[0], errors)
    variances = residuals.fit_variances(
        cases.times, errors[None] / regime.factors(cases, levels[0])
    )
    sample = X[random.choice(rows, _SHUFFLED_ROWS)]
    importance = _importance(basis, weights[:1], sample, design.edges(cases))
    extremes = np.array([(column[rows].min(), column[rows].max()) for column in X.T]).T
    expert = Expert(
        design, powers, target, features, extremes, basis, weights[0], regime, variances, importance
    )
    return expert, expert._with_residuals(cases, d, X, levels)


def _standardise_in_place(X: Float[np.ndarray, "T D"], scale: Scale) -> Float[np.ndarray, "T D"]:
    """The features of a long record are its largest array, so they are not copied."""
    X -= np.asarray(scale.centre)
    X /= np.asarray(scale.std)
    return X


def _standardised(
    readings: Float[np.ndarray, "T"], power: Float[np.ndarray, "1"], scale: Scale
) -> Float[np.ndarray, "T"]:
    column = transform.into_domain(readings[:, None], power)
    return scale.apply(transform.forward(column, power))[:, 0]


def _training_rows(cases: Cases, d: int, design: Design) -> Int[np.ndarray, "training"]:
    """Prefer rows whose inputs were measured: an estimate of one may have drawn on the target."""
    rows = np.flatnonzero(~np.isnan(cases.readings[0, :, d]))
    lacking = np.isnan(cases.readings[0][np.ix_(rows, design.sensors)]).sum(axis=1)
    return rows[lacking <= np.quantile(lacking, _BEST_MEASURED)]


def _importance(
    basis: Basis,
    weights: Float[np.ndarray, "1 M"],
    sample: Float[np.ndarray, "rows D"],
    edges: Int[np.ndarray, "drivers+1"],
) -> Float[np.ndarray, "drivers"]:
    """Give each row another's values of one driver, and take half the mean squared change.

    That is Jansen's estimate of a total Sobol index, also known as permutation importance.
    """
    versions = np.tile(sample, (len(edges), 1, 1))
    for version, start, end in zip(versions[1:], edges[:-1], edges[1:], strict=True):
        version[:, start:end] = np.roll(sample[:, start:end], 1, axis=0)
    levels = basis.predict(np.concatenate(versions), weights).reshape(len(versions), -1)
    return np.mean((levels[1:] - levels[0]) ** 2, axis=1) / 2
