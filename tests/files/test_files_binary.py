"""Workbooks, .mat and .npy files, and the limits on size."""

import datetime
import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from cgpjax.files import read_table
from cgpjax.tables import source

MATRIX = np.array([[0, 1.5], [1, -2.25], [2, 1.234]])


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


@pytest.fixture
def mat(tmp_path):
    def save(variables, **options):
        scipy.io.savemat(tmp_path / "data.mat", variables, **options)
        return tmp_path / "data.mat"

    return save


def test_workbook_without_header(workbook):
    table = read_table(workbook(notes=[["Read me"]], data=MATRIX.tolist()))
    assert table.names == ["1", "2"]
    assert_array_equal(table.numbers("1,2"), MATRIX)


def test_workbook_with_title_margin_and_dates(workbook):
    day, time = datetime.date(1970, 1, 2), datetime.time(0, 1)
    rows = [["Run 5"], [], [None, "Date", "Time", "y"], [None, day, time, 1.234]]
    table = read_table(workbook(data=[*rows, [None, day, time, "2.5"]]))
    assert_array_equal(table.numbers("Date Time,3"), [[86460, 1.234], [86460, 2.5]])


def test_several_sheets(workbook):
    path = workbook(first=MATRIX.tolist(), second=(2 * MATRIX).tolist())
    with pytest.raises(ValueError, match="'first', 'second' with --sheet"):
        read_table(path)
    assert_array_equal(read_table(path, sheet="Second").numbers("1,2"), 2 * MATRIX)


def test_a_formula_with_no_result_is_not_a_gap(workbook):
    table = read_table(workbook(data=[["a", "b"], [1, 2], [3, "=A3*2"], [5, 6]]))
    with pytest.raises(ValueError, match="row 3, column 'b': '=A3"):
        table.numbers("b")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat(mat, options):
    table = read_table(mat({"t": np.arange(3.0), "y": MATRIX, "Ts": 4.0}, **options), missing=[1.5])
    assert table.to_csv() == "t,y_1,y_2\n0.0,0.0,\n1.0,1.0,-2.25\n2.0,2.0,1.234\n"
    assert read_table(mat({"data": MATRIX}, **options)).names == ["1", "2"]


def test_mat_variables(mat):
    path = mat({"run": {"u": [1, 2, 3], "y": [4, 5, 6], "note": "x"}, "other": [1, 2]})
    with pytest.raises(ValueError, match=r"run.u \(1x3\).*other \(1x2\) with --variable"):
        read_table(path)
    assert read_table(path, variable="run").to_csv() == "run.u,run.y\n1.0,4.0\n2.0,5.0\n3.0,6.0\n"


def test_mat_of_objects_says_how_to_export(mat):
    series = scipy.io.matlab.MatlabObject(np.zeros((1, 1), [("Data", object)]), "timeseries")
    with pytest.raises(ValueError, match=r"MATLAB objects.*ts\.Data; save"):
        read_table(mat({"ts": series}))


def test_npy(tmp_path):
    path = tmp_path / "data.npy"
    np.save(path, MATRIX)
    assert_array_equal(read_table(path).numbers("1,2"), MATRIX)
    np.save(path, np.array([("2024-01-31", -999.9)], dtype=[("day", "M8[D]"), ("y", "f4")]))
    assert read_table(path, missing=[-999.9]).to_csv() == "day,y\n2024-01-31,\n"


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "pickled"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.array([1j]), "complex"),
        (np.array([1, np.inf]), "row 2, column '1': 'inf' is infinite"),
    ],
)
def test_npy_faults(tmp_path, array, message):
    np.save(tmp_path / "data.npy", array)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "data.npy").numbers("1")


def test_files_cut_short(tmp_path, workbook, mat):
    np.save(tmp_path / "data.npy", MATRIX)
    for path in [tmp_path / "data.npy", workbook(data=MATRIX.tolist()), mat({"y": MATRIX})]:
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(ValueError, match="damaged or cut short"):
            read_table(path)


def test_limit_on_unpacked_size(tmp_path, workbook, mat, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 20_000)
    (tmp_path / "data.gz").write_bytes(gzip.compress(b"1,2\n" * 10_000))
    packed = mat({"y": np.zeros(10_000)}, do_compression=True)
    for path in [tmp_path / "data.gz", workbook(data=[[1, 2]] * 500), packed]:
        with pytest.raises(ValueError, match=r"unpacked .* over the limit of 0\.02 MB"):
            read_table(path)


def test_limits_on_shape(tmp_path):
    path = tmp_path / "data"
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**3)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="limit of 20,000,000 cells"):
        read_table(path)
    for content, limit in [("1\n" * 2_000_001, "2,000,000 rows"), ("1," * 5001, "5,000 columns")]:
        path.write_text(content)
        with pytest.raises(ValueError, match=f"limit of {limit}"):
            read_table(path)


def test_npy_of_version_3(tmp_path):
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save(tmp_path / "data.npy", np.array([(1, 2.5)], dtype=[("t", "i4"), ("Δp", "f8")]))
    assert read_table(tmp_path / "data.npy").to_csv() == "t,Δp\n1.0,2.5\n"


def cell(*elements):
    array = np.empty((1, len(elements)), object)
    for i, element in enumerate(elements):
        array[0, i] = element
    return array


def test_a_cell_or_an_array_of_structs_is_runs(mat):
    first, second = {"u": MATRIX, "y": [4, 5, 6], "Ts": 1}, {"u": MATRIX[:2], "y": [7, 8], "Ts": 1}
    structs = np.array(
        [tuple(first.values()), tuple(second.values())], [(k, object) for k in first]
    )
    for runs in (cell(first, second), structs):
        table = read_table(mat({"log": runs}))
        assert table.names == ["log.u_1", "log.u_2", "log.y", "log.run"]
        assert_array_equal(table.numbers("log.y,log.run").T, [[4, 5, 6, 7, 8], [1, 1, 1, 2, 2]])
    path = mat({"train": cell(first, second), "test": cell(second, second)})
    with pytest.raises(ValueError, match=r"train\.y \(5x1\).*test\.y \(4x1\).* with --variable"):
        read_table(path)
    assert len(read_table(path, variable="test")) == 4


def test_cells_of_channels_of_numbers_and_of_dates(mat):
    days = cell("2024-01-30", "2024-01-31", "2024-02-01")
    table = read_table(mat({"day": days, "y": cell(*MATRIX.T), "z": cell(1.0, [], 3.0)}))
    assert table.to_csv().splitlines()[:3:2] == ["day,y_1,y_2,z", "2024-01-31,1.0,-2.25,"]


def test_plain_arrays_come_before_cells(mat):
    table = read_table(mat({"c": cell([1, 2], [3, 4, 5, 6]), "y": [1, 2, 3], "odd": cell("a", 1)}))
    assert table.names == ["y"]
    assert "skipped variables: c, c.run, odd" in table.notes


def test_parquet(tmp_path, monkeypatch):
    path, times = tmp_path / "data", pd.date_range("2024-01-31", periods=3, freq="h", tz="CET")
    columns = {"y": np.float32([1.5, np.nan, -999.9]), "n": pd.array([1, None, 3], "Int64")}
    columns |= {"on": [True, False, None], "site": pd.Categorical(["a", "b", None])}
    pd.DataFrame(columns, times.rename("at")).to_parquet(path)
    assert read_table(path, missing=[-999.9]).to_csv().splitlines() == [
        "at,y,n,on,site",
        "2024-01-30T23:00:00,1.5,1.0,1.0,a",
        "2024-01-31T00:00:00,,,0.0,b",
        "2024-01-31T01:00:00,,3.0,,",
    ]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_table(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match="needs the extra 'parquet'"):
        read_table(path)


@pytest.mark.parametrize("form", ["h:mm", "hh:mm:ss", "[h]:mm:ss", "h:mm AM/PM"])
@pytest.mark.parametrize("first_hour", [20, 30])
def test_a_clock_past_24_hours(workbook, form, first_hour):
    hours = np.arange(first_hour, 60, 2.5)
    path = workbook(data=[["time", "y"], *([hour / 24, 1.5] for hour in hours)])
    book = openpyxl.load_workbook(path)
    for cell in book["data"]["A"][1:]:
        cell.number_format = form
    book.save(path)
    assert_array_equal(read_table(path).numbers("time")[:, 0], 3600 * hours)


def test_a_date_of_1900_is_a_clock_only_below_one(workbook):
    early = [[datetime.datetime(1900, 1, 1, hour), 1.5] for hour in (0, 1)]
    path = workbook(data=[["t", "y"], [datetime.time(23), 1.5], *early])
    assert_array_equal(read_table(path).numbers("t")[:, 0] / 3600, [23, 24, 25])
    assert "\n1900-01-01T01:00:00," in read_table(workbook(data=[["t", "y"], *early])).to_csv()


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_sparse_matrix(mat, options):
    sparse = scipy.sparse.csc_array(MATRIX)
    assert_array_equal(read_table(mat({"y": sparse}, **options)).numbers("1,2"), MATRIX)
    assert read_table(mat({"t": [1, 2, 3], "y": sparse}, **options)).names == ["t", "y_1", "y_2"]
    assert "skipped variables: y" in read_table(mat({"t": [1, 2, 3, 4], "y": sparse})).notes
