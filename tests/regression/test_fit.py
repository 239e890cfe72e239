"""Tests share two shapes of data where they can, since each new shape is compiled anew."""

import io
import json
import zipfile

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax
from cgpjax.regression import holdout
from cgpjax.regression.options import Options
from cgpjax.regression.plan import make_plan
from cgpjax.scoring.scores import score
from cgpjax.storage import archive

pytestmark = pytest.mark.quick_compile
X = np.linspace(0, 12, 50)
TRUTH = np.column_stack([np.sin(X) + 0.4 * np.sin(2.3 * X)] * 2) * [1, -30] + [3, 500]
MEASURED = TRUTH + np.random.default_rng(0).normal(size=TRUTH.shape) * [0.03, 0.9]
GAP = (X > 4) & (X < 8.5)
Y = np.where(GAP[:, None] & [False, True], np.nan, MEASURED)
SIZES = len(X), int(np.sum(~GAP))


@pytest.fixture(scope="module")
def model():
    return cgpjax.fit(pd.Series(X, name="time"), pd.DataFrame(Y, columns=["flow", "level"]))


def test_a_gap_is_filled_from_the_other_output_with_honest_bars(model):
    mean, variance = model.predict(X)
    assert np.abs(mean - TRUTH)[GAP, 1].max() < 0.1 * TRUTH[:, 1].std()
    assert (score(MEASURED, mean, variance).coverage >= 88).all()
    assert_allclose(np.sqrt(variance - model.predict(X, noise=False)[1])[0], [0.03, 0.9], rtol=0.4)


def test_the_summary_has_the_users_names_and_units(model):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in str(model).splitlines()]
    level, lengths = [row for row in rows if row[:1] == ["level"]][:2]
    assert "length in time" in str(model)
    assert 0.5 < float(level[3]) < 1.4
    assert float(level[4]) < -0.9
    assert 0.5 < float(lengths[2]) < 3


def test_units_do_not_matter(model):
    other = cgpjax.fit(1e9 + 1e3 * X, 1e-12 * Y)
    assert_allclose(other.predict(1e9 + 1e3 * X)[0], 1e-12 * model.predict(X)[0], rtol=3e-3)


def test_the_key_alone_decides_and_progress_goes_to_standard_error(model, capsys):
    assert_array_equal(cgpjax.fit(X, Y, progress=True).predict(X), model.predict(X))
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err
    assert cgpjax.fit(X, Y, key=1).learnt.value != model.learnt.value
    assert not capsys.readouterr().err


def test_a_log_transform_gives_log_normal_predictions(model):
    logged = cgpjax.fit(X, np.exp(Y / [10, 1000]), log=True)
    mean, variance = model.predict(X[:5])
    random = np.random.default_rng(0)
    draws = np.exp(random.normal(mean, np.sqrt(variance), (20_000, 5, 2)) / [10, 1000])
    assert_allclose(logged.predict(X[:5])[0], draws.mean(axis=0), rtol=1e-3)
    assert_allclose(logged.predict(X[:5])[1], draws.var(axis=0), rtol=0.1)
    assert_allclose(logged.quantile(X[:5], 0.9), np.quantile(draws, 0.9, axis=0), rtol=1e-3)


def test_samples_have_the_predicted_moments(model):
    draws, (mean, variance) = model.sample([2, 14], 4000), model.predict([2, 14], noise=False)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance)).max() < 0.1
    assert_allclose(draws.var(axis=0), variance, rtol=0.1)


def test_a_constant_output_is_predicted(model):
    mean, variance = cgpjax.fit(X, Y * [0, 1] + [7, 0]).predict(X)
    assert_allclose(mean[:, 0], 7)
    assert np.isfinite(variance).all()
    assert np.abs(mean - TRUTH)[~GAP, 1].max() < 3


def test_prediction_takes_frames_by_name_and_any_number_of_rows(model, monkeypatch):
    whole = model.predict(X)
    assert_array_equal(model.predict(pd.DataFrame({"other": 0, "time": X})), whole)
    assert model.predict(X[:0])[0].shape == (0, 2)
    monkeypatch.setattr("cgpjax.regression.posterior._CHUNK_ENTRIES", 2000)
    assert_allclose(model.predict(X), whole, rtol=1e-6)
    with pytest.raises(ValueError, match="no column 'time'"):
        model.predict(pd.DataFrame({"t": X}))


@pytest.mark.slow
def test_the_search_can_be_vmapped_over_keys_and_data_sets_with_gaps(model):
    def run(key, Y):
        return cgpjax.learn(cgpjax.Data.from_arrays(X, Y), key).predict(X)[0]

    means = jax.vmap(run)(jax.random.split(jax.random.key(0)), np.stack([Y, -Y]))
    assert_allclose(means, np.stack([model.predict(X)[0], -model.predict(X)[0]]), rtol=5e-3)


@pytest.mark.slow
def test_identical_columns_without_noise():
    x = np.random.default_rng(0).uniform(size=(250, 1))
    mean, variance = cgpjax.fit(np.tile(x[:200], 3), 3 * x[:200]).predict(np.tile(x[200:], 3))
    assert_allclose(mean, 3 * x[200:], atol=1e-4)
    assert (variance >= 0).all()


def test_left_out_scores_match_refitting_and_a_poor_model_warns():
    random = np.random.default_rng(0)
    x, y = random.uniform(size=(200, 3)), random.normal(size=(200, 1))
    with pytest.warns(cgpjax.FitWarning, match="explains little of 'y1'. Try other or fewer"):
        poor = cgpjax.fit(x, y)
    assert "RMSE of a linear fit" in str(poor)
    hidden = np.arange(200)[:, None] < [[1]]
    rest = cgpjax.Data.from_arrays(poor.learnt.data.x[1:], poor.learnt.data.y[1:])
    expected = poor.learnt._replace(data=rest).predict(x[:1])[0]
    for trial in holdout.on_rows(poor, x, y), holdout.on_hidden(poor, x, y, [hidden], [y]):
        assert_allclose(trial.predicted[0], expected[0, 0], atol=1e-8)


def test_repeated_inputs_with_conflicting_values_and_a_constant_input():
    x = np.repeat(np.arange(10.0), 4)
    y = np.sin(x / 2) + np.tile([-0.2, -0.1, 0.1, 0.2], 10)
    assert_allclose(cgpjax.fit(x, y).predict(x)[0][:, 0], np.sin(x / 2), atol=0.1)
    with pytest.warns(cgpjax.FitWarning, match="explains little of 'y1'. Measure at more values"):
        mean, variance = cgpjax.fit(np.ones(40), y).predict([1, 2])
    assert_allclose(mean, y.mean(), atol=1e-6)
    assert_allclose(variance[0], y.var(), rtol=0.3)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "loo", "Q": 1, "widths": 1},
        {"objective": "mse", "method": "multistart", "budget": 600},
        {"inducing": 15},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*try objective")  # an output error does not fill gaps well
@pytest.mark.slow
def test_other_objectives_methods_and_inference(options, tmp_path):
    model = cgpjax.fit(X, Y, **options)
    scores = score(MEASURED[~GAP], *model.predict(X[~GAP]))
    assert (scores.fit > 85).all()
    assert (scores.coverage > 80).all()
    allowed = sum(stage.budget for stage in make_plan(SIZES, 1, Options(**options)).stages)
    assert allowed == options.get("budget", allowed)
    assert allowed / 10 < model.learnt.evaluations + 3 * model.learnt.gradients <= allowed + 20
    assert ("sparse inference (vfe, 15" in str(model)) == ("inducing" in options)
    model.save(tmp_path / "model")
    assert_array_equal(cgpjax.load(tmp_path / "model").predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("x", "y", "options", "words"),
    [
        (X, Y * [1, np.nan], {}, "column 'y2' of Y has no values"),
        (X[:1], Y[:1], {}, "only 1 of the 2 values"),
        (X[1:], Y, {}, "X has 49 rows but Y has 50"),
        (np.where(GAP, np.nan, X), Y, {}, "column 'x1', row 17.*gaps"),
        (X, Y * [1, np.inf], {}, "inf in column 'y2'"),
        (["a"] * 50, Y, {}, "X must hold real numbers"),
        (X, -Y, {"log": True}, "positive"),
        (X, Y, {"Q": 0}, "Q must be a whole number"),
        (X, Y, {"objective": "best"}, "choose from nll"),
        (X, Y, {"particles": 3}, "unknown option 'particles'"),
        (np.ones(10**6), np.ones(10**6), {"inference": "exact"}, 'GB.*use inference "vfe"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(x, y, options, words):
    with pytest.raises((ValueError, TypeError, MemoryError), match=words):
        cgpjax.fit(x, y, **options)


@pytest.mark.slow
def test_a_saved_model_predicts_the_same_in_a_new_process(model, python, tmp_path):
    model.save(tmp_path / "model.npz")
    code = (
        "import cgpjax; m = cgpjax.load('model.npz'); print(m.predict([6])[0].tolist()); print(m)"
    )
    mean, summary = python("-c", code, cwd=tmp_path)[0].split("\n", 1)
    assert_allclose(json.loads(mean), model.predict([6])[0], rtol=1e-12)
    assert summary.strip() == str(model)


def test_damaged_and_newer_files_are_refused(model, tmp_path):
    path = tmp_path / "model.npz"
    model.save(path)
    whole, arrays = path.read_bytes(), archive.unpack(path)
    newer = str(arrays["header"]).replace('"version": 1', '"version": 99')
    pickled = io.BytesIO()
    np.savez(pickled, **arrays | {"x": np.array([{}])})
    assert zipfile.is_zipfile(pickled)
    for content, words in [
        (whole[: len(whole) // 2], "cut short"),
        (b"", "cut short"),
        (archive.pack({"a": np.ones(2)}), "no cgpjax header"),
        (archive.pack(arrays | {"header": np.array(newer)}), "version 99.*upgrade"),
        (archive.pack(arrays | {"y": arrays["y"] * np.nan}), "not finite"),
        (archive.pack(arrays | {"params.noise": np.ones(5)}), "noise"),
        (pickled.getvalue(), "allow_pickle"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"cannot load the model .*{words}"):
            cgpjax.load(path)


def test_a_failed_save_leaves_the_earlier_file(model, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.npz").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "model.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
