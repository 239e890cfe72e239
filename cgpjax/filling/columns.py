"""A filled table as the columns of a file, with every other cell as it was written."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cgpjax.filling.table import Filled, in_table_order
from cgpjax.tables.write import Cell


def to_columns(
    found: Filled, only_chosen: bool, extras: Mapping[str, pd.DataFrame]
) -> dict[str, list[Cell] | np.ndarray]:
    """Return the columns by name. After each filled one come its "std", and any model's extras."""
    chosen, order = found.chosen, found.rows.order
    table = chosen.table
    names = [name for name in table.own_names if not table.column(name).in_index]
    if only_chosen:
        names = [*chosen.inputs, *chosen.outputs]
    added_cells = found.added_cells()
    empty: list[Cell] = [None] * (len(order) - len(table))
    beside = {"std": found.std}
    beside |= {name: in_table_order(found.rows, own.to_numpy()) for name, own in extras.items()}
    columns: dict[str, list[Cell] | np.ndarray] = {}
    for name in names:
        if name in chosen.outputs:
            d = chosen.outputs.index(name)
            columns[name] = found.values[order, d]
            for suffix, values in beside.items():
                own_name = f"{name}_{suffix}"
                while own_name in names or own_name in columns:
                    own_name += "_of_fill"
                columns[own_name] = values[order, d]
        else:
            cells = table.written(name) + added_cells.get(name, empty)
            columns[name] = [cells[row] for row in order]
    return columns


def period_columns(table: pd.DataFrame) -> dict[str, list[Cell] | np.ndarray]:
    """Flatten a table of totals or means, with names such as "rain_total" and "rain_std"."""
    periods: list[Cell] = list(map(str, table.index))
    flat = {"_".join(names): values.to_numpy() for names, values in table.items()}
    return {table.index.name: periods, **flat}
