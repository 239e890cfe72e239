"""SysIdentPy's polynomial NARX, one model for each output."""

import warnings
from itertools import product
from math import comb
from typing import Any

import numpy as np

_MOST_CANDIDATES = 600  # terms that FROLS chooses from
_MOST_ROWS = 20_000  # FROLS keeps every candidate term of every row


def simulate(
    u: np.ndarray, Y: np.ndarray, u_test: list[np.ndarray], Y_start: list[np.ndarray]
) -> list[np.ndarray]:
    """Degree and lags are those that best simulate the last 30% of the scaled training record."""
    u, Y = u[-_MOST_ROWS:], Y[-_MOST_ROWS:]
    cut, outputs = int(0.7 * len(u)), []
    shapes = [
        (degree, lags)
        for degree, lags in product((1, 2, 3), (2, 3, 5, 10))
        if comb(lags * (1 + u.shape[1]) + degree, degree) <= _MOST_CANDIDATES
    ]
    for d, y in enumerate(Y.T):
        models = (_fit(u[:cut], y[:cut], *shape) for shape in shapes)
        trials = [_free_run(model, u[cut - 10 :], y[cut - 10 : cut]) for model in models]
        errors = [np.nan_to_num(np.abs(t[10:] - y[cut:]), nan=1e9).clip(max=1e9) for t in trials]
        for best in np.argsort(np.mean(np.square(errors), axis=1)):
            model = _fit(u, y, *shapes[best])
            runs = [_free_run(model, a, b[:, d]) for a, b in zip(u_test, Y_start, strict=True)]
            if np.all(np.abs(runs[0]) < 1e3):  # a user would not keep a model that blows up
                break
        outputs.append(runs)
    return [np.column_stack(columns) for columns in zip(*outputs, strict=True)]


def _fit(u: np.ndarray, y: np.ndarray, degree: int, lags: int) -> Any:
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    model = FROLS(
        ylag=lags,
        xlag=lags if u.shape[1] == 1 else [list(range(1, lags + 1))] * u.shape[1],
        order_selection=True,
        n_info_values=25,
        estimator=LeastSquares(),
        basis_function=Polynomial(degree=degree),
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(X=u, y=y[:, None])
    return model


def _free_run(model: Any, u: np.ndarray, start: np.ndarray) -> np.ndarray:
    skipped = len(start) - model.max_lag
    with warnings.catch_warnings(action="ignore"):
        return np.append(start[:skipped], model.predict(X=u[skipped:], y=start[skipped:, None]))
