"""Read a Parquet file, with the extra of that name."""

import io

from cgpjax.tables.formats.arrays import Named
from cgpjax.tables.source import check_bytes, check_shape, library_errors


def read_parquet(data: bytes, notes: list[str]) -> Named:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "a Parquet file needs the extra 'parquet' of cgpjax: pip install pyarrow"
        ) from None
    with library_errors("the Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_bytes(size, "the unpacked file")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    notes.append("format: parquet")
    if frame.empty:
        raise ValueError("the file has no data rows")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    return [(str(name), column) for name, column in frame.items()]
