"""Starting values for the prediction error method, from linear least squares."""

from functools import cache

import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

from cgpjax.dynamics.boxjenkins.errors import Prediction, Regressand, Series
from cgpjax.dynamics.boxjenkins.polynomials import (
    NO_PATH,
    ONE,
    Path,
    PathOrders,
    Polynomial,
    Polynomials,
    stabilised,
)
from cgpjax.dynamics.records import lagged
from cgpjax.dynamics.regressions import ridge

_LONGEST_DELAY = 40  # beyond an input's dead time, for one of the outputs
_DELAY_STRIDE = 3
_ARX_OUTPUT_LAGS = 12
_ROWS_PER_COEFFICIENT = 8
_ITERATIONS = 3
_SETTLING = 15  # rows of each experiment that are left out, since these fits ignore its start
_FIRST_POLE = np.array([1, -0.9])


def separate_poles(data: Regressand, orders: PathOrders) -> Polynomials:
    """Start a Box-Jenkins model with the given orders, and each path's best delay.

    A long ARX model whitens the noise, after which each path is an output-error problem.
    """
    inputs = data.u.shape[1]
    taps = _longest_delay(data) + 2
    output_lags = min(_ARX_OUTPUT_LAGS, taps)
    blocks = [-lagged(data.y, range(1, output_lags + 1))]
    blocks += [lagged(data.u[:, k], range(taps)) for k in range(inputs)]
    rows = _settled(data)
    coefficients, residuals = _regress(data.y, np.column_stack([*blocks, rows]), rows)
    whitening = np.append(1, coefficients[:output_lags])
    by_input = coefficients[output_lags:-1].reshape(inputs, taps)

    paths = []
    for k in range(inputs):
        target = residuals + blocks[k + 1] @ by_input[k]
        driver = lfilter(whitening, ONE, data.driver(k, 0, orders.integrates))
        paths.append(_at_best_delay(target, driver, orders, data))
    return _with_noise(Polynomials(ONE, tuple(paths), ONE, ONE, 0.0), data)


def shared_poles(data: Regressand, poles: int) -> Polynomials:
    """Start from ARX with so many poles, and up to two taps of each input at its best delay."""
    past = -lagged(data.y, range(1, poles + 1))
    rows, count = _settled(data), min(poles, 2)

    def fit(delays: list[int]) -> tuple[Polynomial, Series]:
        taps = [lagged(data.u[:, k], range(delay, delay + count)) for k, delay in enumerate(delays)]
        return _regress(data.y, np.column_stack([past, *taps, rows]), rows)

    delays = [0] * data.u.shape[1]
    for k in range(len(delays)):
        tried = [
            [*delays[:k], delay, *delays[k + 1 :]] for delay in range(_longest_delay(data) + 1)
        ]
        delays = min(tried, key=lambda each: np.sum(fit(each)[1][rows] ** 2))
    coefficients, _ = fit(delays)
    numerators = coefficients[poles:-1].reshape(-1, count)
    paths = tuple(Path(B, ONE, delay, False) for B, delay in zip(numerators, delays, strict=True))
    return Polynomials(np.append(1, coefficients[:poles]), paths, ONE, ONE, coefficients[-1])


def with_new_path(at: Prediction, k: int, orders: PathOrders, data: Regressand) -> Polynomials:
    """Give input k's path other orders, and fit it to what the rest of the model leaves."""
    model, old = at.model, at.model.paths[k]
    path = NO_PATH
    if orders.taps:
        target = at.errors + data.whiten(model, at.responses[k])
        driver = data.whiten(model, data.driver(k, orders.delay, orders.integrates))
        path, _ = _steiglitz_mcbride(target, driver, orders, old.F, data)
    return _with_offset(model.with_path(k, path), data)


def with_fresh_path(at: Prediction, k: int, orders: PathOrders, data: Regressand) -> Polynomials:
    """Do as `with_new_path`, but forget the path's poles and its delay."""
    target = at.errors + data.whiten(at.model, at.responses[k])
    driver = data.whiten(at.model, data.driver(k, 0, orders.integrates))
    return _with_offset(at.model.with_path(k, _at_best_delay(target, driver, orders, data)), data)


def _at_best_delay(target: Series, driver: Series, orders: PathOrders, data: Regressand) -> Path:
    """Try every few delays, and then those beside the best."""

    @cache
    def fit(delay: int) -> tuple[Path, float]:
        delayed = lagged(driver, [delay])[:, 0]
        return _steiglitz_mcbride(target, delayed, orders._replace(delay=delay), _FIRST_POLE, data)

    def best_of(delays: range) -> int:
        return min(delays, key=lambda delay: fit(delay)[1])

    coarse = best_of(range(0, _longest_delay(data) + 1, _DELAY_STRIDE))
    path, _ = fit(best_of(range(max(coarse - _DELAY_STRIDE + 1, 0), coarse + _DELAY_STRIDE)))
    return path


def _steiglitz_mcbride(
    target: Series, driver: Series, orders: PathOrders, F: Polynomial, data: Regressand
) -> tuple[Path, float]:
    """Fit target = (B / F) driver by repeated ARX fits to both, filtered by the last 1 / F."""
    rows = _settled(data)
    trend = np.column_stack([rows, data.age / len(data.age)])
    for _ in range(_ITERATIONS if orders.poles else 1):
        filtered_target, filtered_driver = lfilter(
            ONE, F if orders.poles else ONE, [target, driver]
        )
        past = -lagged(filtered_target, range(1, orders.poles + 1))
        taps = lagged(filtered_driver, range(orders.taps))
        coefficients, _ = _regress(filtered_target, np.hstack([past, taps, trend]), rows)
        F = stabilised(np.append(1, coefficients[: orders.poles]))
    taps = lagged(lfilter(ONE, F, driver), range(orders.taps))
    coefficients, residuals = _regress(target, np.hstack([taps, trend]), rows)
    path = Path(coefficients[: orders.taps], F, orders.delay, orders.integrates)
    return path, float(np.sum(residuals[rows] ** 2))


def _with_offset(model: Polynomials, data: Regressand) -> Polynomials:
    disturbance = data.disturbance(model._replace(offset=0.0), data.responses(model))
    if not model.integrates:
        return model._replace(offset=float(disturbance[data.used].mean()))
    changes = np.diff(disturbance, prepend=0)
    return model._replace(offset=float(changes[data.age > 0].mean()))


def _with_noise(model: Polynomials, data: Regressand) -> Polynomials:
    """Add the offset, and an autoregression of second order."""
    model = _with_offset(model, data)
    disturbance = data.disturbance(model, data.responses(model))
    rows = _settled(data)
    coefficients, _ = _regress(
        disturbance, np.column_stack([-lagged(disturbance, [1, 2]), rows]), rows
    )
    return model._replace(D=stabilised(np.append(1, coefficients[:2])))


def _longest_delay(data: Regressand) -> int:
    affordable = data.used.sum() // (_ROWS_PER_COEFFICIENT * (data.u.shape[1] + 1))
    return int(np.clip(affordable, 1, _LONGEST_DELAY))


def _settled(data: Regressand) -> Bool[np.ndarray, "T"]:
    settled = data.used & (data.age >= _SETTLING)
    return settled if 2 * settled.sum() > data.used.sum() else data.used


def _regress(
    target: Series, regressors: Float[np.ndarray, "T n"], rows: Bool[np.ndarray, "T"]
) -> tuple[Float[np.ndarray, "n"], Series]:
    """Return the least-squares coefficients on the marked rows, and the residuals of all."""
    coefficients = ridge(regressors * rows[:, None], target)
    return coefficients, target - regressors @ coefficients
