"""A file and a frame that hold the same record give the same rows, columns, values and notes."""

import numpy as np
import pandas as pd
import pytest
from parity import assert_fill_agrees, assert_identify_agrees
from records import FILES, FRAMES, HOLED, PAST

pytestmark = pytest.mark.quick_compile
IN_COLUMNS = ["a column", "text", "day first", "compact", "parts", "echoed", "numbers"]
RECORDS = {name: FRAMES[name](HOLED) for name in [*IN_COLUMNS, "date and time"]} | {
    "a counter and a constant": HOLED.assign(count=np.arange(48), site=7, pump="ON"),
    "a missing stamp": PAST.assign(time=PAST.time.mask(PAST.index == 9)),
    "newest first": HOLED[::-1],
    "no time": PAST.drop(columns="time"),
    "a count for the time": HOLED.drop(columns="time").reset_index(names="k"),
    "long form": HOLED.melt("time"),
    "long form with no time": PAST.drop(columns="time").melt(),
    "stations": pd.concat([PAST.assign(STN=260), PAST.assign(STN=310, temp=PAST.temp + 5)]),
    "a row for each day": pd.DataFrame(
        np.sin(np.arange(72.0)).round(3).reshape(3, 24),
        columns=[f"{h:02}:00" for h in range(1, 25)],
    ).assign(date=["2024-01-01", "2024-01-02", "2024-01-04"]),
    "depths with a unit": pd.concat([PAST.assign(depth="10 cm"), PAST.assign(depth="20 cm")]),
    "a mistyped year": PAST.replace({PAST.time[30]: pd.Timestamp("2099-01-31 06:00")}),
}


@pytest.mark.parametrize("name", RECORDS)
def test_fill(name, tmp_path):
    frame = RECORDS[name].reset_index(drop=True)
    frame.to_csv(tmp_path / "log.csv", index=False)
    results = assert_fill_agrees(tmp_path / "log.csv", frame)
    assert results == (1 if name == "a missing stamp" else 2)


@pytest.mark.parametrize("name", FILES)
def test_identify(name, tmp_path):
    log, _ = FILES[name]
    log.to_csv(tmp_path / "log.csv", index=False)
    if name == "long form":
        log = log.pivot(index="time", columns="variable", values="value").reset_index()
    log = log.set_index([column for column in ("Run", "test", "time", "k") if column in log])
    assert assert_identify_agrees(tmp_path / "log.csv", log[["u"]], log[["y"]]) != 2
