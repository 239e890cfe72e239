"""Delimited text as people and instruments save it."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cgpjax.files import format_csv, time_warnings

NAN = np.nan
CLEAN = "t,flow,T °C\n0.0,1.5,20.25\n1.0,-2.5,21.0\n2.0,1200.5,22.75\n"
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
DATA = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = DATA.replace(",", "   ")


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": 't flow "T °C"\n' + SPACED,
    "aligned": "  t   flow   T °C\n" + SPACED,
    "ruled": "t   flow   T °C\n-----  -----  -----\n" + SPACED,
    "runs of tabs": 't\tflow\t"T °C"\n' + DATA.replace(",", "\t\t"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "decimal commas": GERMAN,
    "decimal commas, tabs": GERMAN.replace(";", "\t"),
    "decimal commas, spaces": 't flow "T °C"\n' + SPACED.replace(".", ","),
    "decimal commas, quoted": HEAD + '0,"1,5","20,25"\n1,"-2,5",21\n2,"1200,5","22,75"\n',
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "fortran": CLEAN.replace("1200.5", "1.2005D+03"),
    **{e: CLEAN.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Run 5, Monday\n\n" + CLEAN,
    "dated title": "Run 5\n2024-01-31\n" + CLEAN,
    "wide title": "Lab, Monday, Ann\n\n" + CLEAN,
    "title of three words": 'My first run\nt flow "T °C"\n' + SPACED,
    "settings": "Operator,Ann\nRate,10\nDate,2024-01-31\n" + CLEAN,
    "groups": "in,out,out\n" + CLEAN,
    "units": HEAD + "s,l/min,°C\n" + DATA,
    "units of one": HEAD + "s,1,K\n" + DATA,
    "no units": HEAD + "-,-,-\n" + DATA,
    "comments": '# a 5" pipe, "new\n' + HEAD + ROWS[0] + "% refilled\n" + ROWS[1] + ROWS[2],
    "savetxt": "# made by numpy\n# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in data": HEAD + DATA.replace("\n", ",\n"),
    "joined files": HEAD + ROWS[0] + HEAD + ROWS[1] + ROWS[2],
    "footer": CLEAN + "Total,1199.5,64\nEnd of data\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_the_clean_file(read, content):
    assert read(content).to_csv() == CLEAN


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("1,5\n2,7\n", ["1", "2"], [[1, 5], [2, 7]]),
        ("1,5;2,5\n3,5;4\n", ["1", "2"], [[1.5, 2.5], [3.5, 4]]),
        ("1,5 2,5\n3,5 4\n", ["1", "2"], [[1.5, 2.5], [3.5, 4]]),
        ("My data\n1.5, 2\n3, 4\n", ["1", "2"], [[1.5, 2], [3, 4]]),
        ("NaN,NaN\n1,\n3,4\n", ["1", "2"], [[NAN, NAN], [1, NAN], [3, 4]]),
        ("Flow rate\n1,5\n2\n", ["Flow rate"], [[1.5], [2]]),
        ("a,b\n1,\n2,\n", ["a", "b"], [[1, NAN], [2, NAN]]),
        ("a\tb\tc\n1\t\t3\n4\t\t6\n", ["a", "b", "c"], [[1, NAN, 3], [4, NAN, 6]]),
        ("a,b\n#N/A,n/a\n1,-\n?,2\n", ["a", "b"], [[NAN, NAN], [1, NAN], [NAN, 2]]),
        ("Na,K\n1,2\n", ["Na", "K"], [[1, 2]]),
        (",a\n0,1.5\n1,2\n", ["1", "a"], [[0, 1.5], [1, 2]]),
        (",0,1\n0,1.5,3\n1,2,4\n", ["1", "0", "1"], None),
        ("nm,400,410\n1,0.5,0.25\n", ["nm", "400", "410"], [[1, 0.5, 0.25]]),
        ("a;b\n1,250;2,500\n", ["a", "b"], [[1.25, 2.5]]),
        ("a;b\n1.250;2,5\n", ["a", "b"], [[1250, 2.5]]),
        ("t  Heater 1  Heater 2\n0 5 7\n", ["t", "Heater 1", "Heater 2"], [[0, 5, 7]]),
        ("My first test run\n0 5\n1 6\n", ["1", "2"], [[0, 5], [1, 6]]),
        ("Time (s) Heater 1\n0 5\n1 6\n", ["Time (s)", "Heater 1"], [[0, 5], [1, 6]]),
        ('"u","Ts",\r\n3.25,4,\r\n3.5,,\r\n\r\n', ["u", "Ts"], [[3.25, 4], [3.5, NAN]]),
        ("sites.dat\n2\nX loc\nCd\n  2.5  1.75\n  3  4\n", ["X loc", "Cd"], [[2.5, 1.75], [3, 4]]),
    ],
)
def test_layouts(read, content, names, values):
    table = read(content)
    assert table.to_csv().splitlines()[0] == ",".join(names)
    if values:
        assert_array_equal(table.numbers(table.names), values)


def test_labview(read):
    table = read(
        "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2020/05/06\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nSamples\t2\t2\t\nY_Unit_Label\tN\tm/s^2\t\nX0\t0,0E+0\t0,0E+0\t\n"
        "***End_of_Header***\t\t\t\nX_Value\tForce (A)\tMotion (A)\tComment\n"
        "\t0,125\t1,375\n\t0,5\t1,25\n"
    )
    assert table.names == ["X_Value", "Force (A)", "Motion (A)", "Comment"]
    assert_array_equal(table.numbers("2,3"), [[0.125, 1.375], [0.5, 1.25]])


def test_campbell_logger(read):
    table = read(
        '"TOA5","Hill","CR1000"\n"TIMESTAMP","RECORD","Air"\n"TS","RN","°F"\n"","","Avg"\n'
        '"1970-01-01 00:15:00",0,10.5\n"1970-01-01 00:30:00",1,"NAN"\n'
    )
    assert_array_equal(table.numbers("timestamp,air"), [[900, 10.5], [1800, NAN]])


def test_text_columns_and_sentinels(read):
    content = "day Wdy gold\n1 Tue -200.0\n2 Wed 642.5\n3 Thu ERR\n"
    table = read(content, missing=["-200", "err"])
    assert [table.kind(name) for name in table.names] == ["number", "text", "number"]
    assert_array_equal(table.numbers("gold")[:, 0], [NAN, 642.5, NAN])
    assert_array_equal(read("a;b\n-200,0;1,5\n", missing=[-200]).numbers("a,b"), [[NAN, 1.5]])
    assert_array_equal(read("site,x\nSite 12,15\nSite 13,16\n").numbers("x"), [[15], [16]])
    assert_array_equal(read("id,x\n#1,15\n#2,16\n").numbers("x"), [[15], [16]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\na,b\n1,2\n\n3,oops\n5,6\n", "row 6, column 'b': 'oops' is not a number"),
        ("a,b\n1,oops\n3,4\n", "row 2, column 'b': 'oops'"),
        ("1,oops\n3,4\n5,6\n", "row 1, column '2': 'oops'"),
        ("b\nabout 3\n4\n5\n", "row 2, column 'b': 'about 3'"),
        ("a,b\n1,2\nERR,ERR\n3,4\n5,6\n", "row 3, column 'a': 'ERR'"),
        ("a,b\n1,2\n#DIV/0!,4\n5,6\n", "row 3, column 'a': '#DIV/0!'"),
        ('a,b,c\n1,2,"x\ny"\n3,1_0,z\n', "row 4, column 'b': '1_0'"),
        ("a,b\n1,2\n3,-inf\n", "row 3, column 'b': '-inf' is infinite"),
        ("a,b\n1,x\n3,y\n", "row 2, column 'b': 'x' is text"),
        ("a;b\n1,5;1\n2.5;1\n3,5;1\n", "row 3, column 'a': '2.5' does not fit the decimal mark"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "row 2 .* has 4 cells, but row 1 has 2 names"),
        ("a,b,c\n1,2,3\n4,6\n7,8,9\n", "row 3 .* has 2 cells, but row 1 has 3 names"),
        ("a b c\n1 2 3\n4   6\n7 8 9\n", "row 3 .* has 2 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "row 3 opens a quotation mark"),
        ("a,b\n", "no data rows"),
        ("\n \n", "empty"),
        ("{'a': [1, 2]}", "malformed JSON"),
        ("<table><tr><td>1</td></tr></table>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1", "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip file is damaged"),
    ],
)
def test_faults_are_named(read, content, message):
    def use():
        table = read(content)
        table.numbers(table.names)

    with pytest.raises(ValueError, match=message) as caught:
        use()
    assert "data.csv: " in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "option", "value", "result"),
    [
        ("a\tb\n1,250\t2\n", "decimal", ",", "a,b\n1.25,2.0\n"),
        ('a,b\n"1,250",2\n', "decimal", ".", "a,b\n1250.0,2.0\n"),
        ("d,b\n01/02/2024,2\n", "dates", "dmy", "d,b\n2024-02-01,2.0\n"),
        ("d,b\n01/02/2024,2\n", "dates", "mdy", "d,b\n2024-01-02,2.0\n"),
        ("0,1\n0.5,1.5\n", "header", 1, "0,1\n0.5,1.5\n"),
        ("0,1\n0.5,1.5\n", "header", 0, "1,2\n0.0,1.0\n0.5,1.5\n"),
        ("Время,b\n1,2\n".encode("cp1251"), "encoding", "cp1251", "Время,b\n1.0,2.0\n"),
    ],
)
def test_ambiguity_names_the_option(read, content, option, value, result):
    with pytest.raises(ValueError, match=f"--{option}"):
        read(content).to_csv()
    assert read(content, **{option: value}).to_csv() == result


@pytest.mark.parametrize(
    "options",
    [{"separator": "x"}, {"decimal": ";"}, {"dates": "x"}, {"header": 9}, {"encoding": "x"}],
)
def test_bad_options(read, options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31 13:05:00",
        "2024-01-31T14:05:00+01:00",
        "2024-01-31T13:05:00.000Z",
        "2024/1/31 13:05",
        "31.01.2024 13:05",
        "31/01/24 13:05",
        "1/31/2024 1:05:00 PM",
        "31-Jan-2024 13:05:00",
        '"January 31, 2024 13:05"',
    ],
)
def test_instants(read, stamp):
    assert_array_equal(read(f"when,y\n{stamp},1\n,2\n").numbers("when"), [[1706706300], [NAN]])


def test_date_and_time_in_two_columns(read):
    table = read(
        '"Date","Time","V"\n"01/01/1970","23:50","08.5"\n"01/01/1970","23:55","09"\n'
        '"03/01/1970","08:30","10"\n'
    )
    assert table.names == ["Date", "Time", "V", "Date Time"]
    assert_array_equal(table.numbers("time,date time")[-1], [30600, 2 * 86400 + 30600])
    assert table.to_csv().endswith("\n1970-01-03,08:30:00,10.0\n")
    assert read("when y\n1970-01-02 00:01 5\n").numbers("when,y").tolist() == [[86460, 5]]


def test_a_bad_date_stops_only_its_own_column(read):
    table = read("d,y\n2023-02-28,1\n2023-02-30,2\n")
    assert_array_equal(table.numbers("y"), [[1], [2]])
    assert "problem: row 3, column 'd': '2023-02-30' is not a valid date" in table.describe()


def test_select(read):
    table = read('t,T,"Flow, in",1,x,x\n0.5,1,2,3,4,5\n')
    assert table.select("T, t,flow,  IN ,1,2") == ["T", "t", "Flow, in", "1", "T"]
    assert table.select(["Flow, in", "6"]) == ["Flow, in", "x (6)"]
    with pytest.raises(ValueError, match="several columns match 'x'"):
        table.select("x")
    with pytest.raises(ValueError, match="no column '7'; the columns are 1 't', 2 'T'"):
        table.select("7")


def test_describe(read):
    assert read("Run\nat;y\n10:00;1,5\n10:30;\n11:00;3\n").describe().splitlines() == [
        "format: text",
        "encoding: utf-8",
        "separator: semicolon",
        "names: row 2",
        "skipped title, unit or footer rows: 1",
        "decimal mark: ','",
        "rows: 3",
        "",
        "#  name  kind    gaps  range",
        "1  at    time    0     10:00:00 to 11:00:00",
        "2  y     number  1     1.5 to 3",
    ]


@pytest.mark.parametrize(
    ("name", "stamps", "expected"),
    [
        ("Time (sec)", [0, 1.01, 1.98, 3.05, 4], None),
        ("T", [20, 25, 21, 21], None),
        ("t", [0, 1, 2, 4, 5], "is unevenly spaced at row 5 (a step of 2; the usual is 1)"),
        ("time_s", [0, 1, 1, 2, 2], "repeats a time stamp at row 4 and at 1 more"),
        ("at", ["10:00", "10:01", "09:00", "09:01"], "goes backwards at row 4"),
        ("timestamp", [0, 1, "", 3], "has no time stamp at row 4"),
    ],
)
def test_time_warnings(read, name, stamps, expected):
    table = read(f"{name},y\n" + "".join(f"{stamp},1\n" for stamp in stamps))
    assert time_warnings(table) == ([f"column {name!r} {expected}"] if expected else [])


def test_written_csv_reads_back_exactly(read):
    names = ["#n", "=1+1", "-y", "@z", "+w", "'=q", 'a,"b";c']
    values = np.random.default_rng(0).normal(size=(4, len(names))) * 1e-7
    values[1], values[2, 0] = NAN, NAN
    text = format_csv(dict(zip(names, values.T, strict=True)))
    assert text.startswith("\"#n\",'=1+1,'-y,'@z,'+w,''=q,")
    table = read(text)
    assert table.names == names
    assert_array_equal(table.numbers(names), values)
    assert format_csv({"a": ["=b"], "n": [-1]}) == "a,n\n'=b,-1\n"


def test_jax_is_not_imported():
    code = "import sys, cgpjax.files; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
