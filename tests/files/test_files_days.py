"""Tables with a row for each day and a column for each interval, and NEM12."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cgpjax.files import read_table, time_warnings

DAYS = pd.date_range("2023-02-27", periods=4)
START = DAYS[0].timestamp()
HOURS = range(1, 25)


def readings(count):
    values = np.arange(len(DAYS) * count).reshape(-1, count) / 4 + 0.25
    values[1, 2] = np.nan
    return values


def by_day(labels, **keys):
    frame = pd.DataFrame(readings(len(labels)), columns=labels)
    return pd.concat([pd.DataFrame(keys | {"Date": DAYS}), frame], axis=1)


def clocks(minutes, first=0):
    return [f"{m // 60:02}:{m % 60:02}" for m in range(first, 1440 + first, minutes)]


def check_series(table, count, first_minute, name="value", time="Date"):
    values = readings(count).ravel()
    times = START + 60 * first_minute + np.arange(len(values)) * 86400 / count
    assert_array_equal(table.numbers([time, name]).T, [times, values])


LABELS = {
    "hour ending": (clocks(60, 60), 60),
    "hour beginning": (clocks(60), 0),
    "ending at 00:00": ([*clocks(30, 30)[:-1], "00:00"], 30),
    "with seconds": ([f"{each}:00" for each in clocks(15)], 0),
    "a gas day": (clocks(60)[6:] + clocks(60)[:6], 360),
    "three-hourly": (clocks(180), 0),
    "ranges": ([f"{a} - {b}" for a, b in zip(clocks(30), clocks(30, 30), strict=True)], 30),
    "am and pm": ([f"{h % 12 or 12} {'AM' if h < 12 else 'PM'}" for h in range(24)], 0),
    "with a unit": ([f"kWh {each}" for each in clocks(30, 30)], 30),
    "1 to 24": (list(HOURS), 60),
    "0 to 23": (list(range(24)), 0),
    "H01": ([f"H{h:02}" for h in HOURS], 60),
    "HE 1": ([f"HE {h}" for h in HOURS], 60),
    "hour_0": ([f"hour_{h}" for h in range(24)], 0),
    "periods": ([f"Period {k}" for k in range(1, 49)], 30),
    "quarters": (list(range(1, 97)), 15),
    "hhmm": ([each.replace(":", "") for each in clocks(30, 30)], 30),
    "decimal hours": ([k / 2 for k in range(48)], 0),
}


@pytest.mark.parametrize("keys", [{}, {"Site": "Hill", "Meter": 7}], ids=["alone", "with keys"])
@pytest.mark.parametrize(("labels", "first_minute"), LABELS.values(), ids=LABELS)
def test_the_columns_become_one_series(read, labels, first_minute, keys):
    table = read("Ozone at a site\n\n" + by_day(labels, **keys).to_csv(index=False))
    assert table.names == [*keys, "Date", "value"]
    check_series(table, len(labels), first_minute)


def test_the_assumption_is_stated_and_can_be_overruled(read):
    content = by_day(list(HOURS)).to_csv(index=False)
    assert "first at 01:00:00 (--intervals start" in read(content).describe()
    check_series(read(content, intervals="start"), 24, 0)
    assert read(content, intervals="none").names == ["Date", *map(str, HOURS)]
    with pytest.raises(ValueError, match="--intervals must be"):
        read(content, intervals="middle")


@pytest.mark.parametrize("labels", [clocks(60, 60), [f"H{hour}" for hour in HOURS]])
def test_the_columns_may_be_in_any_order(read, labels):
    frame = by_day(labels)
    for order in (frame.columns[::-1], sorted(frame)):
        check_series(read(frame[order].to_csv(index=False)), 24, 60)
    with pytest.raises(ValueError, match="no data rows"):
        read(frame[:0].to_csv(index=False))


def test_the_dates_need_no_name(read):
    content = by_day(list(HOURS)).to_csv(index=False).removeprefix("Date")
    check_series(read(content), 24, 60, time="time")


def test_numbered_sensors_stay_columns(read):
    content = by_day([f"x{h}" for h in HOURS]).to_csv(index=False)
    assert len(read(content)) == len(DAYS)
    check_series(read(content, intervals="end"), 24, 60)
    hourly = by_day(list(HOURS)).assign(Date=pd.date_range("2024-01-01", periods=4, freq="h"))
    assert len(read(hourly.to_csv(index=False))) == len(DAYS)


def test_each_site_gets_its_own_series(read):
    sites = pd.concat([by_day(clocks(60), Site="Hill"), by_day(clocks(60), Site="Vale")])
    table = read(sites.sort_values("Date", kind="stable").to_csv(index=False))
    assert table.names == ["Date", "Hill", "Vale"]
    check_series(table, 24, 0, "Vale")


def test_a_date_in_parts_with_flags_and_a_total(read):
    columns = {"station": 4, "year": DAYS.year, "month": DAYS.month, "day": DAYS.day}
    for hour, values in zip(HOURS, readings(24).T, strict=True):
        columns |= {f"H{hour:02}": values, f"V{hour:02}": "V"}
    table = read(pd.DataFrame(columns | {"Total": 9.5}).to_csv(index=False, sep=";"))
    assert table.names == ["station", "time", "value"]
    assert "left out: 'V01'" in table.describe()
    check_series(table, 24, 60, time="time")


def test_newest_first_stays_in_order(read):
    table = read(by_day(clocks(60))[::-1].to_csv(index=False))
    assert_array_equal(table.numbers("value")[::-1, 0], readings(24).ravel())


def test_provisional_rows_are_no_comments(read):
    content = by_day(clocks(60, 60)).to_csv(index=False, date_format="%d-%m-%Y")
    content = "Rows begining ## are Provisional\n" + content.replace("\n02-03", "\n##02-03")
    check_series(read(content), 24, 60)


def test_a_faulty_cell_is_named_where_it_stands(read):
    content = by_day(clocks(60)).to_csv(index=False).replace(",13.25,", ",oops,")
    with pytest.raises(ValueError, match="row 4, column '04:00': 'oops'"):
        read(content).numbers("value")


def test_a_sheet_whose_names_are_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", *(hour / 24 for hour in HOURS)])
    for cell in book.active[1][1:]:
        cell.number_format = "hh:mm"
    for day, values in zip(DAYS, readings(24), strict=True):
        book.active.append([day.date(), *values])
    book.save(tmp_path / "data.xlsx")
    check_series(read_table(tmp_path / "data.xlsx"), 24, 60)


@pytest.mark.parametrize(("start", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_days_of_23_and_25_hours(read, start, hours):
    days = pd.date_range(start, periods=3)
    rows = [
        f"{day:%F}" + ",1.5" * n + "," * (25 - n)
        for day, n in zip(days, [24, hours, 24], strict=True)
    ]
    names = ",".join(["Date", *(f"H{hour}" for hour in range(1, 26))])
    table = read("\n".join([names, *rows]), zone="Europe/Berlin")
    assert_array_equal(table.numbers("value")[:, 0], np.full(48 + hours, 1.5))
    assert time_warnings(table) == []


def channel(suffix, minutes=30, nmi="NMI0000001"):
    lines = [f"200,{nmi},E1B1,1,{suffix},N1,01009,KWH,{minutes},20230401"]
    for day, values in zip(DAYS, readings(1440 // minutes), strict=True):
        cells = ",".join(map(str, np.nan_to_num(values)))
        varies = np.isnan(values).any()
        lines.append(f"300,{day:%Y%m%d},{cells},{'V' if varies else 'A'},,,20230310121004,")
        if varies:
            lines += ["400,1,2,S14,32,", "400,3,3,N,,", f"400,4,{len(values)},A,,"]
    return "\n".join([*lines, "500,O,S01009,20230310121004,\n"])


def nem12(*channels):
    return "100,NEM12,202303101200,MDP,RETAILER\n" + "".join(channels) + "900\n"


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_nem12(read, minutes):
    content = nem12(channel("E1", minutes), channel("B1", minutes))
    for each in (content, content.partition("\n")[2], content.replace(",", ";").replace(".", ",")):
        table = read(each)
        assert table.names == ["time", "E1", "B1"]
        check_series(table, 1440 // minutes, minutes, "B1", "time")
    assert "('E1' in kWh, 'B1' in kWh) is stamped at the end" in table.describe()
    assert "the 4 estimated or substituted readings are kept" in table.notes
    check_series(read(content, intervals="start"), 1440 // minutes, 0, "E1", "time")


def test_nem12_of_several_meters_and_lengths(read):
    content = nem12(channel("E1"), channel("E1", 15, "NMI0000002"))
    with pytest.raises(ValueError, match=r"'NMI0000002 E1' \(15 min\) with --variable"):
        read(content)
    check_series(read(content, variable="NMI0000002 E1"), 96, 15, "NMI0000002 E1", "time")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",0.5,", ",", "row 3 .* 47 readings, but its 200 row calls for 48"),
        (",0.5,", ",0.5,0.5,", "row 3 .* 49 readings"),
        (",0.5,", ",oops,", "row 3 .* 'oops' is not a number"),
        ("20230228", "20230230", "row 4 .* day"),
        ("400,3,3", "400,3,49", "row 6 .* a 400 row needs"),
        ("KWH,30", "KWH,", "row 2 .* minutes"),
        ("200,NMI", "250,NMI", "NEM13"),
    ],
)
def test_nem12_faults_are_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(nem12(channel("E1")).replace(old, new))
