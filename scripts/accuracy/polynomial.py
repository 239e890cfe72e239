"""SysIdentPy's polynomial NARX, one model for each output."""

import warnings
from itertools import product
from math import comb

import numpy as np

from cgpjax.arrays.scaling import Scale
from scripts.datasets import Plant

_MOST_CANDIDATES = 600  # terms that FROLS chooses from


def simulate(plant: Plant) -> np.ndarray:
    """Degree and lags are those that best simulate the last 30% of the training record."""
    inputs, outputs = Scale.of_columns(plant.u), Scale.of_columns(plant.y)
    u, u_test, cut = inputs.apply(plant.u), inputs.apply(plant.u_test), int(0.7 * len(plant.u))
    shapes = [
        (degree, lags)
        for degree, lags in product((1, 2, 3), (2, 3, 5, 10))
        if comb(lags * (1 + u.shape[1]) + degree, degree) <= _MOST_CANDIDATES
    ]
    runs = []
    for y, start in zip(outputs.apply(plant.y).T, outputs.apply(plant.y_test).T, strict=True):
        trials = [_free_run(u[:cut], y[:cut], u[cut - 10 :], y[cut - 10 : cut], *s) for s in shapes]
        errors = [np.nan_to_num(np.abs(t[10:] - y[cut:]), nan=1e9).clip(max=1e9) for t in trials]
        for best in np.argsort(np.mean(np.square(errors), axis=1)):
            run = _free_run(u, y, u_test, start[: plant.start], *shapes[best])
            if np.all(np.abs(run) < 1e3):  # a user would not keep a model that blows up
                break
        runs.append(run)
    return outputs.undo(np.column_stack(runs))


def _free_run(
    u: np.ndarray, y: np.ndarray, u_new: np.ndarray, start: np.ndarray, degree: int, lags: int
) -> np.ndarray:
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
        skipped = len(start) - model.max_lag
        run = model.predict(X=u_new[skipped:], y=start[skipped:, None])
    return np.append(start[:skipped], run)
