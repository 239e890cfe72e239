"""Sample paths of NARX models, for the error bars of files of format version 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, PRNGKeyArray

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.chunks import power_of_two
from cgpjax.dynamics.draws import standard_normal
from cgpjax.dynamics.narx.equations import Gain, Narx, run
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.uncertainty import Moments
from cgpjax.optim.keys import KeyBits, from_bits, key_bits
from cgpjax.runtime.buckets import bucketed
from cgpjax.runtime.programs import program

Pasts = Float[Array, "members lags m"]  # the outputs from which each member starts


class Committee(NamedTuple):
    """Every array has one member on each index of its leading axis."""

    members: Narx
    variance_factor: Float[AnyArray, "members m*M m*M"]  # C: the GP's variance falls by |C k|^2
    shares: Float[AnyArray, "members"]

    def run(
        self, record: Record, gain: Gain, pasts: Pasts | None = None
    ) -> tuple[Float[Array, "T m"], Float[Array, "members T n"]]:
        """Return the average run, and each member's regressor vectors."""
        runs = jax.vmap(run, (0, None, None, 0))(self.members, record, gain, pasts)
        readings = jax.vmap(Narx.readings)(self.members, runs.predicted)
        return jnp.tensordot(self.shares, readings, 1), runs.regressors


class PathNoise(NamedTuple):
    """What makes one path of a member differ from another. The variances are in scaled units."""

    gp_share: Float[AnyArray, ""]  # of the GP's own variance, that is used
    drift: Float[AnyArray, "m"]  # a disturbance of every step, the same all along a path
    process: Float[AnyArray, "m"]  # white noise that is fed back
    sensor: Float[AnyArray, "m"]  # white noise that is not


class SamplePaths(NamedTuple):
    """The `Uncertainty` of a committee.

    Records and horizons are padded at their ends, so that similar lengths share a program. That
    changes neither the earlier rows nor their random draws.
    """

    committee: Committee
    noise: PathNoise

    @property
    def least_variance(self) -> Float[np.ndarray, "m"]:
        return np.asarray(self.noise.process + self.noise.sensor)

    def free_run(self, record: Record, known: int, paths: int, key: KeyBits) -> Moments:
        mean, variance = _free_run(paths, self, self._padded(record), key)
        return mean[: len(record.y)], variance[: len(record.y)]

    def ahead(self, record: Record, steps: int, paths: int, key: KeyBits) -> Moments:
        window = power_of_two(steps, least=1)
        mean, variance = _ahead(paths, window, self, self._padded(record), steps, key)
        return mean[: len(record.y)], variance[: len(record.y)]

    def sample(
        self, record: Record, known: int, count: int, key: KeyBits
    ) -> Float[np.ndarray, "count T m"]:
        path_key, sensor_key = map(key_bits, jax.random.split(from_bits(key)))
        outputs = _sample(count, self, self._padded(record), path_key)[:, : len(record.y)]
        return outputs + np.sqrt(self.noise.sensor) * standard_normal(sensor_key, outputs.shape)

    def _padded(self, record: Record) -> Record:
        arranged = self.committee.members.lags.arrange(record)
        return arranged.take(bucketed(np.arange(len(record.y))))


class _DrawnPaths(NamedTuple):
    mean: Float[Array, "T m"]  # the committee's average run
    paths: Float[Array, "count T m"]  # before each step's own process noise
    process_noise: Float[Array, "count T m"]


@program(static=1)
def _free_run(count: int, model: SamplePaths, record: Record, key: KeyBits) -> tuple[Array, Array]:
    return _moments(model, _draw(model, record, 1.0, from_bits(key), count))


@program(static=1)
def _sample(count: int, model: SamplePaths, record: Record, key: KeyBits) -> Array:
    drawn = _draw(model, record, 1.0, from_bits(key), count)
    return drawn.paths + drawn.process_noise


@program(static=2)
def _ahead(
    count: int, window: int, model: SamplePaths, record: Record, steps: int, key: KeyBits
) -> tuple[Array, Array]:
    """Return the moments of each row, at step `steps` of a free run of `window` rows."""
    length, m = record.y.shape
    depth = max(model.committee.members.lags.y)
    _, regressors = model.committee.run(record, 1.0)
    pasts = regressors[..., : depth * m].reshape(-1, length, depth, m)

    def predict_row(row: Int[Array, ""]) -> tuple[Array, Array]:
        rows = jnp.clip(row - (steps - 1) + jnp.arange(window), 0, length - 1)
        drawn = _draw(model, record.take(rows), 0.0, from_bits(key), count, pasts[:, rows[0]])
        mean, variance = _moments(model, drawn)
        return mean[steps - 1], variance[steps - 1]

    return lax.map(predict_row, jnp.arange(length))


def _moments(model: SamplePaths, drawn: _DrawnPaths) -> tuple[Array, Array]:
    """Return the average run, and the mean squared distance of a new measurement from it."""
    among_paths = jnp.mean((drawn.paths - drawn.mean[None]) ** 2, axis=0)
    return drawn.mean, among_paths + (model.noise.process + model.noise.sensor)[None]


def _draw(
    model: SamplePaths,
    record: Record,
    gain: Gain,
    key: PRNGKeyArray,
    count: int,
    pasts: Pasts | None = None,
) -> _DrawnPaths:
    """Draw paths, each of which follows one member.

    A path keeps one draw of the GP's error, whose size grows away from the data.
    """
    committee, noise = model
    mean, regressors = committee.run(record, gain, pasts)
    gp_variances = lax.map(
        lambda member: _gp_variance(*member),
        (committee.members, committee.variance_factor, regressors),
    )
    disturbance_stds = jnp.sqrt(noise.drift[None, None] + noise.gp_share * gp_variances)

    def draw_path(member: Int[Array, ""], key: PRNGKeyArray) -> tuple[Array, Array]:
        narx, past = jax.tree.map(lambda leaf: leaf[member], (committee.members, pasts))
        lasting_key, white_key = jax.random.split(key)
        lasting = disturbance_stds[member] * jax.random.normal(lasting_key, (1, mean.shape[1]))
        white = jax.random.normal(white_key, mean.shape) * jnp.sqrt(noise.process)[None]
        predicted = run(narx, record, gain, past, lasting + white).predicted
        return narx.readings(predicted - white), white

    # Systematic sampling gives each member its share of the paths.
    keys = jax.random.split(key, count + 1)
    quantiles = (jnp.arange(count) + jax.random.uniform(keys[0])) / count
    members = jnp.searchsorted(jnp.cumsum(committee.shares)[:-1], quantiles, method="compare_all")
    paths, process_noise = jax.vmap(draw_path)(members, keys[1:])
    return _DrawnPaths(mean, paths, process_noise)


def _gp_variance(
    narx: Narx, variance_factor: Float[Array, "m*M m*M"], regressors: Float[Array, "T n"]
) -> Float[Array, "T m"]:
    def explained(x: Float[Array, "n"]) -> Float[Array, "m"]:
        return jnp.sum((narx.cross(x @ narx.projection) @ variance_factor.T) ** 2, axis=1)

    prior = jnp.einsum("ddc->d", narx.gaussians.amplitude)
    return jnp.maximum(prior[None] - lax.map(explained, regressors, batch_size=512), 0)
