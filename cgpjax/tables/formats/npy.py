"""Read NumPy's .npy file."""

import io
import math

import numpy as np

from cgpjax.tables.formats.arrays import NamedArrays, as_matrix, side_by_side
from cgpjax.tables.source import Refusal, Source, check_bytes, check_shape, library_errors


def recognises(source: Source) -> bool:
    return source.data.startswith(b"\x93NUMPY")


def read(source: Source) -> NamedArrays:
    with library_errors("the .npy file"):
        _check_header(source.data)
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
    source.notes.append("format: npy")
    if not array.size:
        raise ValueError("the file has no data rows")
    if fields := array.dtype.names:
        return side_by_side({name: as_matrix(name, array[name]) for name in fields})
    return [("", column) for column in as_matrix("the array", array).T]


def _check_header(data: bytes) -> None:
    file = io.BytesIO(data)
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:  # version 3 differs from 2 only in the encoding of the names, which are not needed yet
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise Refusal("the array holds pickled Python objects: save an array of numbers")
    rows, *others = shape or (1,)
    fields = len(dtype.names) if dtype.names else 1
    check_shape(rows, math.prod(others) * fields)
    check_bytes(math.prod(shape) * dtype.itemsize, "the array")
