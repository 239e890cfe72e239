"""The command line's edges, on the model files of format version 1. The guide has real fits."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cgpjax
from cgpjax.cli import main

pytestmark = pytest.mark.quick_compile
DATA = Path(__file__).parents[1] / "data"
EXPECTED = json.loads((DATA / "expected-v1.json").read_text())
FIT = "fit good.csv --inputs time --outputs flow,level"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    for kind in EXPECTED:
        shutil.copy(DATA / f"{kind}-v1.npz", f"{kind}.npz")
    Path("good.csv").write_text("time,flow,level,none\n1,2,3,\n2,4,,\n3,5,6,\n")
    return run


@pytest.mark.parametrize("kind", ["exact", "sparse", "dynamic"])
def test_files_of_version_1_give_their_first_results(kind):
    model, x = cgpjax.load(DATA / f"{kind}-v1.npz"), [1.0, 2.0, 6.0]
    found = model.simulate(x, [0.5]) if kind == "dynamic" else model.predict(x)
    assert_allclose(found[0], EXPECTED[kind]["mean"], rtol=1e-8)
    assert_allclose(found[1], EXPECTED[kind]["variance"], rtol=1e-6)
    assert str(model).startswith("Convolved GP")


def test_help_does_not_load_jax(python):
    out, imports = python("-X", "importtime", "-m", "cgpjax", "--help")
    assert "simulate" in out
    assert " jax" not in imports
    assert "pandas" not in imports


def test_predict_finds_columns_by_name_and_leaves_rows_without_inputs_empty(command):
    Path("new.csv").write_text("Log\nother; TIME \n1,5;1,0\n2,5;-200\n3,5;6,0\n", "utf-16")
    status, out, err = command("predict exact.npz new.csv --missing -200")
    table = pd.read_csv(io.StringIO(out))
    assert (status, list(table)) == (0, ["flow_mean", "flow_std", "level_mean", "level_std"])
    assert_allclose(table.iloc[::2, ::2], EXPECTED["exact"]["mean"][::2])
    assert table.iloc[1].isna().all()
    assert "row 4, column 'TIME'" in err


def test_simulate_uses_only_the_first_outputs_and_warns_of_time_stamps(command):
    Path("new.csv").write_text("time,valve,=$level^\n0,1,0.5\n1,2,99\n1,6,\n")
    status, out, err = command("simulate dynamic.npz new.csv")
    assert (status, out.splitlines()[0]) == (0, "'=$level^_mean,'=$level^_std")
    assert_allclose(pd.read_csv(io.StringIO(out)).iloc[:, :1], EXPECTED["dynamic"]["mean"])
    assert "repeats a time stamp at row 4" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: COMMAND"),
        ("inspect absent.csv", "absent.csv"),
        ("fit good.csv --inputs time", "required: --outputs"),
        ("fit good.csv --inputs hour --outputs flow", "no column 'hour'"),
        ("fit good.csv --inputs 1 --outputs time", "both an input and an output"),
        ("fit good.csv --inputs 1 --outputs flow,2", "chosen twice"),
        ("fit good.csv --inputs 1 --outputs none", "'none' has no values"),
        ("fit good.csv --inputs none --outputs flow", "every row lacks an input"),
        (f"{FIT} -o good.csv", "already uses that file"),
        (f"{FIT} -o absent/model.npz", "writable folder"),
        (f"{FIT} --plot a.doc", ".png"),
        (f"{FIT} --holdout 1", "below 1"),
        (f"{FIT} --Q 0 -o exact.npz", "Q must be"),
        ("identify good.csv --inputs none --outputs flow", "as many as 'none' has"),
        ("identify good.csv --outputs flow", "use `fit`"),
        ("identify good.csv --inputs time --outputs flow --holdout 0", "needs 20"),
        ("fill good.csv --inputs 1,2 --outputs level --ahead 3", "--ahead needs one input"),
        ("fill good.csv --inputs 1 --outputs level --ahead 3h", "number of rows"),
        ("fill good.csv --inputs 1,2,3", "no column has numbers to fill"),
        ("predict good.csv good.csv", "cannot load the model good.csv"),
        ("predict dynamic.npz good.csv", "cgpjax simulate"),
        ("predict exact.npz good.csv --inputs 1,2", "1 columns"),
        ("simulate dynamic.npz good.csv", "no column 'valve'"),
        (
            "simulate dynamic.npz good.csv --inputs 1 --outputs 2 --start 9",
            "cannot start from 9 rows",
        ),
    ],
)
def test_a_mistake_gives_one_line_and_status_2(command, line, words):
    status, out, err = command(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert words in err
    assert Path("exact.npz").read_bytes() == (DATA / "exact-v1.npz").read_bytes()


@pytest.mark.slow
def test_several_inputs_are_scored_on_random_rows_and_can_fill(command):
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(40, 2)), columns=["x", "y"])
    truth = np.sin(4 * table.x) + table.y
    table.assign(z=truth.mask(table.index == 7), site="a").to_csv("map.csv", index=False)
    quick = "map.csv --inputs x,y --Q 1 --budget 600"
    assert "8 random rows" in command(f"fit {quick} --outputs z")[1]
    filled = pd.read_csv(io.StringIO(command(f"fill {quick}")[1]))
    assert list(filled) == ["x", "y", "z", "z_std", "site"]
    assert_allclose(filled.z, truth, atol=0.02)


@pytest.mark.slow
def test_one_input_is_scored_on_random_rows_only_if_asked(command):
    x = np.linspace(0, 3, 40)
    pd.DataFrame({"x": x, "z": np.sin(x)}).to_csv("curve.csv", index=False)
    quick = "fit curve.csv --inputs x --outputs z --Q 1 --budget 600"
    usual, asked = command(quick)[1], command(f"{quick} --holdout 0.25")[1]
    assert "hidden stretches" in usual
    assert "random rows" not in usual
    assert "10 random rows" in asked


def test_an_interrupted_fit_leaves_the_earlier_model(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cgpjax.regression.gaussian.learn_from_python", interrupt)
    assert command(f"{FIT} -o exact.npz")[0] == 130
    assert Path("exact.npz").read_bytes() == (DATA / "exact-v1.npz").read_bytes()


def test_a_dollar_in_a_name_does_not_break_a_plot(tmp_path):
    from cgpjax.fitting.assess import plot

    model = replace(cgpjax.load(DATA / "exact-v1.npz"), output_names=("$a^$", "$_$"))
    plot(model, np.arange(3), np.ones((3, 2)), tmp_path / "plot.svg")
    assert "$a^$" in (tmp_path / "plot.svg").read_text()


def test_a_model_that_learnt_compact_dates_as_numbers_still_gets_numbers(command):
    old = cgpjax.load("exact.npz")
    scale = old.learnt.inputs._replace(centre=old.learnt.inputs.centre + 20240100)
    replace(old, learnt=old.learnt._replace(inputs=scale)).save("dates.npz")
    Path("new.csv").write_text("time\n20240101\n20240102\n20240106\n")
    table = pd.read_csv(io.StringIO(command("predict dates.npz new.csv")[1]))
    assert_allclose(table.iloc[:, ::2], EXPECTED["exact"]["mean"], rtol=1e-6)


def test_inspect_names_a_hole(command):
    Path("log.csv").write_text("t,y\n" + "".join(f"{t},1\n" for t in [*range(20), *range(32, 40)]))
    assert "Rows are absent: 12 after 19" in command("inspect log.csv")[1]
