"""Growing a plant by the latent GP, or the mode, that would lower its error the most.

Training cannot find either from a random start. So many are scored at once, each by the gain in
least squares that it offers beyond what the present parameters could do.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.sensitivity import Probes, latent_slopes
from cgpjax.dynamics.statespace.train import Effort, Fit, Point, Problem, free_entries

TRIED = 20  # projections, and poles
COARSE = 6  # basis functions of a GP while it is scored
_MOST_COLUMNS = 300  # of probes in one pass over the record


class Offer(NamedTuple):
    gain: float  # the share of the squared error that it should remove
    fit: Fit


def cost(fit: Fit, problem: Problem) -> float:
    """The effort of one offer of a GP."""
    passes = TRIED * COARSE * len(fit.system.linear) / _MOST_COLUMNS
    columns = _MOST_COLUMNS + int(free_entries(fit.system).sum())
    return passes * Effort.cost(problem.record, fit.system.order, columns)


def offer_latent(fit: Fit, problem: Problem, random: Generator) -> Offer:
    point = problem.evaluate(fit)
    signals, (rows, size) = point.run.signals, (len(fit.system.linear), fit.system.weights.shape[1])
    projections = _projections(point, random)
    directions, which = np.repeat(np.eye(rows), COARSE, axis=1), np.tile(np.arange(COARSE), rows)
    probes = [Probes(directions, basis.values(signals @ v, COARSE), which) for v in projections]
    grams, moments = map(np.array, zip(*_score(point, problem, probes), strict=True))
    gain, best, injection, coarse = _rank_one(grams, moments)

    grid = np.linspace(-1, 1, 50)
    shape = basis.values(grid, COARSE) @ coarse
    weights = np.linalg.lstsq(basis.values(grid, size), shape, rcond=1e-2)[0]
    wide = [np.mean(part**2) + np.var(shape) + 1e-14 for part in np.split(weights, [basis.SMOOTH])]

    def grown(share: float) -> Fit:
        system = fit.system._replace(
            injection=np.column_stack([fit.system.injection, injection]),
            projection=np.vstack([fit.system.projection, projections[best]]),
            weights=np.vstack([fit.system.weights, share * weights]),
        )
        return Fit(system, fit.starts, np.vstack([fit.variances, wide]))

    trials = map(grown, (0.03, 0.3, 1))
    return Offer(
        gain / problem.independent(point).sum(),
        min(trials, key=lambda each: np.log(problem.evaluate(each).mse).sum()),
    )


def offer_mode(fit: Fit, problem: Problem, random: Generator) -> Offer:
    """A real pole or a complex pair, driven by an input, a latent GP or an output."""
    point, system = problem.evaluate(fit), fit.system
    n, s = system.order, system.linear.shape[1]
    both = np.hstack([point.run.signals, point.run.latent])
    unit = np.eye(both.shape[1])
    drivers = np.vstack([unit[n : s - 1], unit[s:], np.hstack(system[:2])[n:]])
    drivers[:, s - 1] -= drivers @ both.mean(axis=0)
    # A mode may act on the states and outputs directly, or through a GP.
    ways = np.hstack([np.eye(len(system.linear)), system.injection])
    gains = np.ones((len(both), len(system.linear))), latent_slopes(system, point.run.signals)
    modes, probes = [], []
    for driver in drivers[random.permutation(max(TRIED, len(drivers)))[:TRIED] % len(drivers)]:
        speed = np.exp(random.uniform(np.log(min(20 / len(both), 1)), np.log(2)))
        pair = random.random() < 2 / 3
        pole = np.exp(speed * np.exp(1j * np.pi * random.uniform(0.52, 0.9)) if pair else -speed)
        response = lfilter([0, 1], [1, -pole], both @ driver)
        spread = np.std(response) + 1e-30
        states = np.column_stack([response.real, response.imag][: 1 + pair]) / spread
        signals = (np.hstack(gains)[:, :, None] * states[:, None]).reshape(len(both), -1)
        modes.append((pole, 1 + pair, driver / spread))
        probes.append(Probes(np.repeat(ways, 1 + pair, 1), signals, np.arange(signals.shape[1])))
    found = [
        moment @ np.linalg.solve(gram + np.eye(len(gram)), moment)
        for gram, moment in _score(point, problem, probes)
    ]
    pole, count, driver = modes[int(np.argmax(found))]

    system, new = system.with_states(count), slice(n, n + count)
    system.linear[n], system.injection[n] = np.insert(driver[:s], [n] * count, 0), driver[s:]
    rotation = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
    system.linear[new, new] = rotation[:count, :count]
    starts = np.pad(fit.starts, [(0, 0), (0, count)])
    return Offer(max(found) / problem.independent(point).sum(), Fit(system, starts, fit.variances))


def _projections(point: Point, random: Generator) -> np.ndarray:
    """Inputs, outputs, the outputs' rates of change, and random ones; each spans [-1, 1]."""
    linear, n = point.fit.system.linear, point.fit.system.order
    unit = np.eye(linear.shape[1])
    rates = linear[n:, :n] @ (linear[:n] - unit[:n])
    named = np.vstack([unit[n:-1], linear[n:], rates * (np.arange(len(unit)) < n), rates])
    named = random.permutation(named)[: 3 * TRIED // 4]
    mixed = random.normal(size=(TRIED - len(named), len(unit)))
    mixed[::2, n:] = 0
    projections = np.vstack([named, mixed])
    z = point.run.signals @ projections.T
    projections[:, -1] -= (z.max(axis=0) + z.min(axis=0)) / 2
    return projections * 2 / np.maximum(np.ptp(z, axis=0), 1e-6)[:, None]


def _score(
    point: Point, problem: Problem, probes: Sequence[Probes]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of probes' J^T J and J^T e, with the present parameters solved for."""
    free, worth = free_entries(point.fit.system), problem.independent(point)
    known = int(free.sum())
    count = max(_MOST_COLUMNS // max(len(each.which) for each in probes), 1)
    for first in range(0, len(probes), count):
        directions, signals, which = zip(*probes[first : first + count], strict=True)
        offsets = np.cumsum([0, *(each.shape[1] for each in signals[:-1])])
        places = np.concatenate([each + shift for each, shift in zip(which, offsets, strict=True)])
        together = Probes(np.hstack(directions), np.hstack(signals), places)
        gram = problem.normal(point, worth, free, together).eliminate()[0]
        own, cross = gram[:known, :known], gram[:known, known:]
        own = own + np.diag(1e-8 * np.abs(np.diag(own)) + 1e-9)
        rest, solved = gram[known:, known:], np.linalg.solve(own, cross)
        moments = rest[-1] - solved[:, -1] @ cross
        for rows in starmap(slice, pairwise(np.cumsum([0, *map(len, which)]))):
            block = rest[rows, rows] - cross[:, rows].T @ solved[:, rows]
            yield block + np.diag(1e-6 * np.abs(np.diag(block)) + 1e-6), moments[rows]


def _rank_one(grams: np.ndarray, moments: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray]:
    """The best GP's gain, projection, direction and weights, by alternating least squares."""
    moments = moments.reshape(len(moments), -1, COARSE)
    grams = grams.reshape(*moments.shape, *moments.shape[1:])

    def solve(grams: np.ndarray, moments: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The best of one factor, given the other."""
        (*batch, size), free = fixed.shape, moments.shape[-1]
        pairs = (fixed[..., None] * fixed[..., None, :]).reshape(*batch, -1)
        matrices = (pairs @ grams.reshape(len(grams), size**2, -1)).reshape(*batch, free, free)
        return np.linalg.solve(matrices + 1e-9 * np.eye(free), (fixed @ moments)[..., None])[..., 0]

    def unit(vectors: np.ndarray) -> np.ndarray:
        return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)

    w = np.tile(np.eye(COARSE)[[0, 1, 3]], (len(moments), 1, 1))  # three starts for each
    for _ in range(6):
        e = unit(solve(np.einsum("ribjc->rbcij", grams), moments.mT, unit(w)))
        w = solve(np.einsum("ribjc->rijbc", grams), moments, e)
    gains = np.nan_to_num(np.sum(e @ moments * w, axis=-1), posinf=0)
    best = np.unravel_index(gains.argmax(), gains.shape)
    return float(gains[best]), int(best[0]), e[best], w[best]
