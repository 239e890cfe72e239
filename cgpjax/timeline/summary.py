"""What `cgpjax inspect` says of a table's time."""

from cgpjax.tables.table import Table
from cgpjax.timeline.column import time_column, time_index
from cgpjax.timeline.faults import time_warnings
from cgpjax.timeline.longform import find_long
from cgpjax.timeline.rows import absent_rows


def describe_time(table: Table, by: str | None) -> list[str]:
    """Return a line on long form or on each fault in the stamps, and one on any absent rows."""
    if by != "none" and (long := find_long(table)):
        lines = [f"time: each {long.named} has its own rows; see --by"]
    else:
        lines = [f"time: {warning}" for warning in time_warnings(table)]
    time = time_column(table)
    if time and not table.column(time).problem:
        _, notes = absent_rows(time_index(table, time), restore=False)
        lines += notes
    return lines
