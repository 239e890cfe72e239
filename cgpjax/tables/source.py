"""The bytes of a file, and the limits on how much is read."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

from cgpjax.tables.options import ReadOptions

MAX_BYTES = 256_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Source:
    """What the reader of a format is given."""

    name: str  # the path, or the name inside an archive
    data: bytes
    options: ReadOptions
    notes: list[str]  # each step of the reading adds what it found


class Refusal(ValueError):
    """An error with a message of our own, which `library_errors` lets through."""


@contextlib.contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Report any error of a library as a damaged file, since they are too many to list."""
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


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise Refusal(f"the table is over the limit of {MAX_CELLS:,} cells")


def check_shape(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise Refusal(f"the table is over the limit of {MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise Refusal(f"the table is over the limit of {MAX_COLUMNS:,} columns")
    check_cells(rows * columns)


def bytes_to_read(used: int = 0) -> int:
    """Return how much to ask of a stream, in order to learn whether it passes the limit."""
    return MAX_BYTES + 1 - used


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        check_bytes(os.fstat(file.fileno()).st_size, "the file")
        data = file.read(bytes_to_read())  # a pipe has no size to ask for
    check_bytes(len(data), "the file")
    return data
