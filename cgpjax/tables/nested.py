"""Find the tables in nested objects and lists, as JSON has them, and flatten each into records."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from cgpjax.tables.cells import is_number, is_value
from cgpjax.tables.source import check_cells, check_shape
from cgpjax.times.names import is_time_name

Json: TypeAlias = "str | float | bool | list[Json] | dict[str, Json] | None"
Record = dict[str, Json]  # a row, by the names of its columns
KeyPath = tuple[str, ...]  # the keys that lead to a value

_NAME_KEYS = ("columns", "column_names", "fields", "header", "headers", "names")
_MANY_KEYS = 10  # an object of this many like objects is a table, whatever its keys


class _Flattened(NamedTuple):
    fields: Record  # the single values, by names such as "wind.speed"
    tables: dict[KeyPath, list[Record]]


def find_tables(document: Json) -> dict[KeyPath, list[Record]]:
    """Return every table by its path. A table comes before those that are inside its records."""
    fields, tables = _flatten(document, in_record=False)
    tables = tables or {(): [fields]}  # a lone record
    return _with_like_tables_joined({path: rows for path, rows in tables.items() if any(rows)})


def _with_like_tables_joined(tables: dict[KeyPath, list[Record]]) -> dict[KeyPath, list[Record]]:
    """Add a table in long form for lists side by side that each hold one sensor's "value"."""
    siblings = defaultdict(list)
    for path, records in tables.items():
        if path and "value" in records[0] and "sensor" not in records[0]:
            siblings[path[:-1], tuple(records[0])].append(path)
    joined = {}
    for (parent, _), paths in siblings.items():
        if len(paths) > 1 and parent not in tables:
            joined[parent] = [{"sensor": p[-1], **record} for p in paths for record in tables[p]]
    return joined | tables


def _flatten(value: Json, in_record: bool) -> _Flattened:
    if in_record and isinstance(value, dict) and not any(map(_is_container, value.values())):
        return _Flattened(value, {})  # the usual record, quickly
    leaves = dict(_leaves(value, (), in_record))
    fields: Record = {}
    tables: dict[KeyPath, list[Record]] = {}
    lists: dict[KeyPath, list[Json]] = {}
    indexed: dict[KeyPath, Record] = {}
    for path, leaf in leaves.items():
        if _describes_rows(path, leaves):
            continue
        if isinstance(leaf, list) and any(map(_is_container, leaf)):
            tables |= _record_tables(path, _list_as_records(leaf, path, leaves))
        elif isinstance(leaf, dict) and any(map(_is_container, leaf.values())):
            records = [_as_record(each) for each in leaf.values()]
            tables |= _record_tables(path, _with_index(list(leaf), records))
        elif isinstance(leaf, list):
            lists[path] = leaf
        elif isinstance(leaf, dict):
            indexed[path] = leaf
        else:
            fields[".".join(path)] = leaf

    # In a record a list of numbers is a vector, and not a column, unless times stand beside it.
    if in_record and not any(is_time_name(path[-1].removesuffix("s")) for path in lists):
        for path, items in lists.items():
            name = ".".join(path)
            fields |= {f"{name}_{position}": item for position, item in enumerate(items, 1)}
        lists = {}
    for paths, records in _column_tables(lists, indexed):
        parent = _common_parent(paths)
        tables[paths[0] if parent in tables else parent] = records
    return _Flattened(fields, tables)


def _leaves(value: Json, path: KeyPath, in_record: bool) -> Iterator[tuple[KeyPath, Json]]:
    """Open nested objects, but not those whose keys are the index of a table."""
    if isinstance(value, dict) and not _is_indexed(value, in_record):
        for key, inner in value.items():
            yield from _leaves(inner, (*path, key), in_record)
    else:
        yield path, value


def _is_indexed(value: Record, in_record: bool) -> bool:
    """Whether the keys of an object are times, row numbers or identifiers, and not names."""
    if not value:
        return False
    if all(is_value(key) and not is_number(key) for key in value):
        return True
    if in_record:  # where numbers may well be names, such as depths
        return False
    first = next(iter(value.values()))
    # pandas writes a column as a list, or as an object by the index, and may number the columns.
    if isinstance(first, list) or (isinstance(first, dict) and all(map(is_value, first))):
        return False
    if all(map(is_value, value)):
        return True
    if not isinstance(first, dict) or len(value) < _MANY_KEYS:
        return False
    return all(isinstance(each, dict) and each.keys() == first.keys() for each in value.values())


def _describes_rows(path: KeyPath, leaves: dict[KeyPath, Json]) -> bool:
    """Whether a leaf is the names or the index of a list of rows beside it."""
    if not path or path[-1] not in (*_NAME_KEYS, "index") or not isinstance(leaves[path], list):
        return False
    beside = (leaf for other, leaf in leaves.items() if other[:-1] == path[:-1] and other != path)
    return any(isinstance(leaf, list) and leaf and isinstance(leaf[0], list) for leaf in beside)


def _record_tables(path: KeyPath, records: list[Record]) -> dict[KeyPath, list[Record]]:
    """Flatten records into a table. The records inside them make others, with the outer fields."""
    check_shape(len(records), 1)
    tables = defaultdict(list)
    cells = 0
    for record in records:
        fields, inner_tables = _flatten(record, in_record=True)
        tables[path].append(fields)
        for inner_path, rows in inner_tables.items():
            cells += len(rows) * len(fields)
            check_cells(cells)
            table = tables[path + (inner_path or ("columns",))]
            for row in rows:
                outer = {f"outer.{key}" if key in row else key: fields[key] for key in fields}
                table.append(outer | row)
    return tables


def _list_as_records(items: list[Json], path: KeyPath, leaves: dict[KeyPath, Json]) -> list[Record]:
    """Read a list of rows of values, a list of objects, or a list of lists of objects."""
    rows = [item for item in items if isinstance(item, list)]
    if len(rows) == len(items) and not any(row and isinstance(row[0], dict) for row in rows):
        beside = {key: leaves.get((*path[:-1], key)) for key in (*_NAME_KEYS, "index")}
        return _rows_as_records(rows, beside)
    records: list[Record] = []
    for item in items:
        records += map(_as_record, item if isinstance(item, list) else [item])
    return records


def _as_record(item: Json) -> Record:
    if isinstance(item, dict):
        return item
    return {} if item is None else {"value": item}


def _rows_as_records(rows: list[list[Json]], beside: Record) -> list[Record]:
    """Name the values of each row by a list beside the rows, by the first row or by position."""
    given = next((each for key in _NAME_KEYS if isinstance(each := beside[key], list)), None)
    if not given and all(isinstance(cell, str) and not is_value(cell) for cell in rows[0]):
        given, *rows = rows
    if given:
        names = _distinct_names(given)
        for number, row in enumerate(rows, 1):
            if len(row) != len(names):
                raise ValueError(f"record {number} has {len(row)} values for {len(names)} names")
    else:
        names = [str(place + 1) for place in range(max(map(len, rows), default=0))]
    records = [dict(zip(names, row, strict=False)) for row in rows]
    index = beside["index"]
    if isinstance(index, list) and len(index) == len(records):
        return _with_index(index, records)
    return records


def _distinct_names(given: list[Json]) -> list[str]:
    """Take each name from a string, or from an object that describes the column."""
    names = [
        str(each.get("name") or each.get("id") if isinstance(each, dict) else each)
        for each in given
    ]
    counts = Counter(names)
    return [f"{name} ({i})" if counts[name] > 1 else name for i, name in enumerate(names, 1)]


def _with_index(index: Sequence[Json], records: list[Record]) -> list[Record]:
    """Put the index first in each record, unless it only counts the rows."""
    if all(str(label) == str(i) for i, label in enumerate(index)):
        return records
    name = "outer.index" if any("index" in record for record in records) else "index"
    return [{name: label, **record} for label, record in zip(index, records, strict=True)]


def _column_tables(
    lists: dict[KeyPath, list[Json]], indexed: dict[KeyPath, Record]
) -> Iterator[tuple[list[KeyPath], list[Record]]]:
    """Put lists of one length side by side, and likewise objects of values by their index.

    It yields the paths of each table's columns, and its records.
    """
    by_length = defaultdict(list)
    for path, items in lists.items():
        by_length[len(items)].append(path)
    for length, paths in sorted(by_length.items(), reverse=True):
        check_shape(length, len(paths))
        names = _column_names(paths)
        rows = zip(*(lists[path] for path in paths), strict=True)
        yield paths, [dict(zip(names, row, strict=True)) for row in rows]
    if indexed:
        by_label: dict[str, Record] = defaultdict(dict)
        for name, column in zip(_column_names(list(indexed)), indexed.values(), strict=True):
            for label, cell in column.items():
                by_label[label][name] = cell
        yield list(indexed), _with_index(list(by_label), list(by_label.values()))


def _column_names(paths: list[KeyPath]) -> list[str]:
    depth = len(_common_parent(paths))
    return [".".join(path[depth:]) or "value" for path in paths]


def _common_parent(paths: list[KeyPath]) -> KeyPath:
    parent = min(paths, key=len)[:-1]
    while any(path[: len(parent)] != parent for path in paths):
        parent = parent[:-1]
    return parent


def _is_container(value: Json) -> bool:
    return isinstance(value, list | dict)
