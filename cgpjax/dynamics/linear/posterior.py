"""The posterior of a model's error, by Bayesian linear regression on its whitened residuals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import solve_triangular
from scipy.signal import lfilter

from cgpjax.dynamics.autoregression import Autoregression, Errors
from cgpjax.dynamics.linear import basis
from cgpjax.dynamics.linear.modelerror import CURVES, FEW, ModelError, count_features, other_signals
from cgpjax.dynamics.linear.systems import (
    Linear,
    frequency_response,
    poles,
    step_response,
    step_rows,
)
from cgpjax.dynamics.records import Record, lagged
from cgpjax.dynamics.regressions import Projection

# Prior standard deviations of what one feature adds to a response, in scaled units.
_RELATIVE_PRIOR = 1.0  # of the model's own response at that feature's frequencies
_LEAST_PRIOR = 0.3
_FURTHER_PRIOR = 0.15  # of those, for dynamics that the choice of model found no sign of
_LEAST_CURVE_PRIOR = 0.03  # likewise
_LEAST_SLOW_SHARE = 0.05  # likewise
_LEAST_SLOW_ROWS = 100  # of a time constant that counts as slow
_SLOW_SPANS = 50  # of such a time constant in the record, at most
_START_ROWS = 3000
_FREQUENCIES = 120
# The noise model is uncertain too, in the directions of these lags and filters of the innovations.
_NOISE_LAGS = range(1, 5)
_NOISE_POLES = (0.7, 0.9, 0.98)
Likelihood = Float[np.ndarray, "m F+1 F+1"]  # R of the QR of [features, innovations], whitened


class Residuals(NamedTuple):
    """A model's run over its record, and what that leaves unexplained."""

    record: Record
    run: Float[np.ndarray, "T m"]
    running: Bool[np.ndarray, "T"]  # False at the rows that start a run
    innovations: Errors
    noise: Autoregression  # which colours those into the run's errors


class ErrorRegression:
    """The prior and the whitened features, from which any rows give a posterior."""

    def __init__(
        self, plant: Linear, residuals: Residuals, delays: Sequence[int], nonlinearity: float
    ) -> None:
        self.residuals = residuals
        m, p = plant.D.shape
        filters = basis.filters(poles(plant), len(residuals.run))
        signals = np.hstack([residuals.record.u, other_signals(residuals.record.u, residuals.run)])
        self.has_curves = nonlinearity > 0
        if not self.has_curves:
            signals = signals[:, : p + 1]
        size = count_features(len(filters.A), p, signals.shape[1])
        self.prior = ModelError(
            A=filters.A,
            b=filters.B[:, 0],
            starts=_usual_states(filters, signals[:_START_ROWS]),
            memory=np.array(basis.inside(poles(plant), len(signals)).real.max(initial=0)),
            root=np.zeros((m, size, size + 1)),
            band_scale=np.ones(m),
        )
        self.prior_stds = _prior_stds(plant, filters, delays, size, len(residuals.run))
        # A model that is almost linear has found little sign of any curve.
        first_curve = p * (len(filters.A) + 1) + FEW
        self.prior_stds[:, first_curve:] *= np.clip(nonlinearity, _LEAST_CURVE_PRIOR, 1) / 2
        features = self.prior.features(residuals.record, residuals.run, residuals.running)
        self.transients = _transients(filters, residuals.record)
        self.whitened = [
            lfilter([1, *-coefficients], [1], features, axis=0)
            for coefficients in residuals.noise.coefficients.T
        ]

    def likelihood(self, rows: Bool[np.ndarray, "T"] | bool = True) -> Likelihood:
        """Sum up the marked rows, with the noise model and the filters' starts integrated out."""
        return np.array([self._factor(d, rows) for d in range(len(self.whitened))])

    def posterior(self, likelihood: Likelihood, scales: Float[np.ndarray, "m"]) -> ModelError:
        """`scales` multiply each output's prior standard deviations."""
        roots = []
        for factor, prior_std in zip(likelihood, scales[:, None] * self.prior_stds, strict=True):
            size = len(prior_std)
            R = _with_prior(factor, prior_std)[:size]
            root_and_mean = solve_triangular(R[:, :-1], np.column_stack([np.eye(size), R[:, -1]]))
            roots.append(prior_std[:, None] * root_and_mean)
        return self.prior._replace(root=np.array(roots))

    def log_evidence(self) -> float:
        """Return the log marginal likelihood of the residuals, less a constant."""
        total = 0.0
        for factor, prior_std in zip(self.likelihood(), self.prior_stds, strict=True):
            *of_features, unexplained = np.abs(np.diag(_with_prior(factor, prior_std)))
            total -= np.sum(np.log(of_features)) + unexplained**2 / 2
        return total

    def _factor(self, d: int, rows: Bool[np.ndarray, "T"] | bool) -> Float[np.ndarray, "F+1 F+1"]:
        innovations = self.residuals.innovations[:, d]
        used = ~np.isnan(innovations) & rows
        innovations = np.nan_to_num(innovations)
        past = lagged(innovations, _NOISE_LAGS)
        filtered = [lfilter([0, 1], [1, -pole], innovations) for pole in _NOISE_POLES]
        columns = np.column_stack([past, *filtered, self.whitened[d], innovations])[used]
        record = self.residuals.record
        for experiment in np.unique(record.experiment[used]):
            own = record.experiment[used] == experiment
            starts = Projection(self.transients[record.age[used][own]])
            columns[own] = starts.unexplained(columns[own])
        noise_std = np.sqrt(self.residuals.noise.innovation[d])
        width, size = columns.shape[1], self.whitened[d].shape[1] + 1
        # The noise's coefficients have a standard normal prior, and the rest have none yet.
        noise_prior = np.diag(np.arange(width) < width - size)
        return _triangular_factor(np.vstack([columns / noise_std, noise_prior]))[-size:, -size:]


def _usual_states(
    filters: Linear, signals: Float[np.ndarray, "T signals"]
) -> Float[np.ndarray, "n signals"]:
    """Regress the filters' states on each signal, to guess them at the first row of a run.

    For a signal that moves slowly this gives the steady state, and for a rough one nearly zero.
    """
    A, B, _, _ = filters
    states = np.linalg.solve(np.eye(len(A)) - A, B) * signals.mean(axis=0)
    products = np.zeros(states.shape)
    for row in signals:
        products += states * row
        states = A @ states + B * row
    return products / (np.sum(signals**2, axis=0) + 1e-12)


def _transients(filters: Linear, record: Record) -> Float[np.ndarray, "rows modes"]:
    """Return the filters' decaying modes, since their state before an experiment is not known.

    Those that outlast half of the record are left out, or nothing could show an integrator.
    """
    modes = poles(filters)
    modes = modes[(modes.imag >= 0) & (np.abs(modes) < 1 - 2 / len(record.y))]
    t = np.arange(record.lengths.max())[:, None]
    decays = (modes + 1e-9 + 0j) ** t
    decays[np.abs(decays) < 1e-100] = 0  # subnormal numbers are slow
    of_double_poles = t * (1 - np.abs(modes)) * decays
    return np.hstack(
        [part for each in (decays, of_double_poles) for part in (each.real, each.imag)]
    )


def _with_prior(
    factor: Float[np.ndarray, "F+1 F+1"], prior_std: Float[np.ndarray, "F"]
) -> Float[np.ndarray, "F+1 F+1"]:
    """Take the QR of the data above the prior, which stays accurate with almost no noise."""
    size = len(prior_std)
    return _triangular_factor(np.vstack([factor * np.append(prior_std, 1), np.eye(size, size + 1)]))


def _triangular_factor(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _slow_share(plant: Linear, slow_rows: float, rows: int) -> Float[np.ndarray, "m"]:
    """Return the share of each output's step response that comes after so many rows."""
    times = step_rows(max(rows, slow_rows))
    steps = step_response(plant, times)
    late = np.abs(steps[-1] - steps[np.searchsorted(times, slow_rows)]).max(axis=1)
    share = late / (np.abs(steps).max(axis=(0, 2)) + 1e-300)
    return np.nan_to_num(share, nan=1).clip(_LEAST_SLOW_SHARE, 1)


def _prior_stds(
    plant: Linear, filters: Linear, delays: Sequence[int], size: int, rows: int
) -> Float[np.ndarray, "m F"]:
    """Scale each feature so that its peak is a share of the plant's response near that peak."""
    resonances = np.abs(np.angle(poles(filters)))
    frequencies = np.union1d(np.geomspace(0.1 / rows, np.pi, _FREQUENCIES), resonances)[1:]
    gains = np.abs(frequency_response(filters, frequencies))[..., 0]
    weights = gains**2 * np.gradient(frequencies)[:, None]
    response = np.abs(frequency_response(plant, frequencies)).max(axis=2) + 1e-12
    typical_response = np.exp(np.log(response).T @ weights / weights.sum(axis=0))
    by_filter = np.maximum(_RELATIVE_PRIOR * typical_response, _LEAST_PRIOR) / gains.max(axis=0)
    by_filter[:, -basis.FURTHER :] *= _FURTHER_PRIOR
    # A slow mode that is a small part of the response has errors as small.
    slow_rows = max(_LEAST_SLOW_ROWS, rows / _SLOW_SPANS)
    is_slow = np.exp(np.log(frequencies) @ weights / weights.sum(axis=0)) < 1 / slow_rows
    by_filter[:, is_slow] *= _slow_share(plant, slow_rows, rows)[:, None]

    (m, p), per_input = plant.D.shape, by_filter.shape[1]
    of_inputs = np.repeat(by_filter[:, None], p, axis=1)
    # An input acts within its own row only if the model says so, since feedback would pass for it.
    acts_at_once = (np.abs(plant.D) > 1e-9) | (np.array(delays) > 0)
    of_inputs[..., 0] *= acts_at_once
    of_others = np.repeat(by_filter[:, None, :FEW], (size - p * per_input) // FEW, axis=1)
    of_constant, of_curves = np.split(of_others, [1], axis=1)
    # The constant's features are all alike, so it keeps only that of the slowest pole.
    of_constant *= np.arange(FEW) == 1
    if of_curves.size:
        of_curves[:, : CURVES * p, 0] *= np.repeat(acts_at_once, CURVES, axis=1)
    return np.hstack([each.reshape(m, -1) for each in (of_inputs, of_constant, of_curves)])
