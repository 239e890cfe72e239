"""Tables as people save them: in long form, among notes, with switches and with marks for gaps."""

import re
import unicodedata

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


WELL = "Well,Screen,East,North,Start,Top,Bottom\n" + "W1,001,150000,420000,14-01-2019,690,715\n" * 2
LEVELS = "Well,Screen,Date,Head,Flag,Remark,,\n" + "".join(
    f"W1,001,{day}-01-2019,{500 + day},,,,,\n" for day in range(13, 23)
)
STACKED = {
    "DINOloket": f"Title:,,,\nPeriod:,01-01-1800,to:,11-09-2019\n\nNAP:,m\n\n{WELL}\n\n{LEVELS}",
    "touching": WELL + LEVELS,
    "with titles": f"Wells\n{WELL}\nLevels\n{LEVELS}",
    "in the middle": f"{WELL}\n{LEVELS}\n{WELL}",
    "above two that are longer together": f"{WELL}\n{LEVELS}"
    + "\nx,y\n"
    + "1,2\n" * 6
    + "\nu,v\n"
    + "3,4\n" * 7,
    "with a name twice": f"{WELL}\n{LEVELS.replace('Remark', 'Flag')}",
}


@pytest.mark.parametrize("content", STACKED.values(), ids=STACKED)
def test_the_longest_of_several_tables_is_read(read, content):
    table = read(content)
    assert_array_equal(table.numbers("Head")[:, 0], np.arange(513, 523))
    row = content.splitlines().index(WELL.splitlines()[0]) + 1
    assert re.search(rf"--header {row}( or \d+)* reads another", table.describe())
    assert read(content, header=row).numbers("Top")[0] == 690


def test_a_long_table_gives_way_to_a_longer_one(read):
    content = "a,b\n" + "1,2\n" * 600 + "\nt,y,z\n" + "3,4,5\n" * 1200
    assert (read(content).names, len(read(content))) == (["t", "y", "z"], 1200)


def test_joined_files_repeat_their_units_too(read):
    head = HEAD + "20d,14n,14n\n"
    content = head + "".join(ROWS[:9]) + "# the next site\n" + head + "".join(ROWS[9:])
    assert read(content).to_csv() == read(CLEAN).to_csv()


SITE_LINES = {
    "SURFRAD": " Desert Rock\n  36.624 -116.019 1007 m version 1\n",
    "only numbers": "Hilltop\n41.20 98.75 612\n",
    "on one line": "Hilltop 41.20 98.75 612\n",
    "as wide as the data": "Hilltop\n41.20 98.75 612 m version 1 of 2\n",
    "wider": "Hilltop\n" + "41.20 " * 12 + "\nend of header\n",
}


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("start", ["2022-01-05", "2022-02-01"])
@pytest.mark.parametrize("site", SITE_LINES.values(), ids=SITE_LINES)
def test_lines_about_the_site_above_data_with_no_names(read, site, start, separator):
    times = pd.date_range(start, periods=90, freq="min")
    content = site + "".join(f" {t:%Y %-j %-m %-d %-H %-M} -3.{t.minute} 0\n" for t in times)
    if separator == "," and "header" not in site:
        content = "\n".join(",".join(line.split()) for line in content.splitlines())
    for table in (read(content), read(content, header=0)):
        assert_array_equal(table.numbers([table.names[-1]])[:, 0], [t.timestamp() for t in times])
        assert "the rows above do not fit its columns" in table.describe()


def test_a_short_first_row_of_data_is_no_line_about_the_site(read):
    with pytest.raises(ValueError, match=r"row 1 .* has 2 cells, but most rows have 3"):
        read("1 2\n" + "3 4 5\n" * 9)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "unit", [" °C", "°F", "%", " %", " m/s", "km/h", " hPa", " µg/m³", " W m-2", "mm", " in", "°"]
)
def test_a_unit_in_each_cell_is_taken_off_and_noted(read, unit, separator):
    numbers = ["5.5", "-1.25", "", "0", "12"]
    cells = [number + unit if number.strip("0") else number for number in numbers]
    rows = [f"{t} s{separator}{cell}\n" for t, cell in enumerate(cells)]
    content = f"t{separator}10 m\n" + "".join(rows)
    table = read(content.replace(".", ",") if separator == ";" else content)
    assert_array_equal(table.numbers(["t", "10 m"]).T, [range(5), [5.5, -1.25, np.nan, 0, 12]])
    shown = unicodedata.normalize("NFKC", unit.strip())
    assert f"the numbers are read without their units: 't' in s, '10 m' in {shown}" in table.notes


def test_mixed_units_are_refused_but_each_sensor_may_have_its_own(read):
    with pytest.raises(ValueError, match="row 3, column 'y': '41 °F' is not in °C"):
        read("t,y\n0,5 °C\n1,41 °F\n2,6 ºC\n3,7° C\n").numbers("y")
    long = LONG.assign(y=LONG.y.astype(str) + LONG.what.map({"temp": " °C", "rh": "%"}))
    table = read(long.rename(columns={"y": "value"}).to_csv(index=False))
    assert_array_equal(table.numbers("temp,rh"), WIDE[["temp", "rh"]])


@pytest.mark.parametrize("labels", ["1st 2nd 3rd 4th", "1A 1B 2A 2B", "10Jan 11Jan 12Jan 13Jan"])
def test_labels_that_begin_with_digits_stay_text(read, labels):
    table = read("label,y\n" + "".join(f"{label},1\n" for label in labels.split()))
    assert table.kind("label") == "text"
