"""`fit` as a scikit-learn regressor. It needs the extra of that name."""

from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from cgpjax.fitting.fit import fit
from cgpjax.prepare import checks

_CONVERTED = (str, date, time, timedelta, np.datetime64, np.timedelta64, pd.Period)


class CGPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A convolved GP. The parameters are the options of `cgpjax.fit`; `model_` is what it returns.

    A y of several columns may have NaN for gaps. X may have dates beside its numbers.
    """

    def __init__(
        self,
        Q: int | None = None,
        rank: int | None = None,
        widths: int = 3,
        objective: str = "nll",
        method: str = "hybrid",
        budget: int | None = None,
        inference: str = "auto",
        inducing: int | None = None,
        log: bool | None = None,
        random_state: Any = 0,
        screen: bool = True,
    ) -> None:
        self.Q = Q
        self.rank = rank
        self.widths = widths
        self.objective = objective
        self.method = method
        self.budget = budget
        self.inference = inference
        self.inducing = inducing
        self.log = log
        self.random_state = random_state
        self.screen = screen

    def fit(self, X: Any, y: Any) -> "CGPRegressor":
        shape = np.asarray(y).shape
        gaps = "allow-nan" if len(shape) == 2 and shape[1] > 1 else True
        rules = {"ensure_min_samples": 2}, {"ensure_2d": False, "ensure_all_finite": gaps}
        X, y = validate_data(self, _numeric(X), y, validate_separately=rules)
        options = self.get_params()
        key = check_random_state(options.pop("random_state")).randint(2**31)
        self.model_ = fit(X, y, key, progress=False, **options)
        self._vector = y.ndim == 1
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean, and with `return_std` the standard deviation of a new measurement."""
        check_is_fitted(self)
        moments = self.model_.predict(validate_data(self, _numeric(X), reset=False))
        mean, variance = (each[:, 0] if self._vector else each for each in moments)
        return (mean, np.sqrt(variance)) if return_std else mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R^2 on the values present, averaged over the outputs that have two or more."""
        measured, predicted = checks.read(y, "y").values, self.predict(X)
        predicted = predicted.reshape(len(predicted), -1)
        if measured.shape != predicted.shape:
            raise ValueError(f"expected y of shape {predicted.shape}, got {measured.shape}")
        weights = np.ones(len(measured)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(measured[seen, d], predicted[seen, d], sample_weight=weights[seen])
            for d, seen in enumerate(~np.isnan(measured.T))
            if seen.sum() > 1
        ]
        if not scores:
            raise ValueError("no column of y has the two values that a score needs")
        return float(np.mean(scores))


def _numeric(X: Any) -> Any:
    """With dates and words for on and off as numbers. Anything else is left to scikit-learn."""
    if isinstance(X, pd.DataFrame):
        if X.empty or all(dtype.kind in "biufc" for dtype in X.dtypes):
            return X
        return pd.DataFrame(checks.read(X, "X").values, columns=X.columns)
    values = np.asarray(X) if isinstance(X, list | tuple | np.ndarray) else np.zeros(0)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "MmOU":
        return X
    if values.dtype == object and not any(isinstance(first, _CONVERTED) for first in values[0]):
        return X
    return checks.read(values, "X").values
