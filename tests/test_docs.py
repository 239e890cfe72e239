"""The manual's examples run as written, and do what it says."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cgpjax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S))


@pytest.fixture
def example(tmp_path, monkeypatch):
    def run(page):
        names = {}
        exec(code(page, "python"), names)
        return names

    monkeypatch.chdir(tmp_path)
    return run


def test_readme(example):
    names = example("README.md")
    assert np.abs(names["mean"][:, 1] - names["truth"]).max() < 0.2


def test_regression_guide(example):
    names = example("docs/regression.md")
    assert (names["low"] < names["mean"]).all()
    assert (names["mean"] < names["high"]).all()


def test_pure_functions_guide(example):
    names = example("docs/pure-functions.md")
    assert_allclose(names["mean"][:, 1], -2 * np.sin(names["X"][:, 0]), atol=0.02)
    assert names["result"].value <= min(names["bound"], names["values"].min()) + 1e-3


def test_identification_guide(example):
    names = example("docs/identification.md")
    assert (names["report"].scores.fit > 70).all()
    assert_allclose(names["y"][-1], names["target"], atol=0.07)


def test_command_line_guide(tmp_path):
    script = f'cgpjax() {{ "{sys.executable}" -m cgpjax "$@"; }}\n' + code(
        "docs/command-line.md", "sh"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "RMSE of a linear fit" in done.stdout
    assert "ARX free-run RMSE" in done.stdout
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["plant.png", "sensors.png"]
    sensors, predicted, filled, plant, simulated = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("sensors", "predicted", "filled", "plant", "simulated")
    )
    assert list(predicted) == ["a_mean", "a_std", "b_mean", "b_std"]
    assert_allclose(filled.b, sensors.b.fillna(predicted.b_mean))
    assert_allclose(filled.b_std, predicted.b_std * sensors.b.isna())
    assert (np.abs(simulated.y2_mean - plant.y2) < 3 * simulated.y2_std).mean() > 0.95
    assert np.std(simulated.y2_mean - plant.y2) < 0.3 * np.std(plant.y2)


def test_links_lead_somewhere_and_every_public_name_is_in_the_reference():
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / link).exists(), (page.name, link)
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in cgpjax.__all__ if f"`{name}" not in reference] == []
