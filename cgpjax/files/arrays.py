"""Read the arrays of .mat and .npy files as columns."""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from cgpjax.files import source
from cgpjax.files.cells import Column, Missing, fault
from cgpjax.files.source import Refusal, check_bytes, check_shape, library_errors
from cgpjax.files.times import epoch_seconds

Named = list[tuple[str, np.ndarray]]

_EXPORT = "in MATLAB, save plain arrays, as in t = ts.Time; y = ts.Data; save('data.mat','t','y')"
_UNREAD = {"cell", "char", "sparse", "object", "function", "opaque", "unknown"}


def read_npy(data: bytes, notes: list[str]) -> Named:
    formats, file = np.lib.format, io.BytesIO(data)
    with library_errors("the .npy file"):
        old = formats.read_magic(file) == (1, 0)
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
    if dtype.names:
        return _join({name: _matrix(name, array[name]) for name in dtype.names})
    return [("", column) for column in _matrix("the array", array).T]


def read_mat(data: bytes, variable: str | None, notes: list[str]) -> Named:
    with library_errors("the .mat file"):
        found, unread = _variables(data)
    if not found:
        what = "only MATLAB objects, cells or text" if unread else "nothing"
        raise ValueError(f"the file holds {what}, no plain arrays of numbers: {_EXPORT}")
    listed = ", ".join(f"{k} ({'x'.join(map(str, v.shape))})" for k, v in found.items())
    if variable is None:
        chosen = [name for name, array in found.items() if array.size > 1] or list(found)
    else:
        chosen = []
        for part in (part.strip() for part in variable.split(",")):
            same = [k for k in found if part.lower() in (k.lower(), k.lower().rpartition(".")[0])]
            if not same:
                raise ValueError(f"no numeric variable {part!r}: the file has {listed}")
            chosen += [part] if part in found else [k for k in same if found[k].size > 1] or same
    arrays = {name: _matrix(name, found[name]) for name in chosen}
    arrays = {name: a.T if len(a) == 1 else a for name, a in arrays.items()}  # row vectors
    lengths = {len(a) for a in arrays.values() if a.shape[1] == 1}
    arrays = {
        k: a.T if len(a) not in lengths and a.shape[1] in lengths else a for k, a in arrays.items()
    }
    if len({len(a) for a in arrays.values()}) > 1:
        raise ValueError(f"the variables differ in length: choose from {listed} with --variable")
    notes.append(f"format: mat, variables {', '.join(arrays)}")
    if left := [name for name in found if name not in arrays] + unread:
        notes.append(f"skipped variables: {', '.join(left)}")
    columns = _join(arrays)
    return [("", c) for _, c in columns] if len(arrays) == 1 < len(columns) else columns


def _variables(data: bytes) -> tuple[dict[str, np.ndarray], list[str]]:
    from scipy.io import matlab  # slow to import, and most files are not .mat

    version = matlab.matfile_version(io.BytesIO(data))[0]
    if version == 2:
        raise Refusal("MATLAB's -v7.3 format is not read: in MATLAB, save it again with '-v7'")
    found: dict[str, np.ndarray] = {}
    unread, cells = [], 0
    for part in _parts(data) if version else [data]:
        try:
            heads = matlab.whosmat(io.BytesIO(part))
        except TypeError:  # SciPy finds no shape for an object
            unread.append("a MATLAB object")
            continue
        cells += sum(math.prod(shape) for _, shape, _ in heads)
        if cells > source.MAX_CELLS:
            raise Refusal(f"the arrays are over the limit of {source.MAX_CELLS:,} cells")
        names = [name for name, _, kind in heads if kind not in _UNREAD and name[:2] != "__"]
        unread += [name for name, _, kind in heads if kind in _UNREAD]
        loaded = matlab.loadmat(io.BytesIO(part), variable_names=names)
        for name in names:
            found.update(_numeric(name, loaded[name]))
    return found, unread


def _parts(data: bytes) -> Iterator[bytes]:
    """Each variable as a file of its own, unpacked here because SciPy sets no limit."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    at, total = 128, 0
    while at < len(data):
        kind, size = tag.unpack_from(data, at)
        part = data[at : at + 8 + size]
        if kind == 15:  # miCOMPRESSED
            part = zlib.decompressobj().decompress(part[8:], source.MAX_BYTES + 1 - total)
        at, total = at + 8 + size, total + len(part)
        check_bytes(total, "the unpacked file")
        yield data[:128] + part


def _numeric(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if type(value) is not np.ndarray or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _numeric(f"{name}.{key}", value[key].item())
    elif value.dtype.kind in "biufc":
        yield name, value


def _matrix(name: str, array: np.ndarray) -> np.ndarray:
    shaped = array.squeeze() if array.ndim > 2 else array
    if shaped.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}: a table needs rows and columns only")
    return shaped if shaped.ndim == 2 else shaped.reshape(-1, 1)


def _join(arrays: dict[str, np.ndarray]) -> Named:
    check_shape(max(map(len, arrays.values())), sum(a.shape[1] for a in arrays.values()))
    return [
        (name if array.shape[1] == 1 else f"{name}_{k}", column)
        for name, array in arrays.items()
        for k, column in enumerate(array.T, 1)
    ]


def array_column(name: str, array: np.ndarray, missing: Missing) -> Column:
    kind = array.dtype.kind
    if kind == "M":
        return Column("time", epoch_seconds(array))
    if kind == "m":
        return Column("number", array / np.timedelta64(1, "s"))
    if kind not in "biuf":
        texts = np.char.decode(array, "latin-1") if kind == "S" else array.astype(str)
        why = "is complex, not a real number" if kind == "c" else "is text, not a number"
        return Column("text", texts.astype(object), fault(1, name, str(texts[0]), why))
    with np.errstate(over="ignore"):  # a sentinel such as -999.9 was rounded to the stored type
        sentinels = np.array(missing.numbers, dtype=array.dtype if kind == "f" else float)
    values = np.where(np.isin(array, sentinels), np.nan, array.astype(float))
    bad = np.isinf(values)
    k = int(bad.argmax())
    problem = fault(k + 1, name, str(values[k]), "is infinite") if bad[k] else ""
    return Column("number", np.where(bad, np.nan, values), problem)
