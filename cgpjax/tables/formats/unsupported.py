"""Formats that are not read, each named with the way to convert it."""

import re
from typing import NoReturn

from cgpjax.tables.source import Source

_FROM_NETCDF = "xarray.open_dataset('data.nc').to_dataframe().to_csv('data.csv')"
_BY_SIGNATURE = {
    rb"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook: save it as plain .xlsx or CSV",
    rb"CDF[\x01\x02\x05]": f"a NetCDF 3 file: convert it in Python with {_FROM_NETCDF}",
    rb"\x89HDF": (
        "a NetCDF 4 or other HDF5 file: export the table as CSV, which for NetCDF is done in "
        f"Python with {_FROM_NETCDF}"
    ),
    rb"ARROW1": "a Feather or Arrow file: save the table as Parquet or CSV",
    rb"%PDF": "a PDF file: export the table as CSV",
    rb"\xfd7zXZ": "an xz archive: unpack it, or use gzip",
    rb"BZh[1-9]1AY": "a bzip2 archive: unpack it, or use gzip",
    rb"7z\xbc\xaf": "a 7z archive: unpack it, or use zip",
    rb"Rar!\x1a": "a RAR archive: unpack it, or use zip",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive: unpack it, or use zip",
}


def recognises(source: Source) -> bool:
    return _description(source.data) is not None


def read(source: Source) -> NoReturn:
    raise ValueError(f"this is {_description(source.data)}")


def _description(data: bytes) -> str | None:
    for signature, description in _BY_SIGNATURE.items():
        if re.match(signature, data):
            return description
    return None
