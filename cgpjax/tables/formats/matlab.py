"""Read the arrays, structs and cells of a .mat file as columns."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgpjax.tables.formats.arrays import NamedArrays, as_matrix, side_by_side
from cgpjax.tables.source import (
    Refusal,
    Source,
    bytes_to_read,
    check_bytes,
    check_cells,
    library_errors,
)

ByPath = dict[str, np.ndarray]  # arrays by a path such as "log.u"
_EXPORT = "in MATLAB, save plain arrays, as in t = ts.Time; y = ts.Data; save('data.mat','t','y')"
_UNREAD_CLASSES = {"char", "object", "function", "opaque", "unknown"}
_HEADER = 128  # bytes, of which the last four give the version and the byte order
_SIGNATURES = (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
_COMPRESSED = 15  # the data type miCOMPRESSED


class _MatArray(NamedTuple):
    path: str
    values: np.ndarray
    plain: bool  # one full array in the file, and not sparse or gathered from cells or structs


class _MatContents(NamedTuple):
    plain: ByPath
    derived: ByPath  # the arrays that are not plain
    unread: list[str]


def recognises(source: Source) -> bool:
    header = source.data[:_HEADER]
    if len(header) == _HEADER and header.endswith(_SIGNATURES):
        return True
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    return source.name.lower().removesuffix(".gz").endswith(".mat") and b"\0\0" in header


def read(source: Source) -> NamedArrays:
    with library_errors("the .mat file"):
        contents = _load(source.data)
    found = contents.plain | contents.derived
    if not found:
        unread = ", ".join(dict.fromkeys(contents.unread))
        what = f"only MATLAB objects or text ({unread})" if unread else "nothing"
        raise ValueError(f"the file holds {what}, no plain arrays of numbers: {_EXPORT}")

    if source.options.variable is None:
        chosen = _default_choice(contents) or list(found)
    else:
        wanted = source.options.variable.split(",")
        chosen = [path for name in wanted for path in _paths_named(name.strip(), found)]
    matrices = _aligned({path: _upright(path, found[path]) for path in chosen})
    if len({len(matrix) for matrix in matrices.values()}) > 1:
        choices = _with_shapes(found)
        raise ValueError(f"the variables differ in length: choose from {choices} with --variable")

    source.notes.append(f"format: mat, variables {', '.join(matrices)}")
    if skipped := [path for path in found if path not in matrices] + contents.unread:
        source.notes.append(f"skipped variables: {', '.join(skipped)}")
    columns = side_by_side(matrices)
    if len(matrices) == 1 and len(columns) > 1:  # a lone matrix's columns go by position
        return [("", column) for _, column in columns]
    return columns


def _default_choice(contents: _MatContents) -> list[str]:
    """Choose the plain arrays without the scalars, and those others that are as long."""
    chosen = [path for path, array in contents.plain.items() if array.size > 1]
    lengths = {max(contents.plain[path].shape) for path in chosen}
    others = [path for path, each in contents.derived.items() if not chosen or len(each) in lengths]
    return chosen + others


def _paths_named(name: str, found: ByPath) -> list[str]:
    """Find the array of this name with its numbers of runs, or the fields of this struct."""
    if name in found:
        return [path for path in (name, f"{name}.run") if path in found]
    matching = []
    for path in found:
        parent, _, _ = path.rpartition(".")
        if name.lower() in (path.lower(), parent.lower()):
            matching.append(path)
    if not matching:
        raise ValueError(f"no numeric variable {name!r}: the file has {_with_shapes(found)}")
    return [path for path in matching if found[path].size > 1] or matching


def _with_shapes(arrays: ByPath) -> str:
    shapes = {path: "x".join(map(str, array.shape)) for path, array in arrays.items()}
    return ", ".join(f"{path} ({shape})" for path, shape in shapes.items())


def _upright(name: str, array: np.ndarray) -> np.ndarray:
    matrix = as_matrix(name, array)
    return matrix.T if len(matrix) == 1 else matrix


def _aligned(matrices: ByPath) -> ByPath:
    """Transpose each matrix whose rows, and not its columns, are as long as a vector."""
    lengths = {len(matrix) for matrix in matrices.values() if matrix.shape[1] == 1}
    aligned = {}
    for path, matrix in matrices.items():
        rows, columns = matrix.shape
        aligned[path] = matrix.T if rows not in lengths and columns in lengths else matrix
    return aligned


def _load(data: bytes) -> _MatContents:
    from scipy.io import matlab  # slow to import, and most files are not .mat

    version, _ = matlab.matfile_version(io.BytesIO(data))  # 0, 1 and 2 are -v4, -v7 and -v7.3
    if version == 2:
        raise Refusal("MATLAB's -v7.3 format is not read: in MATLAB, save it again with '-v7'")
    contents = _MatContents({}, {}, [])
    cells = 0
    for part in _unpacked_variables(data) if version else [data]:
        try:
            variables = matlab.whosmat(io.BytesIO(part))
        except TypeError:  # SciPy finds no shape for an object
            contents.unread.append("a MATLAB object")
            continue
        names = []
        for name, shape, matlab_class in variables:
            cells += math.prod(map(int, shape))
            if matlab_class in _UNREAD_CLASSES:
                contents.unread.append(name)
            elif not name.startswith("__"):
                names.append(name)
        check_cells(cells)
        loaded = matlab.loadmat(io.BytesIO(part), variable_names=names)
        for name in names:
            arrays = list(_arrays_in(name, loaded[name]))
            if not arrays:
                contents.unread.append(name)
            for array in arrays:
                group = contents.plain if array.plain else contents.derived
                group[array.path] = array.values
    return contents


def _unpacked_variables(data: bytes) -> Iterator[bytes]:
    """Yield each variable as a file of its own, unpacked here because SciPy sets no limit."""
    header = data[:_HEADER]
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    start = _HEADER
    total = 0
    while start < len(data):
        data_type, size = tag.unpack_from(data, start)
        end = start + tag.size + size
        variable = data[start:end]
        if data_type == _COMPRESSED:
            variable = zlib.decompressobj().decompress(variable[tag.size :], bytes_to_read(total))
        total += len(variable)
        check_bytes(total, "the unpacked file")
        yield header + variable
        start = end


def _arrays_in(path: str, value: object) -> Iterator[_MatArray]:
    from scipy import sparse

    if isinstance(value, sparse.sparray | sparse.spmatrix):
        check_cells(math.prod(value.shape))
        if all(value.shape):
            yield _MatArray(path, _upright(path, value.toarray()), plain=False)
    elif type(value) is not np.ndarray or not value.size:  # its subclasses are MATLAB's objects
        return
    elif value.dtype.kind in "biufc":
        yield _MatArray(path, value, plain=True)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays_in(f"{path}.{field}", value[field].item())
    elif value.dtype.names or value.dtype == object:
        for inner, array in _gather(path, value).items():
            yield _MatArray(inner, array, plain=False)


def _gather(path: str, value: np.ndarray) -> ByPath:
    """Join the elements of a cell or struct array: as rows, as adjacent channels, or as runs."""
    flat = value.ravel()
    elements = list(flat[:, None] if value.dtype.names else flat)  # a struct must stay an array
    if all(map(_is_text, elements)):
        return {path: np.concatenate(elements).reshape(value.shape)}
    contents = []
    cells = 0
    for element in elements:
        inside = [each for each in _arrays_in(path, element) if each.values.ndim <= 2]
        contents.append({each.path: each.values for each in inside})
        cells += sum(each.values.size for each in inside)
        check_cells(cells)  # the size of the file does not bound that of sparse matrices

    scalars_or_empty = all(
        not element.size or (list(arrays) == [path] and arrays[path].size == 1)
        for element, arrays in zip(elements, contents, strict=True)
    )
    if any(contents) and scalars_or_empty:
        numbers = [arrays[path].item() if arrays else np.nan for arrays in contents]
        return {path: np.reshape(numbers, value.shape)}
    return _join_fields(path, contents)


def _is_text(element: object) -> bool:
    return isinstance(element, np.ndarray) and element.shape == (1,) and element.dtype.kind == "U"


def _join_fields(path: str, contents: list[ByPath]) -> ByPath:
    """Join the fields that all the elements have. Scalars count only if there is nothing else."""
    shared = [field for field in contents[0] if all(field in arrays for arrays in contents)]
    series = [field for field in shared if any(arrays[field].size > 1 for arrays in contents)]
    fields = {}
    for field in series or shared:
        pieces = [_upright(field, arrays[field]) for arrays in contents]
        if len({piece.shape[1] for piece in pieces}) == 1:
            fields[field] = pieces
    if not fields:
        return {}
    lengths = max([len(piece) for piece in pieces] for pieces in fields.values())
    are_channels = len(series) == 1 and len(set(lengths)) == 1
    if are_channels:
        return {field: np.hstack(pieces) for field, pieces in fields.items()}
    stacked = {field: np.vstack(pieces) for field, pieces in fields.items()}
    if series and len(contents) > 1:
        stacked[f"{path}.run"] = np.repeat(np.arange(len(contents)) + 1, lengths)[:, None]
    return stacked
