"""JSON and JSON lines, as feeds, services and pandas write them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

TIMES = [f"2024-02-01T00:{minute}0:00" for minute in range(4)]
COLUMNS = {"time": TIMES, "temp": [1.234, None, -2.5, 4], "hum": [50, 51, 52, 53]}
FRAME = pd.DataFrame(COLUMNS)
ROWS = [list(row) for row in zip(*COLUMNS.values(), strict=True)]
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in ROWS]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
CLEAN = FRAME.astype({"hum": float}).to_csv(index=False)

SAME = {
    "lines": LINES,
    "lines with commas and blanks": LINES.replace("\n", ",\r\n\r\n"),
    "lines with comments": f"```json\n# the roof\n{LINES}// the end\n```\n",
    "lines in UTF-16": LINES.encode("utf-16"),
    "lines of rows": "\n".join(map(json.dumps, [list(COLUMNS), *ROWS])),
    "an absent key": LINES.replace('"temp": null, ', ""),
    "NaN": LINES.replace("null", "NaN"),
    "a word for a gap": LINES.replace("null", '"unavailable"'),
    "records": json.dumps(RECORDS, indent=2),
    "numbers as text": json.dumps([{k: str(v) for k, v in each.items()} for each in RECORDS]),
    "under keys": json.dumps({"status": "ok", "result": {"count": 4, "feeds": RECORDS}}),
    "beside other records": json.dumps({"sites": [{"id": 1}, {"id": 2}], "data": RECORDS}),
    "pages": json.dumps([RECORDS[:2], RECORDS[2:]]),
    "columns": json.dumps(COLUMNS),
    "Open-Meteo": json.dumps({"lat": 5, "hourly_units": {"temp": "°C"}, "hourly": COLUMNS}),
    "InfluxDB": json.dumps({"results": [{"series": [{"columns": [*COLUMNS], "values": ROWS}]}]}),
    "described rows": json.dumps({"fields": [{"name": name} for name in COLUMNS], "data": ROWS}),
    **{way: FRAME.to_json(orient=way) for way in ("columns", "index", "split")},
    "table": FRAME.to_json(orient="table", index=False),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_the_clean_file(read, content):
    assert read(content).to_csv() == CLEAN


@pytest.mark.parametrize("way", ["columns", "index", "split"])
def test_an_index_of_times_is_a_column(read, way):
    table = read(FRAME.set_index("time").to_json(orient=way))
    assert table.to_csv() == CLEAN.replace("time", "index")


def test_one_line_is_one_row(read):
    assert read(LINES.splitlines()[0]).numbers("temp,hum").tolist() == [[1.234, 50]]


def test_nested_objects_and_vectors_become_columns(read):
    records = [
        {"t": t, "wind": {"speed": t + 1, "gust": {"max": 9}}, "acc": [t, -t], "on": bool(t)}
        for t in range(3)
    ]
    records[0]["wind"] = None
    table = read(json.dumps(records))
    assert sorted(table.names) == ["acc_1", "acc_2", "on", "t", "wind.gust.max", "wind.speed"]
    assert_array_equal(
        table.numbers("wind.speed,acc_2,on").T, [[np.nan, 2, 3], [0, -1, -2], [0, 1, 1]]
    )


def test_records_inside_records_are_long_form(read):
    by_time = [
        {
            "time": each["time"],
            "readings": [{"sensor": k, "value": each[k]} for k in ("temp", "hum")],
        }
        for each in RECORDS
    ]
    by_sensor = [{"sensor": k, "time": TIMES, "value": COLUMNS[k]} for k in ("temp", "hum")]
    by_key = {
        name: [{"time": each["time"], "value": each[name]} for each in RECORDS]
        for name in ("temp", "hum")
    }
    for document in (by_time, by_sensor, by_key):
        assert read(json.dumps(document)).to_csv() == CLEAN


def test_a_list_of_mostly_one_thing_does_not_displace_its_records(read):
    records = [each | {"sky": [{"id": 800}]} for each in RECORDS]
    records[0]["sky"].append({"id": 500})
    assert read(json.dumps({"list": records})).to_csv() == CLEAN


def test_another_table_is_named_and_can_be_chosen(read):
    content = json.dumps({"daily": {"day": [1, 2], "rain": [0, 3]}, "hourly": COLUMNS})
    assert (
        "the table is 'hourly'; --variable reads another: 'daily' (2 rows)" in read(content).notes
    )
    assert read(content, variable="daily").numbers("rain").tolist() == [[0], [3]]
    with pytest.raises(ValueError, match=r"--variable 'x' must name one of .*'daily'"):
        read(content, variable="x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES[:-9], "cut short at row 4"),
        ("{}", "holds no table"),
        ("[]", "holds no table"),
        ("[" * 5000 + "]" * 5000, "nested too deeply"),
        ('[["a", "b"], [1, 2], [3]]', "record 2 has 1 values for 2 names"),
        (LINES.replace("null", '"oops"'), "row 2, column 'temp': 'oops' is not a number"),
    ],
    ids=lambda each: each[:20],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content).to_csv()


@pytest.mark.parametrize("title", ["[Data]", '{"site": "roof"}', "[1] first run"])
def test_a_title_in_brackets_is_not_json(read, title):
    assert read(f"{title}\n{CLEAN}").to_csv() == CLEAN
