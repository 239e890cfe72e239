"""The polynomials of all the outputs as one state-space plant in innovations form.

Its states are the past values that the difference equations need, so the record shows their
usual sizes and correlations, which the Kalman filter starts from.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.boxjenkins.errors import Prediction, Regressand, Series
from cgpjax.dynamics.boxjenkins.polynomials import Polynomial, Polynomials
from cgpjax.dynamics.member import describe_range
from cgpjax.dynamics.records import lagged
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.system import System
from cgpjax.prepare.limits import Limits
from cgpjax.storage import archive

_BASIS_SIZE = 8  # of the latent GPs, of which there are none
_UNKNOWN_LEVEL = 100.0  # the prior variance of an integrator, which may start anywhere
_LEVEL_GAIN = 0.02  # of the Kalman filter on an integrator
_MOST_LEVEL_NOISE = 0.02
_JITTER = 1e-6  # of each state's variance
Row = Float[np.ndarray, "n+p+1+m"]  # a linear function of [x; u; 1; e]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BoxJenkins(Observer):
    """An `Observer` whose further states are those of a noise model."""

    kind: ClassVar[str] = "box-jenkins"

    orders: tuple[str, ...] = field(default=(), metadata={"static": True})  # for the summary

    def describe_size(self) -> list[str]:
        return list(self.orders)

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        _, arrays = super().pack()
        return {"orders": self.orders}, arrays

    @classmethod
    def unpack(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        plain = Observer.unpack(header, arrays)
        values = [getattr(plain, each.name) for each in fields(plain)]
        return cls(*values, orders=tuple(header["orders"]))  # type: ignore[misc]


class _Signal(NamedTuple):
    """A series over the record, of which the state holds the last few values."""

    values: Series
    depth: int


def realise(fits: Sequence[Prediction], data: Sequence[Regressand], limits: Limits) -> BoxJenkins:
    """Join the outputs' fits, which were made on the same rows."""
    models = [fit.model for fit in fits]
    signals = _signals(fits, data)
    equations = _Equations(signals, inputs=data[0].inputs, outputs=len(fits))
    outputs = [equations.add_output(d, model) for d, model in enumerate(models)]
    linear, noise_gain = np.hsplit(np.vstack([*equations.next_state(), *outputs]), [-len(fits)])

    innovations = np.column_stack(
        [fit.errors / np.sqrt(each.used.sum()) for fit, each in zip(fits, data, strict=True)]
    )
    noise = noise_gain @ (innovations.T @ innovations + 1e-16 * np.eye(len(fits))) @ noise_gain.T

    states = np.hstack([lagged(each.values, range(1, each.depth + 1)) for each in signals.values()])
    covariance = np.atleast_2d(np.cov(states.T))
    is_level = np.array([name[0] == "level" for name, _ in equations.states])
    covariance += np.diag(_JITTER * np.diag(covariance) + _UNKNOWN_LEVEL * is_level + 1e-16)

    levels = np.flatnonzero(is_level)
    variances = np.sum(innovations**2, axis=0)
    wander = [
        _level_noise(model) * variances[d] for d, model in enumerate(models) if model.integrates
    ]
    noise[levels, levels] += wander

    rows, width = linear.shape
    no_latents = np.zeros((rows, 0)), np.zeros((0, width)), np.zeros((0, _BASIS_SIZE))
    system = System(linear, *no_latents, np.asarray(limits))
    return BoxJenkins(system, states.mean(axis=0), covariance, noise, _describe(models))


def _level_noise(model: Polynomials) -> float:
    """Return a process noise for its integrator, as a share of the innovations' variance.

    Without one the filter would in time stop correcting the level, and miss a change of load.
    """
    slow_noise = (model.C.sum() / model.D.sum()) ** 2
    return float(min(_LEVEL_GAIN**2 * slow_noise, _MOST_LEVEL_NOISE))


Name = tuple[Hashable, ...]


def _signals(fits: Sequence[Prediction], data: Sequence[Regressand]) -> dict[Name, _Signal]:
    inputs = data[0].inputs
    depths: defaultdict[Name, int] = defaultdict(int)
    for d, fit in enumerate(fits):
        depths["innovation", d] = max(depths["innovation", d], len(fit.model.C) - 1)
        for k, path in enumerate(fit.model.paths):
            name, lag = _source(d, k, inputs)
            depths[name] = max(depths[name], lag + path.delay + len(path.B) - 1)

    signals: dict[Name, _Signal] = {
        ("input", k): _Signal(data[0].u[:, k], depths["input", k]) for k in range(inputs)
    }
    for d, (fit, own) in enumerate(zip(fits, data, strict=True)):
        model = fit.model
        noise = fit.noise()
        level = fit.disturbance - noise + model.offset * own.offset_signal(model.integrates)
        for k, (path, response) in enumerate(zip(model.paths, fit.responses, strict=True)):
            if path.integrates:
                level = level + response
                response = np.diff(response, prepend=0)
            signals["path", d, k] = _Signal(response, len(path.F) - 1)
        signals["level", d] = _Signal(level, int(model.integrates))
        signals["innovation", d] = _Signal(fit.errors, depths["innovation", d])
        signals["noise", d] = _Signal(noise, max(len(model.D) - 1, 1))  # so that there is a state
        signals["output", d] = _Signal(own.y, len(model.A) - 1)
    return signals


def _source(d: int, k: int, inputs: int) -> tuple[Name, int]:
    """Return the signal that drives path k of output d, and how many rows late it is."""
    if k < inputs:
        return ("input", k), 0
    other = k - inputs
    return ("innovation", other + (other >= d)), 1


class _Equations:
    """Each signal's present value, as a linear function of the state, inputs and innovations."""

    def __init__(self, signals: dict[Name, _Signal], inputs: int, outputs: int) -> None:
        self.states = [
            (name, lag) for name, each in signals.items() for lag in range(1, each.depth + 1)
        ]
        causes = [
            *self.states,
            *((("input", k), 0) for k in range(inputs)),
            (("one",), 0),
            *((("innovation", d), 0) for d in range(outputs)),
        ]
        self.rows: dict[tuple[Name, int], Row] = dict(zip(causes, np.eye(len(causes)), strict=True))
        self.inputs = inputs
        self.zero = np.zeros(len(causes))

    def add_output(self, d: int, model: Polynomials) -> Row:
        """Write down one output's difference equations, and return the output itself."""
        offset = model.offset * self.rows[("one",), 0]
        summed, direct = self.zero, self.zero
        for k, path in enumerate(model.paths):
            source, lag = _source(d, k, self.inputs)
            driven = self._sum(source, path.B, lag + path.delay)
            response = self._solve(("path", d, k), path.F, driven)
            if path.integrates:
                summed = summed + response
            else:
                direct = direct + response
        accumulation = np.array([1, -1] if model.integrates else [1])
        level = self._solve(("level", d), accumulation, summed + offset)
        noise = self._solve(("noise", d), model.D, self._sum(("innovation", d), model.C, 0))
        return self._solve(("output", d), model.A, direct + level + noise)

    def next_state(self) -> list[Row]:
        return [self.rows[name, lag - 1] for name, lag in self.states]

    def _sum(self, name: Name, polynomial: Polynomial, delay: int) -> Row:
        terms = [weight * self.rows[name, lag] for lag, weight in enumerate(polynomial, delay)]
        return sum(terms, self.zero)

    def _solve(self, name: Name, polynomial: Polynomial, right_side: Row) -> Row:
        """Define a signal s by `polynomial` s = `right_side`."""
        self.rows[name, 0] = right_side - self._sum(name, polynomial[1:], 1)
        return self.rows[name, 0]


def _describe(models: Sequence[Polynomials]) -> tuple[str, ...]:
    noise_orders = [max(len(model.C), len(model.D)) - 1 for model in models]
    phrases = [
        f"order {describe_range([model.order for model in models])}",
        f"noise order {describe_range(noise_orders)}",
    ]
    if any(model.integrates for model in models):
        phrases.append("integrating")
    return tuple(phrases)
