"""The list of file formats, and the choice among them by a file's content."""

from importlib import import_module
from typing import Protocol

from cgpjax.tables.formats.arrays import NamedArrays
from cgpjax.tables.grid import Grid
from cgpjax.tables.source import Source

# The modules of this package. The first that recognises a file reads it.
FORMATS = (
    "gzipped",
    "workbook",  # before "zipped", since a workbook is a zip archive too
    "zipped",
    "npy",
    "parquet",
    "unsupported",
    "matlab",
    "json_records",
    "nem12",
    "delimited",  # last, since it takes any file
)
_MOST_WRAPPINGS = 3  # archives inside archives; an archive can be made to hold itself


class FileFormat(Protocol):
    """What the module of a format defines."""

    def recognises(self, source: Source) -> bool:
        """Whether the content is of this format. It must be quick, and raise nothing."""

    def read(self, source: Source) -> Grid | NamedArrays | Source:
        """Return cells in which the table is still to be found, its columns, or an unpacked file.

        It adds what it found to `source.notes`. It raises ValueError for a bad file, and checks
        the limits of `cgpjax.tables.source` before it unpacks anything.
        """


def read_content(source: Source) -> Grid | NamedArrays:
    for _ in range(_MOST_WRAPPINGS + 1):
        content = _format_of(source).read(source)
        if not isinstance(content, Source):
            return content
        source = content
    raise ValueError(f"the file is packed more than {_MOST_WRAPPINGS} times over: unpack it")


def _format_of(source: Source) -> FileFormat:
    formats = (import_module(f"{__package__}.{name}") for name in FORMATS)
    return next(each for each in formats if each.recognises(source))
