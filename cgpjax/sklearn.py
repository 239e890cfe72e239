"""`fit` as a scikit-learn regressor. It needs the extra of that name."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from cgpjax.regression.fit import fit


class CGPRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A convolved GP. The parameters are the options of `cgpjax.fit`; `model_` is what it returns.

    A y of several columns may have NaN for gaps.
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
        X, y = validate_data(self, X, y, validate_separately=rules)
        options = self.get_params()
        key = check_random_state(options.pop("random_state")).randint(2**31)
        self.model_ = fit(X, y, key, progress=False, **options)
        self._vector = y.ndim == 1
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean, and with `return_std` the standard deviation of a new measurement."""
        check_is_fitted(self)
        moments = self.model_.predict(validate_data(self, X, reset=False))
        mean, variance = (each[:, 0] if self._vector else each for each in moments)
        return (mean, np.sqrt(variance)) if return_std else mean
