"""The one-step map of a NARX model and its simulation, as pure functions."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.folds import LEAST_MSE
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.member import Belief, describe_range
from cgpjax.dynamics.records import Record
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.prepare.limits import Limits, no_limits, saturate
from cgpjax.scoring.scores import mean_square
from cgpjax.storage import archive

_FAR = 1e50  # a diverging run stays here, so that its error is huge but finite
_SQUARINGS = 24  # of a matrix whose spectral radius is wanted
_ONE_STEP_WEIGHT = 0.05  # in the fitness, where it only breaks near ties
Gain = Float[AnyArray, "*T"] | float  # 1 for one-step prediction, and 0 for a free run
PastOutputs = Float[Array, "lags m"]  # the newest first

# The entry of a file that holds each field.
_ENTRIES = {
    "linear": "linear",
    "projection": "view",
    "inducing": "anchors",
    "alpha": "alpha",
    "limits": "limits",
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Narx:
    """y(t) = x^T linear + K(x^T projection, inducing) alpha, for the regressor vector x.

    K is a convolved covariance, between each output and every output at the M inducing points. It
    vanishes away from them, which leaves the linear part. As a `Member`, its state is the past
    outputs and then the past inputs.
    """

    kind: ClassVar[str] = "narx"

    lags: Lags = field(metadata={"static": True})
    linear: Float[AnyArray, "n m"]
    projection: Float[AnyArray, "n k"]
    inducing: Float[AnyArray, "M k"]
    gaussians: Gaussians
    alpha: Float[AnyArray, "m*M"]
    limits: Limits  # what is fed back does not saturate

    @classmethod
    def arx(cls, lags: Lags, linear: Float[AnyArray, "n m"], limits: Limits | None = None) -> Self:
        """Return the model that has no GP."""
        n, m = linear.shape
        return cls(
            lags=lags,
            linear=linear,
            projection=np.zeros((n, 0)),
            inducing=np.zeros((0, 0)),
            gaussians=Gaussians(np.zeros((m, m, 0)), np.zeros((m, m, 0, 0))),
            alpha=np.zeros(0),
            limits=no_limits(m) if limits is None else limits,
        )

    def cross(self, point: Float[AnyArray, "k"]) -> Float[AnyArray, "m m*M"]:
        """Return the covariance between the outputs at a point and at the inducing points."""
        blocks = self.gaussians.at((point[:, None] - self.inducing.T) ** 2)
        return blocks.reshape(len(blocks), len(self.alpha))

    def step(self, x: Float[Array, "n"]) -> Float[Array, "m"]:
        return x @ self.linear + self.cross(x @ self.projection) @ self.alpha

    def readings(self, predicted: Float[Array, "T m"]) -> Float[Array, "T m"]:
        return saturate(predicted, self.limits[:, None])

    def at_rest(self) -> PastOutputs:
        return jnp.zeros((max(self.lags.y), self.linear.shape[1]))

    def spectral_radius(self) -> Scalar:
        """Return the size of the linear part's largest pole.

        By Gelfand's formula it is the limit of |A^k|^(1/k), for the companion matrix A.
        """
        m = self.linear.shape[1]
        size = self.at_rest().size
        companion = jnp.eye(size, k=-m).at[:m].set(self.linear[:size].T)

        def square(matrix: Array, _: None) -> tuple[Array, Scalar]:
            norm = jnp.abs(matrix).max() + 1e-300
            return (matrix / norm) @ (matrix / norm), jnp.log(norm)

        _, log_norms = lax.scan(square, lax.stop_gradient(companion), length=_SQUARINGS)
        return jnp.exp(log_norms @ 0.5 ** jnp.arange(_SQUARINGS))

    def initial_belief(self, row: Record) -> Belief:
        _, input_lags = self.lags.taps
        past_outputs = jnp.tile(row.y, max(self.lags.y))
        past_inputs = jnp.tile(row.u, input_lags.max())
        return Belief(jnp.concatenate([past_outputs, past_inputs]))

    def observe(self, belief: Belief, row: Record) -> Belief:
        predicted = self._predict(belief.state, row.u)
        fed_back = jnp.where(row.seen | row.given[None], row.y, predicted)
        return Belief(self._shift(belief.state, row.u, fed_back))

    def advance(
        self, state: Float[AnyArray, "states"], u: Float[AnyArray, "p"]
    ) -> tuple[Float[Array, "states"], Float[Array, "m"]]:
        predicted = self._predict(state, u)
        return self._shift(state, u, predicted), saturate(predicted, self.limits)

    def describe_size(self) -> list[str]:
        phrases = [f"y lags {describe_range(self.lags.y)}", f"u lags {describe_range(self.lags.u)}"]
        if count := self.inducing.shape[-2]:
            phrases.append(f"inducing points {count}")
        return phrases

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        arrays = {entry: getattr(self, name) for name, entry in _ENTRIES.items()}
        return {"lags": self.lags._asdict()}, arrays | archive.flatten("gaussians", self.gaussians)

    @classmethod
    def unpack(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        return cls(
            lags=Lags(*(tuple(header["lags"][name]) for name in Lags._fields)),
            gaussians=archive.gather("gaussians", Gaussians, arrays),
            **{name: arrays[entry] for name, entry in _ENTRIES.items()},
        )

    def _predict(self, state: AnyArray, u: AnyArray) -> Float[Array, "m"]:
        past_outputs, past_inputs = jnp.split(state, [self.at_rest().size])
        channel, lag = self.lags.taps
        taps = jnp.concatenate([u, past_inputs])[lag * len(u) + channel]
        x = jnp.concatenate([past_outputs, taps, jnp.ones(1)])
        return saturate(self.step(x), (-_FAR, _FAR))

    def _shift(self, state: AnyArray, u: AnyArray, y: AnyArray) -> Float[Array, "states"]:
        """Return the state with this row's values as its newest, and without its oldest."""
        past_outputs, past_inputs = jnp.split(state, [self.at_rest().size])
        inputs = jnp.concatenate([u, past_inputs])
        return jnp.concatenate([y, past_outputs[: -len(y)], inputs[: len(past_inputs)]])


class NarxRun(NamedTuple):
    predicted: Float[Array, "T m"]  # before saturation
    regressors: Float[Array, "T n"]
    past: PastOutputs  # from which a later run can go on


def correction(record: Record, gain: Gain) -> Float[Array, "T m"]:
    """Return how far each fed-back value moves from the prediction to the measurement."""
    gain = jnp.broadcast_to(gain, record.given.shape)
    return jnp.where(record.given[:, None], 1.0, gain[:, None] * record.seen)


def run(
    narx: Narx,
    record: Record,
    gain: Gain,
    past: PastOutputs | None = None,
    disturbance: Float[Array, "T m"] | None = None,
) -> NarxRun:
    """Run the model over a record that its lags have arranged.

    What is fed back is (1 - gain) prediction + gain measurement. A gap is always filled by the
    prediction. Any disturbance is added to each prediction.
    """

    def advance(past: Array, row: tuple[AnyArray, ...]) -> tuple[Array, tuple[Array, ...]]:
        inputs, y, share, disturbance = row
        x = jnp.concatenate([past.ravel(), inputs])
        predicted = saturate(narx.step(x) + disturbance, (-_FAR, _FAR))
        fed_back = (1 - share) * predicted + share * y
        return jnp.concatenate([fed_back[None], past[:-1]]), (predicted, x)

    if disturbance is None:
        disturbance = jnp.zeros(record.y.shape)
    rows: tuple[AnyArray, ...] = record.u, record.y, correction(record, gain), disturbance
    start = narx.at_rest() if past is None else past
    end, by_row = lax.scan(advance, start, rows)
    predicted, regressors = by_row
    return NarxRun(predicted, regressors, end)


def held_back_runs(narx: Narx, record: Record, free: Bool[AnyArray, "T"]) -> Float[Array, "2 T m"]:
    """Return a free run over the marked rows, and their one-step predictions; zero elsewhere."""
    gains = jnp.stack([1.0 - free, jnp.ones(len(free))])
    runs = jax.vmap(lambda gain: narx.readings(run(narx, record, gain).predicted))(gains)
    return jnp.where(free[:, None], runs, 0)


def log_mse(
    predicted: Float[Array, "T m"], record: Record, rows: Bool[AnyArray, "T"]
) -> Float[Array, "m"]:
    """Return the log MSE of each output over the marked rows."""
    counted = record.counted & rows[:, None]
    return jnp.log(mean_square(predicted - record.y, counted) + LEAST_MSE)


def fitness(runs: Float[Array, "2 T m"], record: Record, free: Bool[AnyArray, "T"]) -> Scalar:
    """Return the log MSE of one fold's free run, plus a little of its one-step log MSE."""
    scores = jax.vmap(log_mse, (0, None, None))(runs, record, free)
    return scores.mean(axis=1) @ jnp.array([1, _ONE_STEP_WEIGHT])
