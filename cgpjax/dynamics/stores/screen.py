"""Whether a record shows a store, by quick regressions that spare other plants the search."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.autoregression import correlation_time
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.stores.index import EVIDENCE, Balance, Curve, IndexRegression, Store, cycles

_MOST_EXPERIMENTS = 100  # each has a term in the regressions
_BINS = 10  # of content, over which an output must rise or fall
_LEAST_MONOTONY = 0.85  # its range over its total variation
# Ratios of MSE.
_OVER_FILTERS = 0.05  # of a store to filtered inputs alone, at most
_BY_FAR = 0.2
_CLEARLY = 0.8
_TIED = 1.1


def find_stores(
    record: Record, least_errors: Float[np.ndarray, "m"], integrator: bool = False
) -> list[Store]:
    """Return the stores that the outputs show, if they would lower the MSEs reached so far.

    With `integrator` every output gets a store, none leaks, and nothing is screened.
    """
    if len(record.lengths) > _MOST_EXPERIMENTS and not integrator:
        return []
    stores: list[Store] = []
    for output, least_error in enumerate(least_errors):
        regression = IndexRegression(record, output)
        # A curve of time follows anything slow, so an output with a store must gain by one.
        of_time = regression.curve_of(regression.rows.astype(float))
        if not integrator and of_time.mse > _CLEARLY * regression.mse_of_filters:
            continue
        store = _simplest(regression.stores(Balance.OFFSET if integrator else Balance.LEAK), output)
        improves = store.curves[output].mse < least_error
        if integrator or (improves and _is_store(store, regression, of_time)):
            _add(store, stores, regression)
    return stores


def _simplest(stores: Sequence[Store], output: int) -> Store:
    """Keep to the simpler balance if in doubt, since a false flow adds up in a free run.

    In a sweep any flow can be traded for a change of the curve, and then fits what the model lacks.
    """
    chosen = stores[0]
    for store in stores[1:]:
        richer, simpler = store.curves[output], chosen.curves[output]
        ratio = _CLEARLY if cycles(store.content) else _BY_FAR
        if richer.mse < ratio * simpler.mse and _evidence(richer, simpler) > EVIDENCE:
            chosen = store
    return chosen


def _is_store(store: Store, regression: IndexRegression, of_time: Curve) -> bool:
    """Whether neither fast dynamics nor a drifting disturbance would explain the output as well."""
    curve = store.curves[regression.output]
    if curve.mse < _BY_FAR * of_time.mse:
        return True
    y = np.asarray(regression.record.y[regression.rows, regression.output])
    rules_output = curve.mse < _OVER_FILTERS * regression.mse_of_filters
    if not (rules_output and _is_monotone(y, store.content[regression.rows])):
        return False
    # A disturbance would not come back each time that the content does.
    if cycles(store.content) and cycles(y):
        return curve.mse < _TIED * of_time.mse
    # With any further flow, the content of a sweep could be time itself.
    return store.balance == Balance.INPUTS and _evidence(curve, of_time) > EVIDENCE


def _evidence(curve: Curve, rival: Curve) -> float:
    """Return twice the log likelihood ratio, with correlated errors counting as fewer values."""
    sample_size = len(curve.errors) / correlation_time(curve.errors[:, None]).item()
    return float(sample_size * np.log(rival.mse / curve.mse))


def _is_monotone(y: Float[np.ndarray, "rows"], content: Float[np.ndarray, "rows"]) -> bool:
    means = np.array([part.mean() for part in np.array_split(y[content.argsort()], _BINS)])
    return bool(np.ptp(means) > _LEAST_MONOTONY * np.abs(np.diff(means)).sum())


def _add(store: Store, stores: list[Store], regression: IndexRegression) -> None:
    """Add an output's store to the list, or only its curve if an earlier store serves as well."""
    output = regression.output
    for earlier in stores:
        curve = regression.curve_of(earlier.content[regression.rows])
        if curve.mse < _TIED * store.curves[output].mse:
            earlier.curves[output] = curve
            return
    stores.append(store)
