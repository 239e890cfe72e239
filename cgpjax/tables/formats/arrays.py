"""Read a .npy file, and lay the arrays of any binary format out as named columns."""

import io
import math
from typing import Any

import numpy as np

from cgpjax.tables.source import Refusal, check_bytes, check_shape, library_errors

Named = list[tuple[str, Any]]  # arrays, or pandas series


def read_npy(data: bytes, notes: list[str]) -> Named:
    formats, file = np.lib.format, io.BytesIO(data)
    with library_errors("the .npy file"):
        old = formats.read_magic(file) == (1, 0)
        # Version 3 differs from 2 only in the encoding of the names, which are not needed yet.
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
            file
        )
        if dtype.hasobject:
            raise Refusal("the array holds pickled Python objects: save an array of numbers")
        check_shape(shape[0] if shape else 1, math.prod(shape[1:]) * len(dtype.names or "1"))
        check_bytes(math.prod(shape) * dtype.itemsize, "the array")
        array = np.load(io.BytesIO(data), allow_pickle=False)
    notes.append("format: npy")
    if not array.size:
        raise ValueError("the file has no data rows")
    if names := array.dtype.names:
        return side_by_side({name: as_matrix(name, array[name]) for name in names})
    return [("", column) for column in as_matrix("the array", array).T]


def as_matrix(name: str, array: np.ndarray) -> np.ndarray:
    shaped = array.squeeze() if array.ndim > 2 else array
    if shaped.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}: a table needs rows and columns only")
    return shaped if shaped.ndim == 2 else shaped.reshape(-1, 1)


def side_by_side(arrays: dict[str, np.ndarray]) -> Named:
    check_shape(max(map(len, arrays.values())), sum(a.shape[1] for a in arrays.values()))
    return [
        (name if array.shape[1] == 1 else f"{name}_{k}", column)
        for name, array in arrays.items()
        for k, column in enumerate(array.T, 1)
    ]
