"""The cross-spectra of a record on an even grid, and the cycles that stand out in them.

Frequencies are angles, in radians for each step. Harmonic k is the frequency that repeats k times
in the record.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Complex, Float

from cgpjax.prepare.scaling import correlation

_TAPER = 0.15  # share of the record that fades in and out, or its ends would leak into every band
_BANDS, _BANDS_PER_CYCLE = 40, 14
_EVEN_DENSITY = 0.7  # of the bands, on top of 1 / angle, so that high frequencies get some too
_PEAK_DENSITY = 0.5  # of the bands near a peak, over their density as near to zero

_LEAST_REPEATS = 3  # of a cycle in the record
_LEAST_PEAK = 2.5  # over the spectrum on both sides; the knee of a red spectrum stays below this
_LEAST_GAIN = 12.0  # nats; noise alone seldom reaches it
_COST_PER_OUTPUT = 2  # nats, when the outputs' gains are added up
_WIDTH_RATIO = 3  # between the widths of peak that are tried
_APART_BY_WIDTHS = 0.75  # of their summed widths, by which two peaks are apart
_APART_BY_FREQUENCY = 0.12  # and further by this share of the stronger one's frequency
_KNOTS = 40  # at which the background is measured
LEAST_POWER = 1e-12  # is added to a spectrum, so that it has a logarithm


class SpectralBands(NamedTuple):
    """The periodogram, averaged over B bands of frequency."""

    angle: Float[np.ndarray, "B"]
    counts: Float[np.ndarray, "B"]  # of the frequencies in each; zero for padding
    power: Complex[np.ndarray, "B m m"]


class Peak(NamedTuple):
    angle: float
    width: float


def bands(
    complete: Float[np.ndarray, "draws T m"], peaks: list[Peak], half: int | None = None
) -> SpectralBands:
    """Average the periodograms of records with no gaps. Bands narrow towards zero and each peak.

    A `half` of 0 or 1 takes every second frequency.
    """
    _, rows, m = complete.shape
    angle, coefficients = _fourier(complete)
    if half is not None:
        angle, coefficients = angle[half::2], coefficients[:, half::2]

    resolution = 2 * np.pi / rows
    density = 1 / angle + _EVEN_DENSITY
    for peak in peaks:
        distance = np.abs(angle - peak.angle) + max(resolution, peak.width / 4)
        density += _PEAK_DENSITY / distance
    count = _BANDS + _BANDS_PER_CYCLE * len(peaks)
    equal_shares = np.linspace(0, density.sum(), count + 1)[1:-1]
    edges = np.searchsorted(np.cumsum(density), equal_shares)
    groups = [group for group in np.split(np.arange(len(angle)), edges) if len(group)]

    found = SpectralBands(np.ones(count), np.zeros(count), np.zeros((count, m, m), complex))
    for band, group in enumerate(groups):
        inside = coefficients[:, group].reshape(-1, m)
        found.angle[band] = angle[group].mean()
        found.counts[band] = len(group)
        found.power[band] = inside.T @ inside.conj() / len(inside)
    return found


def find_cycles(complete: Float[np.ndarray, "T m"], most: int) -> list[Peak]:
    """Return the strongest peaks of any width in the spectra of a record with no gaps."""
    angle, (coefficients,) = _fourier(complete[None])
    if len(angle) < 3 * _LEAST_REPEATS:
        return []
    power = np.abs(coefficients) ** 2 + LEAST_POWER
    over_background = power / _background(power)
    redundancy = _redundancy(coefficients * np.sqrt(over_background / power))

    # The table of gains has a row for each width, in harmonics, and a column for each harmonic.
    widest = int(np.log(len(angle) / 3) / np.log(_WIDTH_RATIO))
    widths = _WIDTH_RATIO ** np.arange(widest + 1)
    harmonics = np.arange(1, len(angle) + 1)
    gains = np.array([_peak_gains(over_background, int(width), redundancy) for width in widths])
    gains[harmonics < np.maximum(_LEAST_REPEATS, 2 * widths[:, None])] = 0

    least_gain = _LEAST_GAIN + np.log(power.size) / 2  # more places give chance more tries
    peaks: list[Peak] = []
    while len(peaks) < most and gains.max() > least_gain:
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        width, harmonic = widths[row], harmonics[column]
        peaks.append(Peak(angle[column], angle[0] * width))
        reach = _APART_BY_WIDTHS * (widths[:, None] + width) + _APART_BY_FREQUENCY * harmonic
        gains[np.abs(harmonics - harmonic) <= reach] = 0
    return peaks


def _peak_gains(
    over_background: Float[np.ndarray, "F m"], width: int, redundancy: float
) -> Float[np.ndarray, "F"]:
    """Return the gain in log likelihood from a peak at each frequency, in one output or in all.

    Raising the spectrum to the mean h of w exponential values of power gains w (h - 1 - log h).
    """
    height = scipy.ndimage.uniform_filter1d(over_background, width, axis=0)
    height = np.where(height > _LEAST_PEAK, height, 1)
    by_output = width * (height - 1 - np.log(height))
    outputs = by_output.shape[1]
    together = (by_output.sum(axis=1) - _COST_PER_OUTPUT * outputs) / max(redundancy, 1)
    return np.maximum(by_output.max(axis=1), together)


def _fourier(
    complete: Float[np.ndarray, "draws T m"],
) -> tuple[Float[np.ndarray, "F"], Complex[np.ndarray, "draws F m"]]:
    """Return the positive frequencies, and the tapered transform, whose square is the power."""
    rows = complete.shape[1]
    from_end = np.minimum(np.arange(rows), np.arange(rows)[::-1]) + 0.5
    faded_rows = _TAPER * rows / 2
    taper = np.sin(np.pi / 2 * np.minimum(from_end / faded_rows, 1)) ** 2
    centred = complete - np.average(complete, axis=1, weights=taper, keepdims=True)
    coefficients = np.fft.rfft(centred * taper[:, None], axis=1)[:, 1:] / np.linalg.norm(taper)
    harmonics = np.arange(1, coefficients.shape[1] + 1)
    return 2 * np.pi * harmonics / rows, coefficients


def _background(power: Float[np.ndarray, "F m"]) -> Float[np.ndarray, "F m"]:
    """Return the spectrum without its peaks, interpolated between knots on log-log axes."""
    count = len(power)
    knots = np.unique(np.geomspace(1, count, _KNOTS).round().astype(int))
    at_knots = np.array([_log_median_around(power, knot) for knot in knots])
    log_harmonics = np.log(np.arange(1, count + 1))
    log_medians = [np.interp(log_harmonics, np.log(knots), output) for output in at_knots.T]
    return np.exp(np.column_stack(log_medians)) / np.log(2)  # an exponential's mean over its median


def _log_median_around(power: Float[np.ndarray, "F m"], harmonic: int) -> Float[np.ndarray, "m"]:
    """Average the logarithms of the median power below a harmonic and of that above it.

    The two sides reach about equally far on a log scale, so a power law's slope cancels.
    """
    lowest = int(0.55 * harmonic)
    if harmonic > 3:
        lowest -= 1  # harmonic k is in row k - 1; the first few have no row to spare
    below = power[lowest : max(int(0.9 * harmonic), 1)]
    above = power[harmonic : int(1.7 * harmonic) + 3]
    log_medians = [np.log(np.median(side, axis=0)) for side in (below, above) if len(side)]
    return np.mean(log_medians, axis=0)


def _redundancy(whitened: Complex[np.ndarray, "F m"]) -> float:
    """Return how many times over the outputs show one chance peak: from 1, or m if all are alike.

    It comes from their coherence over all frequencies, each frequency counting alike.
    """
    unit = whitened / np.maximum(np.linalg.norm(whitened, axis=1, keepdims=True), 1e-300)
    coherence = correlation(unit.T @ unit.conj())
    return np.sum(np.abs(coherence) ** 2) / len(coherence)
