"""Read data files as people and instruments save them, and write CSV. Nothing here imports JAX."""

from cgpjax.files.read import read_table
from cgpjax.files.table import Table
from cgpjax.files.times.sampling import time_warnings
from cgpjax.files.write import format_csv

__all__ = ["Table", "format_csv", "read_table", "time_warnings"]
