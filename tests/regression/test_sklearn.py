import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from cgpjax import FitWarning
from cgpjax.sklearn import CGPRegressor

pytestmark = pytest.mark.quick_compile
QUICK = {"Q": 1, "widths": 1, "budget": 600}


@pytest.mark.filterwarnings("ignore::cgpjax.FitWarning")  # many checks fit pure noise
@pytest.mark.slow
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


def test_dates_beside_numbers_and_gaps_in_the_score():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=40), "x": random.uniform(size=40)})
    Y = np.sin(np.arange(40) / 9)[:, None] + X[["x"]].to_numpy() * [1, -2]
    Y[::5, 0] = np.nan
    regressor = CGPRegressor(**QUICK).fit(X, Y)
    for day in (X.day.dt.tz_localize("UTC"), X.day.dt.date, X.day.astype(str)):
        assert regressor.predict(X.assign(day=day)) == pytest.approx(regressor.predict(X))
    rough = Y + random.normal(0, 0.2, Y.shape)
    unexplained = np.nanmean((rough - regressor.predict(X)) ** 2, 0) / np.nanvar(rough, 0)
    assert regressor.score(X, rough) == pytest.approx(1 - unexplained.mean())
    assert regressor.score(X, Y) > 0.99
    with pytest.raises(ValueError, match="OneHotEncoder"):
        regressor.fit(X.assign(site="north"), Y)


def test_a_wild_reading_and_a_mark_do_no_harm_with_several_inputs():
    random = np.random.default_rng(0)
    X = random.uniform(0, 3, (40, 2))
    truth = 15 + np.sin(X[:, 0]) + np.cos(X[:, 1])
    y = np.r_[85, -9999, truth[2:] + random.normal(0, 0.02, 38)]
    with pytest.warns(FitWarning, match=r"--missing -9999.*wild 85 at row 0"):
        regressor = CGPRegressor(**QUICK).fit(X, y)
    assert regressor.predict(X) == pytest.approx(truth, abs=0.15)
