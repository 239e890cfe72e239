"""Read the arrays, structs and cells of a .mat file as columns."""

import io
import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from cgpjax.tables import source
from cgpjax.tables.formats.arrays import Named, as_matrix, side_by_side
from cgpjax.tables.source import Refusal, check_bytes, library_errors

Arrays = dict[str, np.ndarray]
_EXPORT = "in MATLAB, save plain arrays, as in t = ts.Time; y = ts.Data; save('data.mat','t','y')"
_UNREAD = {"char", "sparse", "object", "function", "opaque", "unknown"}


def read_mat(data: bytes, variable: str | None, notes: list[str]) -> Named:
    with library_errors("the .mat file"):
        found, gathered, unread = _variables(data)
    if not (found or gathered):
        what = (
            f"only MATLAB objects or text ({', '.join(dict.fromkeys(unread))})"
            if unread
            else "nothing"
        )
        raise ValueError(f"the file holds {what}, no plain arrays of numbers: {_EXPORT}")
    if variable is None:
        chosen = [name for name, array in found.items() if array.size > 1]
        rows = {max(found[name].shape) for name in chosen}
        chosen += [name for name, array in gathered.items() if not rows or len(array) in rows]
    found |= gathered
    listed = ", ".join(f"{k} ({'x'.join(map(str, v.shape))})" for k, v in found.items())
    if variable is not None:
        chosen = [k for part in variable.split(",") for k in _matches(part.strip(), found, listed)]
    arrays = {name: _upright(name, found[name]) for name in chosen or found}
    lengths = {len(a) for a in arrays.values() if a.shape[1] == 1}
    arrays = {
        k: a.T if len(a) not in lengths and a.shape[1] in lengths else a for k, a in arrays.items()
    }
    if len({len(a) for a in arrays.values()}) > 1:
        raise ValueError(f"the variables differ in length: choose from {listed} with --variable")
    notes.append(f"format: mat, variables {', '.join(arrays)}")
    if left := [name for name in found if name not in arrays] + unread:
        notes.append(f"skipped variables: {', '.join(left)}")
    columns = side_by_side(arrays)
    return [("", c) for _, c in columns] if len(arrays) == 1 < len(columns) else columns


def _matches(part: str, found: Arrays, listed: str) -> list[str]:
    same = [k for k in found if part.lower() in (k.lower(), k.lower().rpartition(".")[0])]
    if not same:
        raise ValueError(f"no numeric variable {part!r}: the file has {listed}")
    if part in found:
        return [part, *filter(f"{part}.run".__eq__, same)]
    return [k for k in same if found[k].size > 1] or same


def _upright(name: str, array: np.ndarray) -> np.ndarray:
    matrix = as_matrix(name, array)
    return matrix.T if len(matrix) == 1 else matrix


def _variables(data: bytes) -> tuple[Arrays, Arrays, list[str]]:
    """The plain arrays, those gathered from cells and struct arrays, and the names of the rest."""
    from scipy.io import matlab  # slow to import, and most files are not .mat

    version = matlab.matfile_version(io.BytesIO(data))[0]
    if version == 2:
        raise Refusal("MATLAB's -v7.3 format is not read: in MATLAB, save it again with '-v7'")
    found: Arrays = {}
    gathered: Arrays = {}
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
            inside = list(_arrays(name, loaded[name]))
            unread += [name] * (not inside)
            for path, array, plain in inside:
                (found if plain else gathered)[path] = array
    return found, gathered, unread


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


def _arrays(name: str, value: object) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each array in a value, by its path, and whether it was one array in the file."""
    if type(value) is not np.ndarray or not value.size:
        return
    if value.dtype.kind in "biufc":
        yield name, value, True
    elif value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _arrays(f"{name}.{key}", value[key].item())
    elif value.dtype.names or value.dtype == object:
        yield from ((path, array, False) for path, array in _gather(name, value).items())


def _gather(name: str, value: np.ndarray) -> Arrays:
    """The elements of a cell or struct array: as rows, as channels side by side, or as runs."""
    flat = value.ravel()
    elements = [flat[i : i + 1] if value.dtype.names else flat[i] for i in range(len(flat))]
    if all(getattr(each, "shape", 0) == (1,) and each.dtype.kind == "U" for each in elements):
        return {name: np.concatenate(elements).reshape(value.shape)}
    parts = [{path: a for path, a, _ in _arrays(name, each) if a.ndim <= 2} for each in elements]
    pairs = zip(parts, elements, strict=True)
    if any(parts) and all(not e.size or (e.size == 1 and list(p) == [name]) for p, e in pairs):
        return {name: np.reshape([p[name].item() if p else np.nan for p in parts], value.shape)}
    shared = [path for path in parts[0] if all(path in part for part in parts)]
    long = [path for path in shared if any(part[path].size > 1 for part in parts)]
    fields = {path: [_upright(path, part[path]) for part in parts] for path in long or shared}
    fields = {path: each for path, each in fields.items() if len({a.shape[1] for a in each}) == 1}
    lengths = [tuple(map(len, each)) for each in fields.values()]
    if len(long) == len(fields) == len(set(lengths[0] if lengths else ())) == 1:
        return {path: np.hstack(each) for path, each in fields.items()}
    stacked = {path: np.vstack(each) for path, each in fields.items()}
    if long and fields and len(parts) > 1:
        stacked[f"{name}.run"] = np.repeat(np.arange(len(parts)) + 1, max(lengths))[:, None]
    return stacked
