"""Stores as a state-space system: its first parameters, and those that training may change.

The stores are the first states. The first GPs are each a function of one store's content: a curve
for each output that shows it, and then its leak if it has one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.regressions import ridge
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.fit import Fit, Free
from cgpjax.dynamics.statespace.system import System, run
from cgpjax.dynamics.stores.index import Balance, Store, basis_size

_NO_VARIANCE = 1e-14
_GRID = 400  # points at which a curve is copied
_LEAK_RIDGE = 1e-3  # for each row, on the first weights of a leak


class _Latent(NamedTuple):
    store: int
    output: int | None  # None for a leak


def first_fit(stores: Sequence[Store], record: Record, limits: Float[np.ndarray, "2 m"]) -> Fit:
    """Return the stores and their curves, with direct gains in place of all the fast dynamics."""
    n, (rows, m), p = len(stores), record.y.shape, record.u.shape[1]
    size, latents = basis_size(record), _latents(stores)
    linear = np.zeros((n + m, n + p + 1))
    injection = np.zeros((n + m, len(latents)))
    projection = np.eye(n + p + 1)[[latent.store for latent in latents]]
    weights = np.zeros((len(latents), size))

    contents = np.column_stack([store.content for store in stores])
    inputs = np.column_stack([record.u, np.ones(rows)])
    has_next = ~np.asarray(record.first[1:])
    flows = np.diff(contents, axis=0)[has_next]
    signals = np.hstack([contents, inputs])[:-1][has_next]
    fast_part = np.array(record.y)
    for k, (state, output) in enumerate(latents):
        if output is None:
            injection[state, k] = scale = np.std(flows[:, state])
            weights[k] = _leak_weights(flows[:, state] / scale, signals, state, size)
            flows[:, state] -= scale * basis.values(signals[:, state], size) @ weights[k]
        else:
            curve = stores[state].curves[output]
            injection[n + output, k] = 1
            linear[n + output, state] = curve.weights[0]
            weights[k, basis.SMOOTH :] = curve.weights[1:]
            fast_part[:, output] -= curve.values(contents[:, state])
    linear[n:, n:] = ridge(inputs, fast_part).T
    for state, terms in enumerate(_balance_terms(stores, n, p)):
        linear[state, terms] = ridge(signals[:, terms], flows[:, state])
        linear[state, state] += 1

    # With no square and no cube, a curve goes straight on beyond the record.
    variances = np.array([[0, np.mean(each**2)] for each in weights]) + _NO_VARIANCE
    system = System(linear, injection, projection, weights, limits)
    return Fit(system, contents[record.first], variances)


def free_entries(system: System, stores: Sequence[Store]) -> Free:
    """Mark the parameters that are trained. Only the inputs and any further GPs drive the modes."""
    count, n = len(stores), system.order
    linear = np.ones(system.linear.shape, bool)
    linear[:count] = _balance_terms(stores, n, system.linear.shape[1] - n - 1)
    linear[count:n, :count] = False
    linear[count:n, -1] = False
    # The largest gain into a store sets its scale, which the curve's knots are laid out for.
    largest = n + np.abs(system.linear[:count, n:-1]).argmax(axis=1)
    linear[np.arange(count), largest] = False

    injection = np.ones(system.injection.shape, bool)
    projection = np.ones(system.projection.shape, bool)
    for k, latent in enumerate(_latents(stores)):
        injection[:, k] = False
        projection[k] = False
        # A curve may see the modes, which amounts to a lag in the feed or in the sensor.
        projection[k, count:-1] = latent.output is not None
    masks = linear, injection, projection, np.ones(system.weights.shape, bool)
    return np.concatenate([mask.ravel() for mask in masks])


def centred(fit: Fit, stores: Sequence[Store], record: Record) -> Fit:
    """Return nearly the same plant, with the middle of each store's range at zero again.

    A curve can make up for a shift of the content, so training may push a knee off the knots.
    """
    system, count = fit.system, len(stores)
    contents = run(system, fit.starts, record).signals[:, :count]
    middles = (contents.max(axis=0) + contents.min(axis=0)) / 2
    to_old_signals = np.eye(system.linear.shape[1])
    to_old_signals[:count, -1] = middles
    linear = system.linear @ to_old_signals
    linear[:count, -1] -= middles
    projection = system.projection @ to_old_signals

    weights = system.weights.copy()
    z = np.linspace(-1, 1, _GRID)
    kinks = basis.values(z, system.basis_size)[:, basis.SMOOTH :]
    for k, latent in enumerate(_latents(stores)):
        shape = basis.values(z + middles[latent.store], system.basis_size) @ weights[k]
        level, slope, *of_kinks = ridge(np.column_stack([np.ones(_GRID), z, kinks]), shape)
        weights[k, basis.SMOOTH :] = of_kinks
        projection[k] = system.projection[k]
        linear += slope * np.outer(system.injection[:, k], projection[k])
        linear[:, -1] += level * system.injection[:, k]

    starts = fit.starts - np.pad(middles, (0, system.order - count))
    moved = system._replace(linear=linear, projection=projection, weights=weights)
    return fit._replace(system=moved, starts=starts)


def _latents(stores: Sequence[Store]) -> list[_Latent]:
    curves = [_Latent(k, output) for k, store in enumerate(stores) for output in store.curves]
    leaks = [_Latent(k, None) for k, store in enumerate(stores) if store.balance == Balance.LEAK]
    return curves + leaks


def _balance_terms(stores: Sequence[Store], n: int, p: int) -> Bool[np.ndarray, "stores n+p+1"]:
    """Mark, for each store, the signals that may change its content."""
    terms = np.zeros((len(stores), n + p + 1), bool)
    for state, store in enumerate(stores):
        terms[state, n:-1] = True
        terms[state, -1] = store.balance >= Balance.OFFSET
        terms[state, state] = store.balance >= Balance.LEAK
    return terms


def _leak_weights(
    flow: Float[np.ndarray, "rows"], signals: Float[np.ndarray, "rows _"], state: int, size: int
) -> Float[np.ndarray, "size"]:
    """Return small weights for the part of a flow that is not linear in the signals."""
    kinks = basis.values(signals[:, state], size)[:, basis.SMOOTH :]
    kinks = kinks - signals @ ridge(signals, kinks)
    gram = kinks.T @ kinks + _LEAK_RIDGE * len(flow) * np.eye(kinks.shape[1])
    return np.append(np.zeros(basis.SMOOTH), np.linalg.solve(gram, kinks.T @ flow))
