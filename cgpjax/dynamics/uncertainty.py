"""Predictions with their variances, and sampled runs, in scaled units."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, is_traced, namespace
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.draws import standard_normal
from cgpjax.dynamics.ensemble import Average, Ensemble, predict, simulate
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.records import Record, horizons
from cgpjax.optim.keys import KeyBits

Moments = tuple[Float[np.ndarray, "T m"], Float[np.ndarray, "T m"]]  # the mean and the variance
_DIVERGED = 1e12  # standard deviations of the training record


class Uncertainty(Protocol):
    """A way to find a model's error bars. One that samples them takes `paths` draws with `key`."""

    @property
    def least_variance(self) -> Float[np.ndarray, "m"]:
        """The variance that is given to a measurement which a result repeats."""

    def free_run(self, record: Record, known: int, paths: int, key: KeyBits) -> Moments:
        """Simulate a record in which only the first `known` rows have measurements."""

    def ahead(self, record: Record, steps: int, paths: int, key: KeyBits) -> Moments:
        """Predict each row from the measurements up to `steps` rows before it."""

    def sample(
        self, record: Record, known: int, count: int, key: KeyBits
    ) -> Float[np.ndarray, "count T m"]:
        """Draw free runs as the sensors might record them."""


class BandedEnsemble(NamedTuple):
    """The `Uncertainty` of a model from `identify`.

    Its bands match its held-back errors. A free run adds what the record leaves open about the
    response to that run's own inputs, unless the model is from a file of format version 3.
    """

    ensemble: Ensemble
    bands: Bands
    model_error: ModelError | None

    @property
    def least_variance(self) -> Float[np.ndarray, "m"]:
        return self.bands.innovation + self.bands.white

    def free_run(self, record: Record, known: int, paths: int, key: KeyBits) -> Moments:
        mean, variance = self.pure_free_run(record, known)
        return np.asarray(mean), np.asarray(variance)

    def pure_free_run(self, record: Record, known: int) -> tuple[AnyArray, AnyArray]:
        """Do as `free_run`, for a record whose inputs and outputs may be traced."""
        mean, variance, features = self._run(record, known)
        if self.model_error is not None:
            variance = variance + self.model_error.variance(features)
        return mean, variance

    def ahead(self, record: Record, steps: int, paths: int, key: KeyBits) -> Moments:
        average = predict(self.ensemble, record, steps)
        return np.asarray(average.mean), np.asarray(self._noise_variance(average, record, steps))

    def sample(
        self, record: Record, known: int, count: int, key: KeyBits
    ) -> Float[np.ndarray, "count T m"]:
        mean, variance, features = map(np.asarray, self._run(record, known))
        rows, m = mean.shape
        weights = 0 if self.model_error is None else self.model_error.root.shape[-1]
        noise_size = 2 * count * rows * m
        normal = standard_normal(key, (noise_size + m * weights * count,))
        of_noise = normal[:noise_size].reshape(2, count, rows, m)
        runs = mean + self.bands.draw(of_noise, horizons(record.seen), variance)
        if self.model_error is None:
            return runs
        of_weights = normal[noise_size:].reshape(m, weights, count)
        return runs + (features @ (self.model_error.run_root @ of_weights)).T

    def _run(self, record: Record, known: int) -> tuple[AnyArray, AnyArray, AnyArray]:
        """Return a free run, the variance of its noise, and the features of the model's error."""
        average = simulate(self.ensemble, record.take(slice(known)), record.u[known:])
        variance = self._noise_variance(average, record, steps=1)
        if self.model_error is None:
            return average.mean, variance, np.zeros((len(variance), 0))
        running = np.sum(record.seen, axis=1) == 0
        return average.mean, variance, self.model_error.features(record, average.mean, running)

    def _noise_variance(self, average: Average, record: Record, steps: int) -> AnyArray:
        if not is_traced(average):
            require_bounded(average.mean)
        variance = self.bands.variance(horizons(record.seen, steps), record.u, average.mean)
        # The held-back errors already hold the members' usual disagreement.
        is_larger = variance > average.disagreement
        return namespace(variance).where(is_larger, variance, average.disagreement)


def require_bounded(y: AnyArray) -> None:
    if not (np.abs(y) < _DIVERGED).all():
        raise ValueError("the simulation diverged: the model is unstable, or u is far too large")
