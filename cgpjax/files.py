"""Read data files as people and instruments save them, and write CSV. Nothing here imports JAX."""

from cgpjax.tables.read import read_table
from cgpjax.tables.table import Table
from cgpjax.tables.write import format_csv
from cgpjax.timeline.column import time_warnings

__all__ = ["Table", "format_csv", "read_table", "time_warnings"]
