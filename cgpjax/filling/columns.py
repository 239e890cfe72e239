"""A filled table as the columns of a file, with every other cell as it was written."""

import numpy as np

from cgpjax.filling.table import Filled
from cgpjax.tables.write import Cell


def to_columns(found: Filled, only_chosen: bool) -> dict[str, list[Cell] | np.ndarray]:
    """Return the columns by name, with the standard deviations after each one that was filled."""
    chosen, order = found.chosen, found.rows.order
    table = chosen.table
    names = [name for name in table.own_names if not table.column(name).in_index]
    if only_chosen:
        names = [*chosen.inputs, *chosen.outputs]
    added_cells = found.added_cells()
    empty: list[Cell] = [None] * (len(order) - len(table))
    columns: dict[str, list[Cell] | np.ndarray] = {}
    for name in names:
        if name in chosen.outputs:
            d = chosen.outputs.index(name)
            std_name = f"{name}_std"
            while std_name in names or std_name in columns:
                std_name += "_of_fill"
            columns[name] = found.values[order, d]
            columns[std_name] = found.std[order, d]
        else:
            cells = table.written(name) + added_cells.get(name, empty)
            columns[name] = [cells[row] for row in order]
    return columns
