"""Unpack a gzip file."""

import gzip
import io
from dataclasses import replace

from cgpjax.tables.source import Source, bytes_to_read, check_bytes, library_errors


def recognises(source: Source) -> bool:
    return source.data.startswith(b"\x1f\x8b")


def read(source: Source) -> Source:
    with library_errors("the gzip file"):
        data = gzip.GzipFile(fileobj=io.BytesIO(source.data)).read(bytes_to_read())
    check_bytes(len(data), "the unpacked file")
    source.notes.append("compression: gzip")
    return replace(source, data=data)
