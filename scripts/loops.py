"""Generated linear plants whose truth is known, logged under PI control or with the loop open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.random import Generator
from scipy.signal import cont2discrete, lfilter

SET_POINTS = ("steps", "steps", "ramps", "sines", "noise")
INPUT_LEVEL, _OUTPUT_LEVEL = 40.0, 70.0  # at which the plant rests
_WARM_UP = 300  # rows that are not logged, so that no log starts at rest
Valve = Callable[[np.ndarray], np.ndarray]  # the flows that the controller's outputs give


class Path(NamedTuple):
    """The transfer function from one input to one output, in powers of the delay."""

    numerator: Float[np.ndarray, "_"]
    denominator: Float[np.ndarray, "_"]
    gain: float  # for each row, if it integrates
    lags: Float[np.ndarray, "_"]  # time constants in rows, the longest first
    dead_time: int
    integrates: bool

    @classmethod
    def of(cls, gain: float, lags: list[float], dead_time: int, integrates: bool) -> "Path":
        poles = [-1 / lag for lag in lags] + [0] * integrates
        continuous = [gain / np.prod(lags)], np.poly(poles)
        (numerator,), denominator, _ = cont2discrete(continuous, 1)
        delayed = np.append(np.zeros(dead_time), numerator)
        return cls(delayed, denominator, gain, np.array(lags), dead_time, integrates)

    @property
    def states(self) -> int:
        return len(self.denominator) - 1 + self.dead_time

    def response(self, frequencies: Float[np.ndarray, "F"]) -> Complex[np.ndarray, "F"]:
        delay = np.exp(-1j * frequencies)
        return np.polyval(self.numerator[::-1], delay) / np.polyval(self.denominator[::-1], delay)


class Log(NamedTuple):
    u: Float[np.ndarray, "T p"]
    y: Float[np.ndarray, "T m"]
    paths: list[list[Path]]  # by output and then by input
    controllers: Float[np.ndarray, "2 m"] | None  # the proportional and the integral gains

    @property
    def states(self) -> int:
        """Those of a minimal realisation at most, in which an input's paths share their delay."""
        paths = [path for row in self.paths for path in row]
        delays = np.reshape([path.dead_time for path in paths], (len(self.paths), -1))
        return sum(path.states - path.dead_time for path in paths) + int(delays.max(axis=0).sum())

    def response(self, frequencies: Float[np.ndarray, "F"]) -> Complex[np.ndarray, "F m p"]:
        by_path = [[path.response(frequencies) for path in row] for row in self.paths]
        return np.moveaxis(np.array(by_path), -1, 0)

    def bandwidth(self) -> float:
        """Return the frequency at which the slowest loop follows its set point 3 dB short."""
        assert self.controllers is not None
        frequencies = np.geomspace(1e-3, np.pi, 500)
        proportional, integral = self.controllers
        controller = proportional + integral / (1 - np.exp(-1j * frequencies))[:, None]
        loop = self.response(frequencies) * controller[:, None]
        following = np.linalg.solve(np.eye(len(self.paths)) + loop, loop)
        falls_short = (np.abs(np.einsum("fdd->fd", following)) < 0.5**0.5).any(axis=1)
        return float(frequencies[falls_short.argmax()])


def closed_loop(seed: int, loops: int = 1, moving: bool = True, valve: Valve = np.asarray) -> Log:
    """Draw a plant, tune a PI controller for each loop, and log 2000 to 3000 rows."""
    random = np.random.default_rng([seed, loops])
    rows = int(random.integers(2000, 3001))
    paths = _draw_paths(random, loops)
    controllers = np.transpose([_tune(paths[d][d], random, loops) for d in range(loops)])
    kind = random.choice(SET_POINTS)
    set_points = [moving * _draw_signal(kind, rows + _WARM_UP, random) for _ in range(loops)]
    disturbances = _draw_disturbances(paths, rows + _WARM_UP, random)
    u, y = control(paths, controllers, np.transpose(set_points), disturbances, valve)
    return Log(u[_WARM_UP:] + INPUT_LEVEL, y[_WARM_UP:] + _OUTPUT_LEVEL, paths, controllers)


def open_loop(seed: int, size: int = 1, curve: str | None = None) -> Log:
    """Draw a stable plant, and log 400 to 1500 rows under inputs that ignore its outputs.

    A "hammerstein" plant has a curve before its dynamics, and a "wiener" one after them. The
    curve's slope is one at `INPUT_LEVEL`, where the paths are therefore its linearisation.
    """
    random = np.random.default_rng([seed, size, 1])
    rows = int(random.integers(400, 1501)) + _WARM_UP
    paths = _draw_paths(random, size, integrating_share=0)
    kind = random.choice(["steps", "ramps", "noise", "white"])
    u = np.transpose([_draw_signal(kind, rows, random, hold=40) for _ in range(size)])
    y = _draw_disturbances(paths, rows, random)
    bend, softness = random.uniform(-0.15, 0.15), random.uniform(1.5, 3)

    def bent(x: np.ndarray, where: str) -> np.ndarray:
        return softness * np.tanh(x / softness) + bend * x**2 if curve == where else x

    for d, k in np.ndindex(size, size):
        path = paths[d][k]
        y[:, d] += bent(
            lfilter(path.numerator, path.denominator, bent(u[:, k], "hammerstein")), "wiener"
        )
    return Log(u[_WARM_UP:] + INPUT_LEVEL, y[_WARM_UP:] + _OUTPUT_LEVEL, paths, None)


def control(
    paths: list[list[Path]],
    controllers: Float[np.ndarray, "2 m"],
    set_points: Float[np.ndarray, "T m"],
    disturbances: Float[np.ndarray, "T m"],
    valve: Valve = np.asarray,
) -> tuple[Float[np.ndarray, "T m"], Float[np.ndarray, "T m"]]:
    """Return the inputs and outputs under PI controllers that act on the same row's reading."""
    rows, m = set_points.shape
    lead = max(len(path.numerator) for row in paths for path in row)
    u, y = np.zeros((2, lead + rows, m))
    responses = np.zeros((m, m, lead + rows))
    summed_error = np.zeros(m)
    for t in range(lead, lead + rows):
        for d, k in np.ndindex(m, m):
            b, a = paths[d][k].numerator[1:], paths[d][k].denominator[1:]
            driven = b[::-1] @ valve(u[t - len(b) : t, k])
            responses[d, k, t] = driven - a[::-1] @ responses[d, k, t - len(a) : t]
        y[t] = responses[..., t].sum(axis=1) + disturbances[t - lead]
        error = set_points[t - lead] - y[t]
        summed_error += error
        u[t] = controllers[0] * error + controllers[1] * summed_error
    return u[lead:], y[lead:]


def _draw_paths(random: Generator, size: int, integrating_share: float = 0.25) -> list[list[Path]]:
    paths = []
    for d in range(size):
        integrates = random.random() < integrating_share
        order = random.integers(1, 4 if size == 1 else 3)
        longest = np.exp(random.uniform(np.log(4), np.log(30)))
        lags = list(longest * np.cumprod([1, *random.uniform(0.2, 0.7, 2)]))[: order - integrates]
        gain = random.choice([-1, 1, 1]) * random.uniform(0.7, 3) / (30 if integrates else 1)
        row = []
        for k in range(size):
            dead_time = int(random.choice([0, 0, 1, 2, 3, 5, 8, 12][: 8 if size == 1 else 6]))
            if k == d:
                row.append(Path.of(gain, lags, dead_time, integrates))
            else:
                coupling = random.choice([-1, 1]) * random.uniform(0.2, 0.5)
                row.append(Path.of(coupling, [random.uniform(6, 25)], dead_time, False))
        paths.append(row)
    return paths


def _tune(path: Path, random: Generator, loops: int) -> tuple[float, float]:
    """Tune by Skogestad's rules, with the lesser lags taken as dead time by his half rule."""
    lags = [np.inf] * path.integrates + [*path.lags, 0]
    delay = path.dead_time + 0.5 + lags[1] / 2 + sum(lags[2:])
    time_constant = lags[0] + lags[1] / 2
    slope = path.gain if path.integrates else path.gain / time_constant
    closed_loop_time = delay + loops * max(delay, 3) * random.uniform(1, 2)
    proportional = 1 / (slope * closed_loop_time)
    return proportional, proportional / min(time_constant, 4 * closed_loop_time)


def _draw_signal(
    kind: str, rows: int, random: Generator, hold: int = 120
) -> Float[np.ndarray, "T"]:
    """Draw a signal with a standard deviation of about one, which changes every `hold` rows."""
    t = np.arange(rows)
    changes = np.cumsum(random.integers(hold // 3, 5 * hold // 3, rows))
    levels = random.normal(size=rows)
    if kind == "steps":
        return levels[np.searchsorted(changes, t)]
    if kind == "ramps":
        return np.interp(t, changes / 2, levels)
    if kind == "sines":
        periods = np.geomspace(hold / 6, 5 * hold, 6) * random.uniform(0.8, 1.2, 6)
        return 0.55 * np.sin(2 * np.pi * (t[:, None] / periods + random.random(6))).sum(axis=1)
    pole = 1 - 3 / hold if kind == "noise" else 0
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], levels)


def _draw_disturbances(
    paths: list[list[Path]], rows: int, random: Generator
) -> Float[np.ndarray, "T m"]:
    """Draw coloured disturbances, some of which act on the input, and add sensor noise."""
    columns = []
    for d, row in enumerate(paths):
        pole = random.choice([0.8, 0.9, 0.95, 0.98])
        coloured = lfilter([1], [1, -pole], random.normal(size=rows))
        if random.random() < 0.3 and not row[d].integrates:
            coloured = lfilter(row[d].numerator, row[d].denominator, coloured)
        size = random.uniform(0.05, 0.3)
        sensor = random.choice([0.002, 0.01, 0.03]) * random.normal(size=rows)
        columns.append(size * coloured / coloured.std() + sensor)
    return np.transpose(columns)
