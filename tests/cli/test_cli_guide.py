"""The command-line guide runs, from data file to plots and simulations."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_command_line_guide(tmp_path, code):
    script = f'cgpjax() {{ "{sys.executable}" -m cgpjax "$@"; }}\n'
    script += code("docs/command-line.md", "sh")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "RMSE of linear interpolation" in done.stdout
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        "drivers.png",
        "plant.png",
        "sensors.png",
        "station.png",
    ]
    sensors, predicted, filled, plant, simulated = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("sensors", "predicted", "filled", "plant", "simulated")
    )
    station = pd.read_csv(tmp_path / "station-filled.csv")
    assert (len(station), station.isna().sum().sum()) == (62 * 24, 0)
    assert list(predicted) == ["a_mean", "a_std", "b_mean", "b_std"]
    assert_allclose(filled.b, sensors.b.fillna(predicted.b_mean))
    of_fit = predicted.b_std * sensors.b.isna()
    widening = filled.b_std.sum() / of_fit.sum()  # fill calibrates the band again
    assert_allclose(filled.b_std, widening * of_fit)
    assert_allclose(widening, 1, rtol=0.25)
    weekly, checked = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("weekly", "checked"))
    assert_allclose(weekly.power_total.sum(), checked.power.sum())
    assert checked["visitors_q0.95"].isna().sum() == 72
    assert (np.abs(simulated.y2_mean - plant.y2) < 3 * simulated.y2_std).mean() > 0.95
    assert np.std(simulated.y2_mean - plant.y2) < 0.3 * np.std(plant.y2)
