"""Read JSON and JSON lines."""

import json
import re
from collections.abc import Iterator
from itertools import chain

import pandas as pd

from cgpjax.display.text import listing
from cgpjax.tables.cells import Decision
from cgpjax.tables.encoding import decode, first_text
from cgpjax.tables.formats.arrays import NamedArrays
from cgpjax.tables.nested import Json, KeyPath, Record, find_tables
from cgpjax.tables.source import Source, check_bytes, check_cells, check_shape

# Text such as "[Header]" or "[12:00] on" also begins with a bracket.
_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|(-?[\d.eE+-]+|null|NaN)\s*,))')
_TITLE_ABOVE_TEXT = re.compile(r"\s*\{.*\}[ \t]*\n\s*[^\s{}\[\],]")
_COMMENT = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)  # no JSON string spans lines
_VALUE_START = re.compile(r"[^\s,]")
_INNER_ROWS = 1.5  # for each outer record, from which the records inside them are the table


def recognises(source: Source) -> bool:
    start = _COMMENT.sub("", first_text(source.data))
    return bool(_START.match(start)) and not _TITLE_ABOVE_TEXT.match(start)


def read(source: Source) -> NamedArrays:
    source.notes.append("format: JSON")
    text = _COMMENT.sub("", decode(source.data, source.options.encoding, source.notes))
    # Parsed values take many times the memory of their text, so they are counted first.
    check_cells(max(text.count(","), text.count("[") + text.count("{")))
    try:
        documents = list(_documents(text))
        tables = find_tables(documents[0] if len(documents) == 1 else documents)
    except json.JSONDecodeError as error:
        where = f"row {error.lineno}, character {error.colno}"
        raise ValueError(f"the JSON is damaged or cut short at {where} ({error.msg})") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a table") from None
    if not tables:
        raise ValueError("the JSON holds no table: it needs a list of records, or of values")

    wanted = source.options.variable
    chosen = _longest(tables) if wanted is None else _named(tables, wanted)
    if chosen:
        source.notes.append(f"records: {_name(chosen)!r}")
    # The tables around the chosen one have given it their fields.
    others = {path: records for path, records in tables.items() if path != chosen[: len(path)]}
    if others and wanted is None:
        table = repr(_name(chosen)) if chosen else "the whole document"
        choice = f"--variable reads another: {_listed(others)}"
        source.notes.append(Decision(f"the table is {table}; {choice}"))
    return _as_columns(tables[chosen])


def _documents(text: str) -> Iterator[Json]:
    """Yield the one value of a JSON file, or each of a file of JSON lines."""
    decoder = json.JSONDecoder()
    position = 0
    while start := _VALUE_START.search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        yield document


def _longest(tables: dict[KeyPath, list[Record]]) -> KeyPath:
    longest = next(iter(tables))
    for path, records in tables.items():
        # A record may have a list that nearly always holds one thing, such as the kind of weather.
        is_inside = path[: len(longest)] == longest
        if len(records) > len(tables[longest]) * (_INNER_ROWS if is_inside else 1):
            longest = path
    return longest


def _named(tables: dict[KeyPath, list[Record]], wanted: str) -> KeyPath:
    """Find a table by its whole path, or else by the end of it."""
    found = [path for path in tables if _name(path) == wanted]
    found = found or [path for path in tables if _name(path).endswith(f".{wanted}")]
    if len(found) != 1:
        raise ValueError(f"--variable {wanted!r} must name one of the tables {_listed(tables)}")
    return found[0]


def _name(path: KeyPath) -> str:
    return ".".join(path) or "."


def _listed(tables: dict[KeyPath, list[Record]]) -> str:
    sizes = [f"{_name(path)!r} ({len(records)} rows)" for path, records in tables.items()]
    return listing(sizes, most=20)


def _as_columns(records: list[Record]) -> NamedArrays:
    names = dict.fromkeys(chain.from_iterable(records))
    check_shape(len(records), len(names))
    # An outer record's text is repeated for each record inside it.
    cells = chain.from_iterable(record.values() for record in records)
    check_bytes(sum(len(cell) for cell in cells if isinstance(cell, str)), "the unpacked file")
    # A null in place of an object is a gap in the object's columns, and not a column itself.
    objects = {name.rpartition(".")[0] for name in names}
    columns: NamedArrays = []
    for name in names:
        values = [record.get(name) for record in records]
        if name not in objects or any(value is not None for value in values):
            columns.append((name, pd.Series(values)))
    return columns
