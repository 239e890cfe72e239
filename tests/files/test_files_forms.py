"""Tables as people save them: in long form, among notes, with switches and with marks for gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

HOURS = np.arange(48)
WIDE = pd.DataFrame(
    {
        "time": pd.date_range("2024-05-01", periods=48, freq="h"),
        "temp": (15 + 5 * np.sin(HOURS / 4)).round(2),
        "rh": (60 - 9 * np.sin(HOURS / 4 + 1)).round(2),
    }
)
CLEAN = WIDE.to_csv(index=False)
LONG = WIDE.melt("time", var_name="what", value_name="y")
LATE = LONG.assign(time=LONG.time + pd.to_timedelta(7 * (LONG.what == "rh"), "s"))
BY_TIME = {"by": "time", "kind": "stable"}

LONG_FORMS = {
    "by sensor": LONG,
    "by time": LONG.sort_values(**BY_TIME),
    "polled in turn": LATE.sort_values(**BY_TIME),
    "home automation": LATE.set_axis(["last_changed", "entity_id", "state"], axis=1).iloc[
        :, [1, 2, 0]
    ],
    "with units and flags": LONG.assign(
        unit=LONG.what.map({"temp": "C", "rh": "pct"}), flag=np.where(LONG.index % 9, "ok", "doubt")
    ),
    "with a count and a height": LONG.assign(n=LONG.index, z=2 + 8 * (LONG.what == "rh")),
    "date and time apart": LONG.assign(date=LONG.time.dt.date, time=LONG.time.dt.time),
    "shuffled": LONG.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("frame", LONG_FORMS.values(), ids=LONG_FORMS)
def test_long_form_gives_a_column_for_each_sensor(read, frame):
    table = read(frame.to_csv(index=False))
    assert_array_equal(table.numbers("temp,rh"), WIDE[["temp", "rh"]])
    assert "--by none" in table.describe()
    assert len(read(frame.to_csv(index=False), by="none")) == 96


def test_the_column_of_values_selects_every_sensor(read):
    assert read(LONG.to_csv(index=False)).select("y") == ["temp", "rh"]


def test_numbered_sensors_two_keys_and_several_quantities(read):
    numbered = LONG.assign(what=LONG.what.map({"temp": 260, "rh": 310}))
    assert read(numbered.to_csv(index=False)).names == ["time", "what", "y"]
    assert read(numbered.to_csv(index=False), by="what").names == ["time", "what 260", "what 310"]
    assert read(numbered.rename(columns={"what": "STN"}).to_csv(index=False)).names[1] == "STN 260"
    sites = pd.concat([LONG.assign(at="roof"), LONG.assign(at="yard", y=LONG.y + 1)])
    assert_array_equal(read(sites.to_csv(index=False)).numbers("rh yard")[:, 0], WIDE.rh + 1)
    panel = pd.concat([WIDE.assign(at="roof"), WIDE.assign(at="yard")]).to_csv(index=False)
    assert len(read(panel)) == 96
    assert read(panel, by="at").names[1:] == ["roof temp", "roof rh", "yard temp", "yard rh"]


def test_each_sensor_of_a_long_table_has_its_own_kind_and_faults(read):
    door, sky = np.where(HOURS % 5, "off", "on"), np.where(HOURS % 7, "sunny", "rainy")
    wide = WIDE.astype({"temp": object, "rh": object}).assign(door=door, sky=sky)
    wide.loc[3, "temp"], wide.loc[5, "rh"] = "unavailable", "oops"
    table = read(wide.melt("time", var_name="entity_id", value_name="state").to_csv(index=False))
    assert_array_equal(table.numbers("temp,door").T, [WIDE.temp.mask(HOURS == 3), door == "on"])
    assert table.kind("sky") == "text"
    with pytest.raises(ValueError, match="row 55, column 'rh': 'oops'"):
        table.numbers("rh")


def test_no_reading_of_a_long_table_is_lost(read):
    uneven = LONG.assign(time=LONG.time + pd.to_timedelta(25 * (LONG.what == "rh"), "min"))
    table = read(pd.concat([uneven, uneven[:1].assign(y=14.5)]).to_csv(index=False))
    values = table.numbers("temp,rh")
    assert (len(table), np.isfinite(values).sum(axis=0).tolist()) == (97, [49, 48])


@pytest.mark.parametrize(
    "label",
    [
        WIDE.time.dt.day_name(),
        np.where(HOURS % 2, "odd", "even"),
        np.where(HOURS % 24 < 12, "night", "day"),
        np.where(HOURS % 11, "good", "suspect"),
    ],
)
def test_a_mere_label_is_no_sensor(read, label):
    table = read(WIDE[["time", "temp"]].assign(label=label).to_csv(index=False))
    assert table.names == ["time", "temp", "label"]


HEAD, *ROWS = CLEAN.splitlines(keepends=True)
DATA = "".join(ROWS)
MONTHS = "month,year\n" + "".join(f"{month},2020\n" for month in range(1, 13))
SURROUNDED = {
    "a narrow table above": "Latitude (degrees): 50.0\n" + MONTHS + CLEAN,
    "a wide table above": "lat,lon,height,offset,zone\n52.5,13.4,38,0,GMT\n\n" + CLEAN,
    "a table as wide above": "lat,lon,height\n52.5,13.4,38\n" + CLEAN,
    "a legend": CLEAN + "\ntemp: air temperature at 2 m (C)\nrh: humidity\n",
    "a legend with commas": CLEAN
    + "\nwind: from (0 = N, 90 = E, 180 = S)\n(c) Service, 2001-2024\n",
    "a legend close below": CLEAN + "temp: air, dry bulb\nrh: humidity\n",
    "settings below": CLEAN + "\nRows,48\nExported,2024-06-01\n",
    "statistics": CLEAN + "Min,10,51\nMax,20,69\nMean,15,60\n",
    "a table below": CLEAN + "\nday,low,high\n2024-05-01,10,20\n2024-05-02,10,20\n",
    "names and units in comments": "#" + HEAD + "#UTC,degC,%\n" + DATA,
    "names after a word": "# Columns: time temp rh\n" + DATA,
    "widths and types": HEAD + "20d,14n,14n\n" + DATA,
}


@pytest.mark.parametrize("content", SURROUNDED.values(), ids=SURROUNDED)
def test_the_table_is_found_among_notes(read, content):
    assert read(content).to_csv() == read(CLEAN).to_csv()


def test_names_with_units_below_a_table_are_names(read):
    table = read("lat,lon,height,zone\n52.5,13.4,38,GMT\n\ntime,temp (°C),rh (%)\n" + DATA)
    assert (table.names, len(table)) == (["time", "temp (°C)", "rh (%)"], len(ROWS))


def test_the_readings_are_in_the_fullest_column_named_as_such(read):
    rows = [f",{t},{t + 100 * k},{name}\n" for k, name in enumerate("ab") for t in range(9)]
    table = read("result,time,_value,_field\n" + "".join(rows))
    assert table.numbers("a,b").tolist() == [[t, t + 100] for t in range(9)]


def test_another_table_is_named_and_can_be_chosen(read):
    content = SURROUNDED["a table below"]
    assert "the table is rows 2 to 49; --header 51 reads another" in read(content).notes
    assert read(content, header=51).names == ["day", "low", "high"]


@pytest.mark.parametrize("last", ["2024-05-03 00:00:00,oops,1\n", "\nyesterday,1,2\n" + DATA])
def test_a_faulty_row_is_not_taken_for_a_note(read, last):
    with pytest.raises(ValueError, match=r"row 5[01]"):
        read(CLEAN + last).to_csv()


def test_a_buoy(read):
    rows = [f"{t:%Y %m %d %H %M} {'MM' if t.hour else 9.5:>5} {t.hour}\n" for t in WIDE.time[::-1]]
    table = read("#YY  MM DD hh mm  ATMP  WTMP\n#yr  mo dy hr mn  degC  degC\n" + "".join(rows))
    assert [name for name in table.names if table.kind(name) == "time"] == ["YY MM DD hh mm"]
    assert_array_equal(table.numbers("ATMP")[:, 0], np.where(HOURS[::-1] % 24, np.nan, 9.5))


@pytest.mark.parametrize("words", ["ON OFF", "True False", "yes No", "Open Closed", "EIN 0"])
def test_switches(read, words):
    on, off = words.split()
    table = read(f"t,pump\n0,{on}\n1,{off}\n2,\n3,{on}\n")
    assert_array_equal(table.numbers("pump")[:, 0], [1, 0, np.nan, 1])
    assert f"column 'pump' is a switch: {on} is 1, {off} is 0" in table.notes


def test_categories_are_refused_with_the_way_to_encode_them(read):
    with pytest.raises(ValueError, match=r"'yes' is text.*own column of 0 and 1"):
        read("x,answer\n0,yes\n1,no\n2,maybe\n").numbers("answer")


def test_a_mark_for_gaps_is_named_with_its_option(read):
    content = WIDE.assign(rh=WIDE.rh.mask(HOURS % 20 == 3, -9999)).to_csv(index=False)
    assert "give --missing -9999), is in 'rh'" in read(content).describe()
    assert "--missing" not in read(content, missing=[-9999]).describe()
