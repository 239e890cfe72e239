"""Lay the arrays of a binary format out as named columns."""

import numpy as np
import pandas as pd

from cgpjax.tables.source import check_shape

NamedArrays = list[tuple[str, np.ndarray | pd.Series]]  # of equal length; "" for no name


def as_matrix(name: str, array: np.ndarray) -> np.ndarray:
    shaped = array.squeeze() if array.ndim > 2 else array
    if shaped.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}: a table needs rows and columns only")
    return shaped if shaped.ndim == 2 else shaped.reshape(-1, 1)


def side_by_side(matrices: dict[str, np.ndarray]) -> NamedArrays:
    """Return the columns of all the matrices. Those of a matrix y are y_1, y_2 and so on."""
    rows = max(len(matrix) for matrix in matrices.values())
    check_shape(rows, sum(matrix.shape[1] for matrix in matrices.values()))
    return [
        (name if matrix.shape[1] == 1 else f"{name}_{position}", column)
        for name, matrix in matrices.items()
        for position, column in enumerate(matrix.T, 1)
    ]
