"""A record's cross-spectra on an even grid, and the cycles that stand out in them."""

from typing import NamedTuple

import numpy as np
import scipy

from cgpjax.prepare.scaling import correlation
from cgpjax.times.gaps import interpolate

_SLOTS_PER_ROW = 4  # about the most, so that bursts of readings do not make a huge, empty grid
_NO_OUTAGE = 0.95  # of the steps
_TAPER = 0.15  # share of the record that fades in and out, or its ends would leak into every band
_BANDS, _BANDS_PER_CYCLE = 40, 14
_LEAST_REPEATS = 3  # of a cycle in the record
_LEAST_PEAK = 2.5  # over the spectrum on both sides; the knee of a red spectrum stays below this
_LEAST_GAIN = 12.0  # nats; noise alone seldom reaches it


class Bands(NamedTuple):
    """The periodogram, averaged over bands of frequency."""

    angle: np.ndarray  # (B,) radians per step
    counts: np.ndarray  # (B,) frequencies in each; zero for padding
    power: np.ndarray  # (B, m, m) complex


class Peak(NamedTuple):
    angle: float
    width: float


def usual_step(times: np.ndarray) -> float:
    """The spacing of an even grid that suits sorted `times`."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    usual = np.median(steps)
    near = steps[np.abs(steps - usual) < usual / 2]  # their mean undoes rounded time stamps
    span = np.minimum(steps, np.quantile(steps, _NO_OUTAGE, method="lower")).sum()
    return max(near.mean() if len(near) else usual, span / (_SLOTS_PER_ROW * len(times)))


def slots(times: np.ndarray) -> np.ndarray:
    """The nearest whole times, with any outages shortened until the grid is of a fair size."""
    steps = np.diff(np.rint(times), prepend=np.rint(times[0]))
    while steps.sum() > (_SLOTS_PER_ROW + 1) * len(times):
        steps = np.minimum(steps, steps.max() // 2)
    return np.cumsum(steps).astype(int)


def on_grid(times: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Each reading in its slot. Of several in one, the last stays."""
    places = slots(times)
    grid = np.full((places[-1] + 1, Y.shape[1]), np.nan)
    for d, seen in enumerate(~np.isnan(Y.T)):
        grid[places[seen], d] = Y[seen, d]
    return grid


def first_fill(grid: np.ndarray) -> np.ndarray:
    """A rough fill: each output's regression on the others, plus a residual across the gap.

    A straight residual would have too little power, so its known part is replayed on top.
    """
    (rows, m), every, seen = grid.shape, np.arange(len(grid)), ~np.isnan(grid)
    filled, replayed = interpolate(grid), np.zeros(grid.shape)
    for d in np.tile(np.flatnonzero(~seen.all(axis=0)), 2):
        others = np.column_stack([np.delete(filled, d, axis=1), np.ones(rows)])
        known, y = others[seen[:, d]], grid[seen[:, d], d]
        line = others @ np.linalg.solve(known.T @ known + m * np.eye(m), known.T @ y)
        residual, at = y - line[seen[:, d]], every[seen[:, d]]
        filled[:, d] = line + np.interp(every, at, residual)
        replay = np.roll(np.resize(np.append(residual, residual[::-1]), rows), rows * d // m)
        replayed[:, d] = replay - np.interp(every, at, replay[at])
    return np.where(seen, grid, filled + replayed)


def bands(complete: np.ndarray, peaks: list[Peak], half: int | None = None) -> Bands:
    """From (draws, T, m) records with no gaps. Bands narrow towards zero and towards each peak.

    A `half` of 0 or 1 takes every second frequency.
    """
    _, rows, m = complete.shape
    angle, waves = _waves(complete)
    if half is not None:
        angle, waves = angle[half::2], waves[:, half::2]
    resolution, size = 2 * np.pi / rows, _BANDS + _BANDS_PER_CYCLE * len(peaks)
    density = 1 / angle + 0.7
    for peak in peaks:
        density += 0.5 / (np.abs(angle - peak.angle) + max(resolution, peak.width / 4))
    edges = np.searchsorted(np.cumsum(density), np.linspace(0, density.sum(), size + 1)[1:-1])
    found = Bands(np.ones(size), np.zeros(size), np.zeros((size, m, m), complex))
    for b, part in enumerate(filter(len, np.split(np.arange(len(angle)), edges))):
        inside = waves[:, part].reshape(-1, m)
        found.angle[b], found.counts[b] = angle[part].mean(), len(part)
        found.power[b] = inside.T @ inside.conj() / len(inside)
    return found


def find_cycles(complete: np.ndarray, most: int) -> list[Peak]:
    """The strongest peaks of any width, from a (T, m) record with no gaps."""
    angle, (waves,) = _waves(complete[None])
    if len(angle) < 3 * _LEAST_REPEATS:
        return []
    power = np.abs(waves) ** 2 + 1e-12
    ratio, harmonic = power / _background(power), np.arange(1, len(angle) + 1)
    # Outputs that move together show one chance peak many times over.
    echoes = np.sum(np.abs(_coherence(waves * np.sqrt(ratio / power))) ** 2) / waves.shape[1]
    candidates = []
    for width in 3 ** np.arange(int(np.log(len(angle) / 3) / np.log(3)) + 1):
        height = scipy.ndimage.uniform_filter1d(ratio, width, axis=0)
        height = np.where(height > _LEAST_PEAK, height, 1)
        each = width * (height - 1 - np.log(height))
        gain = np.maximum(each.max(axis=1), (each.sum(axis=1) - 2 * len(each.T)) / max(echoes, 1))
        gain[harmonic < np.maximum(_LEAST_REPEATS, 2 * width)] = 0
        candidates.append((gain, np.full(len(angle), width), harmonic))
    gain, widths, place = map(np.concatenate, zip(*candidates, strict=True))
    peaks: list[Peak] = []
    while len(peaks) < most and gain.max() > _LEAST_GAIN + np.log(power.size) / 2:
        best = gain.argmax()
        peaks.append(Peak(angle[place[best] - 1], angle[0] * widths[best]))
        reach = 0.75 * (widths + widths[best]) + 0.12 * place[best]
        gain[np.abs(place - place[best]) <= reach] = 0
    return peaks


def _waves(complete: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positive frequencies, and the tapered transform there, whose square is the power."""
    rows = complete.shape[1]
    from_end = np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER * rows / 2), 1)) ** 2
    centred = complete - np.average(complete, axis=1, weights=taper, keepdims=True)
    waves = np.fft.rfft(centred * taper[:, None], axis=1)[:, 1:] / np.linalg.norm(taper)
    return 2 * np.pi * np.arange(1, waves.shape[1] + 1) / rows, waves


def _background(power: np.ndarray) -> np.ndarray:
    """The spectrum without its peaks: the geometric mean of medians to the left and the right."""
    count = len(power)
    knots = np.unique(np.geomspace(1, count, 40).round().astype(int))
    levels = []
    for k in knots:
        sides = power[int(0.55 * k) - (k > 3) : max(int(0.9 * k), 1)], power[k : int(1.7 * k) + 3]
        levels.append(np.mean([np.log(np.median(s, axis=0)) for s in sides if len(s)], axis=0))
    places = np.log(np.arange(1, count + 1))
    smooth = np.column_stack([np.interp(places, np.log(knots), d) for d in np.transpose(levels)])
    return np.exp(smooth) / np.log(2)  # an exponential's mean over its median


def _coherence(waves: np.ndarray) -> np.ndarray:
    """The outputs' coherence over all frequencies, each frequency counting alike."""
    unit = waves / np.maximum(np.linalg.norm(waves, axis=1, keepdims=True), 1e-300)
    return correlation(unit.T @ unit.conj())
