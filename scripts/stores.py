"""Plants with a store, which is a slow integrating state under a static curve, and one that drifts.

Each is tested on another kind of input than it is trained on, and every experiment starts at rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.signal import lfilter

Series = Float[np.ndarray, "T"]
Columns = Float[np.ndarray, "T _"]
Parameters = Float[np.ndarray, "_"]
Equations = Callable[[Parameters, float, Columns], Columns]  # of parameters, first content and u


class Experiment(NamedTuple):
    start: float  # the store's content at the first row, as a share of its capacity
    u: Columns
    y: Columns


class StorePlant(NamedTuple):
    equations: Equations
    parameters: Parameters
    training: list[Experiment]
    test: Experiment


def battery(parameters: Parameters, start: float, u: Columns) -> Columns:
    """Return a cell's voltage, from its open-circuit curve, a resistance and two RC lags."""
    capacity, level, slope, bend, knee, sharpness, r0, r1, rows1, r2, rows2 = parameters
    current = u[:, 0]
    charge = start - _total(current) / capacity
    open_circuit = level + slope * charge + bend * charge**4 - knee * np.exp(-sharpness * charge)
    drop = r0 * current + r1 * _lag(current, rows1) + r2 * _lag(current, rows2)
    return (open_circuit - drop)[:, None]


def odd_tank(parameters: Parameters, start: float, u: Columns) -> Columns:
    """Return the level in a tank with a neck, which has a lagging feed and a pumped outflow."""
    capacity, pump, feed_rows, height, neck, place, width = parameters
    volume = start + _total(_lag(u[:, 0], feed_rows) - pump * u[:, 1]) / capacity
    return (height * volume + neck * np.tanh((volume - place) / width))[:, None]


def drained_tank(parameters: Parameters, start: float, u: Columns) -> Columns:
    """Return the level in a horn-shaped tank, which drains as the root of that level."""
    capacity, drain, power, height = parameters
    volume = start
    levels = np.empty(len(u))
    for row, inflow in enumerate(u[:, 0].tolist()):
        levels[row] = level = max(volume, 1e-9) ** power
        volume += (inflow - drain * level**0.5) / capacity
    return height * levels[:, None]


def heat_store(parameters: Parameters, start: float, u: Columns) -> Columns:
    """Return the temperatures in a store that melts, and at its heater. It loses heat to a room."""
    capacity, loss, rise, plateau, place, width, resistance, heater_rows = parameters
    heat = start
    core = np.empty(len(u))
    for row, power in enumerate(u[:, 0].tolist()):
        core[row] = above_room = rise * heat - plateau * np.tanh((heat - place) / width)
        heat += (power - loss * above_room) / capacity
    return 20 + np.column_stack([core, core + resistance * _lag(u[:, 0], heater_rows)])


def pulsed_battery(seed: int, rows: int = 3000, pulses: int = 12) -> StorePlant:
    """Train on one discharge in pulses, and test on a drive cycle."""
    random = np.random.default_rng(seed)
    phase = np.arange(rows) * pulses / rows % 1
    pulsed = 2.4 * (phase > 0.6)
    drive = 1 + 1.2 * _smooth_noise(random, rows * 4 // 5, 8)
    runs = [(0.98, pulsed), (0.92, drive * 1.08 / drive.mean())]
    return _measured(battery, _cell(rows), runs, 0.002, random)


def long_battery(seed: int) -> StorePlant:
    """Train on a discharge of 30,000 rows in sixty pulses."""
    return pulsed_battery(seed, rows=30_000, pulses=60)


def cycled_battery(seed: int) -> StorePlant:
    """Train on three experiments that charge and discharge in steps, with gaps in the voltage."""
    random = np.random.default_rng(seed)
    runs = []
    for start in 0.9, 0.5, 0.15:
        charge = _waypoints(random, start, rows=1200, hold=100, low=0.03)
        runs.append((start, -1000 * np.diff(charge) + 0.5 * _steps(random, 1200, 4)))
    runs.append((0.85, 0.45 + _smooth_noise(random, 1500, 3)))
    runs = [(start, current - _excess(current, start, 1000)) for start, current in runs]
    plant = _measured(battery, _cell(1000), runs, 0.002, random)
    for experiment in plant.training:
        experiment.y[random.random(1200) < 0.1] = np.nan
        experiment.y[500:560] = np.nan
    return plant


def pumped_tank(seed: int, rows: int = 2000) -> StorePlant:
    """Train on steps of both flows, and test on waves."""
    random = np.random.default_rng(seed)
    capacity = rows / 10
    outflow = 2 + 0.5 * _steps(random, rows, rows // 30)
    volume = _waypoints(random, 0.3, rows, hold=rows // 12, low=0.05)
    stepped = np.column_stack([0.8 * outflow + capacity * np.diff(volume), outflow])
    turns = 2 * np.pi * np.arange(rows) / rows
    waves = np.column_stack([1.6 + 0.4 * np.sin(2 * turns), 2 + 0.5 * np.sin(17 * turns)])
    parameters = [capacity, 0.8, 4, 1, 0.3, 0.6, 0.08]
    return _measured(odd_tank, parameters, [(0.3, stepped), (0.25, waves)], 0.005, random)


def short_tank(seed: int) -> StorePlant:
    return pumped_tank(seed, rows=480)


def draining_tank(seed: int) -> StorePlant:
    """Train on long steps of the inflow, and test on a wave with noise."""
    random = np.random.default_rng(seed)
    stepped = np.repeat([*random.permutation(np.linspace(0.6, 1.1, 13)), 1.3, 0.4], 200)
    wave = 0.75 + 0.4 * np.sin(np.arange(2000) / 120) + 0.1 * _smooth_noise(random, 2000, 5)
    runs = [(0.05, stepped), (0.4, wave)]
    return _measured(drained_tank, [400, 1, 0.4, 2], runs, 0.005, random)


def melting_store(seed: int) -> StorePlant:
    """Train on steps that charge and discharge the store, and test on a wave with noise."""
    random = np.random.default_rng(seed)
    heat = _waypoints(random, 0.1, rows=3000, hold=250, low=0.0)
    stepped = 0.17 + 300 * np.diff(heat) + 0.2 * _steps(random, 3000, 30)
    wave = 0.2 + 0.6 * np.sin(np.arange(2000) / 160) + 0.2 * _smooth_noise(random, 2000, 5)
    parameters = [300, 0.004, 80, 14, 0.5, 0.18, 5, 10]
    return _measured(heat_store, parameters, [(0.1, stepped), (0.1, wave)], 0.1, random)


def drifting_gain(seed: int, rows: int = 1500, rise: float = 0.5) -> tuple[Columns, Columns]:
    """Return u and y of a plant whose gain rises by this share over `rows`, and half as far on."""
    random = np.random.default_rng(seed)
    u = 0.5 + _steps(random, rows * 3 // 2, 8)
    gain = 1 + rise * np.arange(len(u)) / rows
    y = lfilter([0, 0.1, 0.08], [1, -1.4, 0.58], gain * u) + random.normal(0, 0.03, len(u))
    return u[:, None], y[:, None]


def _cell(capacity: float) -> list[float]:
    fast_rows, slow_rows = 0.15 * capacity**0.5, 1.2 * capacity**0.5
    return [capacity, 3.45, 0.45, 0.3, 0.6, 25, 0.03, 0.015, fast_rows, 0.02, slow_rows]


def _measured(
    equations: Equations,
    parameters: Sequence[float],
    runs: Sequence[tuple[float, np.ndarray]],
    noise: float,
    random: Generator,
) -> StorePlant:
    """Measure a run from each start under its input. The last run is the test."""
    experiments = []
    for start, inputs in runs:
        u = inputs.reshape(len(inputs), -1)
        y = equations(np.array(parameters), start, u)
        experiments.append(Experiment(start, u, y + random.normal(0, noise, y.shape)))
    return StorePlant(equations, np.array(parameters), experiments[:-1], experiments[-1])


def _excess(current: Series, start: float, capacity: float) -> Series:
    """Return the part of a current that would take a cell beyond full or nearly empty."""
    charge = start - np.cumsum(current) / capacity
    return capacity * np.diff(charge.clip(0.03, 1) - charge, prepend=0)


def _total(flow: Series) -> Series:
    """Sum the flow over the rows before each row."""
    return np.cumsum(flow) - flow


def _lag(signal: Series, rows: float) -> Series:
    pole = np.exp(-1 / abs(rows))
    return lfilter([0, 1 - pole], [1, -pole], signal)


def _steps(random: Generator, rows: int, hold: int) -> Series:
    return np.repeat(random.uniform(-1, 1, rows // hold + 1), hold)[:rows]


def _smooth_noise(random: Generator, rows: int, time_constant: float) -> Series:
    noise = _lag(random.normal(size=rows), time_constant)
    return noise / noise.std()


def _waypoints(random: Generator, start: float, rows: int, hold: int, low: float) -> Series:
    """Return a path of rows + 1 values through evenly spread levels, in random order."""
    levels = random.permutation(np.linspace(low, 0.97, rows // hold))
    return np.interp(np.arange(rows + 1), hold * np.arange(len(levels) + 1), [start, *levels])
