"""Read a Parquet file, with the extra of that name."""

import io
from typing import TYPE_CHECKING

from cgpjax.tables.formats.arrays import NamedArrays
from cgpjax.tables.source import (
    Source,
    bytes_to_read,
    check_bytes,
    check_cells,
    check_shape,
    library_errors,
)

if TYPE_CHECKING:
    import pyarrow
    import pyarrow.parquet

_BATCH = 65_536  # rows


def recognises(source: Source) -> bool:
    # A text file may begin with the name PAR1, of a sensor of light.
    return source.data.startswith(b"PAR1") and b"\0" in source.data[:200]


def read(source: Source) -> NamedArrays:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "a Parquet file needs the extra 'parquet' of cgpjax: pip install pyarrow"
        ) from None
    with library_errors("the Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(source.data))
        _check_size(source.data, file.metadata)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    source.notes.append("format: parquet")
    if frame.empty:
        raise ValueError("the file has no data rows")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    return [(str(name), column) for name, column in frame.items()]


def _check_size(data: bytes, metadata: "pyarrow.parquet.FileMetaData") -> None:
    """Refuse a file that would pass the limits once it is decoded, without decoding it.

    The sizes in the metadata are of encoded values, of which a dictionary or a run length holds
    millions in a few bytes. So numbers are counted, and text is measured.
    """
    check_shape(metadata.num_rows, metadata.num_columns)
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups), "the unpacked file")
    cells = 0
    size = 0
    for place in range(metadata.num_columns):
        column = metadata.schema.column(place)
        chunks = [group.column(place) for group in groups]
        count = sum(chunk.num_values for chunk in chunks)  # a list has many in one row
        cells += count
        check_cells(cells)
        if column.physical_type == "BYTE_ARRAY":
            size += _text_bytes(data, column, chunks, allowed=bytes_to_read(size))
        elif column.physical_type == "FIXED_LEN_BYTE_ARRAY":
            size += count * column.length
        else:
            size += count * 8  # as float64
        check_bytes(size, "the unpacked file")


def _text_bytes(
    data: bytes,
    column: "pyarrow.parquet.ColumnSchema",
    chunks: "list[pyarrow.parquet.ColumnChunkMetaData]",
    allowed: int,
) -> int:
    """Measure a column of text in batches, and stop once it has `allowed` bytes."""
    from pyarrow import parquet

    encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
    if encodings & {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}:
        # Values may repeat the start of the one before, but none is longer than its chunk.
        longest = max(chunk.total_uncompressed_size for chunk in chunks)
        if column.max_repetition_level:  # one row might hold them all
            return longest * sum(chunk.num_values for chunk in chunks)
        file = parquet.ParquetFile(io.BytesIO(data))
        batch_size = min(_BATCH, 1 + allowed // longest)
    else:
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=[column.path])
        batch_size = _BATCH
    size = 0
    for group in range(len(chunks)):  # one at a time, since each has a dictionary of its own
        for batch in file.iter_batches(batch_size, [group], [column.path], use_threads=False):
            size += sum(map(_decoded_bytes, batch.columns))
            if size >= allowed:
                return size
    return size


def _decoded_bytes(array: "pyarrow.Array") -> int:
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return compute.sum(lengths).as_py() or 0
    if types.is_struct(array.type):
        return sum(map(_decoded_bytes, array.flatten()))
    if types.is_nested(array.type):
        return _decoded_bytes(array.values)
    return array.nbytes
