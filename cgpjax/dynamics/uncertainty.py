"""Predictions with their variances, and sampled runs, in scaled units."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.draws import standard_normal
from cgpjax.dynamics.ensemble import Average, Ensemble, predict, simulate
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
    """The `Uncertainty` of a model from `identify`, whose bands match its held-back errors."""

    ensemble: Ensemble
    bands: Bands

    @property
    def least_variance(self) -> Float[np.ndarray, "m"]:
        return self.bands.innovation + self.bands.white

    def free_run(self, record: Record, known: int, paths: int, key: KeyBits) -> Moments:
        average = simulate(self.ensemble, record.take(slice(known)), record.u[known:])
        return self._with_variance(average, record, steps=1)

    def ahead(self, record: Record, steps: int, paths: int, key: KeyBits) -> Moments:
        return self._with_variance(predict(self.ensemble, record, steps), record, steps)

    def sample(
        self, record: Record, known: int, count: int, key: KeyBits
    ) -> Float[np.ndarray, "count T m"]:
        mean, variance = self.free_run(record, known, count, key)
        normal = standard_normal(key, (2, count, *mean.shape))
        return mean + self.bands.draw(normal, horizons(record.seen), variance)

    def _with_variance(self, average: Average, record: Record, steps: int) -> Moments:
        require_bounded(average.mean)
        variance = self.bands.variance(horizons(record.seen, steps), record.u, average.mean)
        # The held-back errors already hold the members' usual disagreement.
        return np.asarray(average.mean), np.maximum(variance, average.disagreement)


def require_bounded(y: AnyArray) -> None:
    if not (np.abs(y) < _DIVERGED).all():
        raise ValueError("the simulation diverged: the model is unstable, or u is far too large")
