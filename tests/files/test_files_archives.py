"""Zip archives, formats that are only named, and small files that unpack to a great size."""

import gzip
import io
import json
import tarfile
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse

from cgpjax.tables import source

DATA = "t,y\n0.0,1.5\n1.0,2.5\n"
OTHER = "t,z\n0.0,7.0\n1.0,8.0\n"
PROSE = "This record was made at the station on the hill, from 2020 on. Please cite it.\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def parquet(column, **options):
    table = pa.table({"y": column})
    return saved(lambda file: pq.write_table(table, file, store_schema=False, **options))


SHEET = workbook([["t", "y"], [0, 1.5], [1, 2.5]])
ARCHIVES = {
    "alone": {"data.csv": DATA},
    "from a Mac": {"run/": "", "run/a.csv": DATA, "__MACOSX/run/._a.csv": "x", ".DS_Store": "x"},
    "with documents": {"README.txt": OTHER, "a.csv": DATA, "LICENSE": PROSE, "map.pdf": "%PDF"},
    "with prose": {"how it was made.txt": PROSE, "a.txt": DATA},
    "AmeriFlux": {"AMF_US-Ab1_BIF_2024.xlsx": SHEET, "AMF_US-Ab1_BASE_HH_1-5.csv": DATA},
    "DWD": {"Metadaten_Geographie_44.txt": OTHER, "produkt_tu_stunde_44.txt": DATA},
    "a workbook": {"a.xlsx": SHEET, "readme.md": PROSE},
    "gzip": {"a.csv.gz": gzip.compress(DATA.encode())},
    "an archive": {"a.zip": zipped({"a.csv": DATA})},
    "JSON": {"a.json": '{"t": [0, 1], "y": [1.5, 2.5]}', "metadata.json": '{"a": [1, 2]}'},
}


@pytest.mark.parametrize("members", ARCHIVES.values(), ids=ARCHIVES)
def test_the_one_data_file_of_an_archive_is_read(read, members):
    assert read(zipped(members)).to_csv() == DATA


def test_the_members_left_out_are_named_and_can_be_chosen(read):
    archive = zipped({"a.csv": DATA, "site_info.csv": OTHER})
    assert "--member reads another: 'site_info.csv'" in read(archive).describe()
    assert read(archive, member="site_info.csv").to_csv() == OTHER


def test_several_data_files_need_a_choice(read):
    archive = zipped({"2023/a.csv": DATA, "2024/B.csv": OTHER, "readme.txt": PROSE})
    with pytest.raises(ValueError, match=r"'2023/a\.csv', '2024/B\.csv' with --member"):
        read(archive)
    assert read(archive, member="b.csv").to_csv() == OTHER
    with pytest.raises(ValueError, match=r"no member 'c\.csv': the archive holds '2023/a"):
        read(archive, member="c.csv")


def netcdf():
    file = io.BytesIO()
    with scipy.io.netcdf_file(file, "w") as dataset:
        dataset.createDimension("time", 2)
        dataset.flush()
        return file.getvalue()


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


REFUSED = {
    "archive is empty": zipped({}),
    "damaged or cut short": zipped({"a.csv": DATA})[:-30],
    "other than Deflate": zipped({"a.csv": DATA}, zipfile.ZIP_BZIP2),
    "not an .xlsx workbook": zipped({"content.xml": "<a/>", "META-INF/manifest.xml": "<a/>"}),
    "packed more than 3 times": gzip.compress(zipped({"a": zipped({"b": zipped({"c": DATA})})})),
    "NetCDF 3 .*xarray.open_dataset": netcdf(),
    "NetCDF 4 .*xarray.open_dataset": b"\x89HDF\r\n\x1a\n" + bytes(100),
    "tar archive": saved(tar),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_read_is_named(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


LONG = "x" * 1000
SWELLING = {
    "zip": lambda: zipped({"a.csv": "1,2\n" * 50_000}),
    "gzip in zip": lambda: zipped({"a.gz": gzip.compress(b"1,2\n" * 50_000)}),
    "dictionary": lambda: parquet([LONG] * 200),
    "row groups": lambda: parquet([LONG] * 200, row_group_size=50),
    "prefixes": lambda: parquet(
        [LONG] * 200, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
    ),
    "fixed width": lambda: parquet(pa.array([LONG.encode()] * 200, pa.binary(1000))),
    "run length": lambda: parquet(np.zeros(50_000)),
    "list of numbers": lambda: parquet([[0.0] * 50_000]),
    "list of text": lambda: parquet([[LONG] * 200]),
    "struct of text": lambda: parquet([{"n": 1, "text": LONG}] * 200),
    "shared strings": lambda: shared_strings(),
    "outer JSON": lambda: json.dumps([{"site": LONG, "data": [{"y": 1}] * 200}]).encode(),
}


def shared_strings():
    """Make a workbook that stores one long text, and shows it in 200 cells."""
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with zipfile.ZipFile(io.BytesIO(SHEET)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    rows = '<row><c t="s"><v>0</v></c></row>' * 200
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", entry)
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{main}"><si><t>{LONG}</t></si></sst>'
    sheet = f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
    return zipped(parts | {"xl/worksheets/sheet1.xml": sheet})


@pytest.mark.parametrize("make", SWELLING.values(), ids=SWELLING)
def test_the_limit_holds_for_what_is_unpacked(read, monkeypatch, make):
    content = make()
    assert len(content) < 30_000
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    monkeypatch.setattr(pq.ParquetFile, "read", None)  # it must be refused before it is read
    with pytest.raises(ValueError, match=r"unpacked .* over the limit of 0\.1 MB"):
        read(content)


@pytest.mark.parametrize("encoding", [None, "PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_within_the_limit_is_read(read, monkeypatch, encoding):
    labels = [LONG, *(f"site {i}" for i in range(999))]
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    table = read(parquet(labels, use_dictionary=not encoding, column_encoding=encoding))
    assert table.written("y") == labels


def test_a_sparse_matrix_is_counted_as_a_full_one(read):
    huge = scipy.sparse.csc_array((10**6, 10**3))
    for variables in ({"y": huge}, {"run": {"y": huge}}):
        with pytest.raises(ValueError, match="limit of 20,000,000 cells"):
            read(saved(lambda file, variables=variables: scipy.io.savemat(file, variables)))
