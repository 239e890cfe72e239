"""`fit` as a scikit-learn regressor. It needs the extra of that name."""

from datetime import date, time, timedelta
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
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
        random_state: int | np.random.RandomState | None = 0,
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

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        y = checks.in_pandas(y)
        shape = np.asarray(y).shape
        may_have_gaps = len(shape) == 2 and shape[1] > 1
        X_rules = {"ensure_min_samples": 2}
        y_rules = {"ensure_2d": False, "ensure_all_finite": "allow-nan" if may_have_gaps else True}
        inputs, outputs = validate_data(
            self, _as_numbers(X), y, validate_separately=(X_rules, y_rules)
        )
        options = self.get_params()
        key = check_random_state(options.pop("random_state")).randint(2**31)
        self.model_ = fit(inputs, outputs, key, progress=False, **options)
        self._vector = outputs.ndim == 1
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Return the mean, and with `return_std` the standard deviation of a new measurement."""
        check_is_fitted(self)
        inputs = validate_data(self, _as_numbers(X), reset=False)
        mean, variance = map(np.asarray, self.model_.predict(inputs))
        if self._vector:
            mean, variance = mean[:, 0], variance[:, 0]
        return (mean, np.sqrt(variance)) if return_std else mean

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R^2 on the values present, averaged over the outputs that have two or more."""
        measured = checks.read(y, "y").values
        mean = self.predict(X)
        predicted = np.reshape(mean, (len(mean), -1))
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


def _as_numbers(X: object) -> object:
    """Turn dates, and words for on and off, into numbers. Anything else is left to scikit-learn."""
    X = checks.in_pandas(X)
    if isinstance(X, pd.DataFrame):
        if X.empty or all(dtype.kind in "biufc" for dtype in X.dtypes):
            return X
        return pd.DataFrame(checks.read(X, "X").values, columns=X.columns)
    if isinstance(X, list | tuple | np.ndarray) and _holds_dates_or_words(np.asarray(X)):
        return checks.read(np.asarray(X), "X").values
    return X


def _holds_dates_or_words(values: np.ndarray) -> bool:
    if values.ndim != 2 or not values.size:
        return False
    if values.dtype == object:
        return any(isinstance(cell, _CONVERTED) for cell in values[0])
    return values.dtype.kind in "MmU"
