import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from cgpjax.sklearn import CGPRegressor

QUICK = {"Q": 1, "widths": 1, "budget": 600}


@pytest.mark.filterwarnings("ignore::cgpjax.FitWarning")  # many checks fit pure noise
def test_check_estimator():
    check_estimator(CGPRegressor(**QUICK, method="standard"), on_skip=None)  # least to compile


def test_a_pipeline_in_a_grid_search():
    random = np.random.default_rng(0)
    X = random.uniform(0, 3, (40, 2))
    y = np.exp(2 * X[:, 0] + np.sin(X[:, 1]) + 0.01 * random.normal(size=40))
    pipeline = make_pipeline(StandardScaler(), CGPRegressor(**QUICK))
    search = GridSearchCV(pipeline, {"cgpregressor__log": [False, True]}, cv=2).fit(X, y)
    assert search.best_params_ == {"cgpregressor__log": True}
    mean, std = search.best_estimator_.predict(X, return_std=True)
    assert mean == pytest.approx(y, rel=0.05)
    assert (std / mean).mean() == pytest.approx(0.01, rel=0.5)
