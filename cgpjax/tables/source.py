"""From a path to bytes and text, within the limits on size."""

import codecs
import contextlib
import gzip
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator

MAX_BYTES = 256_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has lone accents. Runs of high bytes, or these rare signs, mean another script.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{2}|[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc9d]"
)
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


class Refusal(ValueError):
    """Our own message, which `library_errors` lets through."""


@contextlib.contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Readers of binary formats fail on a damaged file in ways too many to list."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which we skip
            yield
    except (Refusal, ImportError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise ValueError(f"{what} is damaged or cut short ({detail})") from error


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise Refusal(f"{what} is over the limit of {MAX_BYTES / 1e6:g} MB")


def check_shape(rows: int, columns: int) -> None:
    for count, limit, what in [
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ]:
        if count > limit:
            raise Refusal(f"the table is over the limit of {limit:,} {what}")


def load(path: str | os.PathLike[str], notes: list[str]) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    with open(path, "rb") as file:
        check_bytes(os.fstat(file.fileno()).st_size, "the file")
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    check_bytes(len(data), "the file")
    if data.startswith(b"\x1f\x8b"):
        with library_errors("the gzip file"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        check_bytes(len(data), "the unpacked file")
        notes.append("compression: gzip")
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text in composed form, with one kind of line end."""
    encoding = next((e for mark, e in _MARKS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data[:4000])
    if encoding:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise ValueError(f"--encoding {encoding!r} is not a known text encoding") from None
        except UnicodeError as error:
            raise ValueError(f"the file is not valid {encoding} ({error})") from None
    elif re.search(rb"[\x01-\x08\x0e-\x19]", data[:4000]):
        raise ValueError("this is a binary file, not text, gzip, .xlsx, Parquet, .mat or .npy")
    else:
        text, encoding = _utf8_or_western(data)
    notes.append(f"encoding: {encoding}")
    # Marks recur in joined files; NUL and Ctrl-Z are padding left by loggers and DOS.
    text = text.replace("\ufeff", "").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.replace("\0", " "))


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _utf8_or_western(data: bytes) -> tuple[str, str]:
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    if found := _NOT_WESTERN.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"row {row} is neither UTF-8 nor Western European text: name the code page with "
            "--encoding, such as cp1250, cp1251, gbk, cp932 or cp949"
        )
    return text.translate(_CP1252), "cp1252 (assumed; --encoding names another)"
