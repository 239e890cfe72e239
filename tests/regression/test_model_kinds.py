"""What every kind of model of `fit` shares, on a saved model of each."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cgpjax
from cgpjax.storage import archive

DATA = Path(__file__).parents[1] / "data"
KINDS = ["exact-v1", "sparse-v1", "series-v2"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_saved_with_the_entries_and_the_header_that_it_was_read_from(kind, tmp_path):
    model = cgpjax.load(DATA / f"{kind}.npz")
    assert isinstance(model, cgpjax.Model)
    model.save(tmp_path / "again.npz")
    old_header, old_arrays = archive.read(DATA / f"{kind}.npz")
    header, arrays = archive.read(tmp_path / "again.npz")
    del old_header["written_by"]
    assert {name: header[name] for name in old_header} == old_header
    assert arrays.keys() == old_arrays.keys()
    for name, array in arrays.items():
        assert_array_equal(array, old_arrays[name], err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_with_too_few_names_is_refused(kind, tmp_path):
    header, arrays = archive.read(DATA / f"{kind}.npz")
    archive.write(tmp_path / "short.npz", header | {"outputs": header["outputs"][1:]}, arrays)
    with pytest.raises(ValueError, match="its names do not match its arrays"):
        cgpjax.load(tmp_path / "short.npz")


@pytest.mark.parametrize("kind", ["exact-v1", "series-v2"])
def test_nothing_is_computed_without_float64(kind):
    model = cgpjax.load(DATA / f"{kind}.npz")
    X, Y = np.zeros((1, len(model.input_names))), np.full((1, len(model.output_names)), np.nan)
    calls = [
        lambda: model.predict(X),
        lambda: model.quantile(X, 0.5),
        lambda: model.sample(X),
        lambda: model.condition(X, Y),
        model.summary,
        lambda: cgpjax.load(DATA / f"{kind}.npz"),
        lambda: cgpjax.fit(X, Y),
    ]
    for call in calls:
        with jax.enable_x64(False), pytest.raises(RuntimeError, match="needs float64"):
            call()
