"""The columns of a table that a model takes, and the rows that have all of its inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cgpjax.tables.cells import Decision
from cgpjax.tables.table import Table
from cgpjax.timeline.longform import LongForm, find_long, widen

Names = str | Sequence[str] | None  # columns, as `Table.select` takes them


class Selection(NamedTuple):
    """A table, with a column for each sensor if need be, and the names of the chosen columns."""

    table: Table
    inputs: list[str]
    outputs: list[str]
    notes: list[str]
    is_widened: bool
    switches: tuple[str, ...] = ()  # columns of on and off that a fill may draw on

    def frame(self, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(self.table.numbers(names), columns=names)

    def check_outputs(self) -> None:
        """Refuse outputs that nothing can be learnt from."""
        for name, values in self.frame(self.outputs).items():
            if name in self.inputs:
                raise ValueError(f"column {name!r} is both an input and an output")
            if values.isna().all():
                raise ValueError(f"{self.table.path}: column {name!r} has no values")

    def complete_rows(self, fate: str) -> tuple[Bool[np.ndarray, "T"], list[str]]:
        """Mark the rows that have every input, with a note on the `fate` of any others."""
        gaps = np.isnan(self.table.numbers(self.inputs))
        complete = ~gaps.any(axis=1)
        if complete.all():
            return complete, []
        row, column = np.argwhere(gaps)[0]
        first = f"row {self.table.rows[row]}, column {self.inputs[column]!r}"
        if not complete.any():
            raise ValueError(f"{self.table.path}: every row lacks an input, as at {first}")
        return complete, [f"{np.sum(~complete)} rows lack an input and {fate}; see {first}."]


def select(
    table: Table,
    inputs: Names,
    outputs: Names,
    by: str | None,
    *,
    time: str | None = None,
    separate_sensors: bool = False,
    separate_runs: bool = False,
) -> Selection:
    """Find the named columns, after giving each sensor its own if long form calls for that.

    It does if `by` names the column of sensors, or if one of the names is a sensor's. With
    `separate_sensors` it also does if their readings would be pooled along the time alone, and
    `separate_runs` says the same of the runs of one experiment.
    """
    long = find_long(table, by, time)
    wide = None
    if long:
        own_inputs, own_outputs = known_names(table, inputs), known_names(table, outputs)
        if own_inputs is None or own_outputs is None:
            wide = widen(table, long)
        else:
            separate = separate_runs if long.of_runs else separate_sensors
            if by or (separate and _pools(long, own_inputs, own_outputs)):
                wide = widen(table, long._replace(values=own_outputs or long.values))
                inputs, outputs = own_inputs, own_outputs  # since their positions have moved
    table = table if wide is None else wide
    notes = [f"Note: {note}." for note in table.notes if isinstance(note, Decision)]
    names = _distinct_names(table, inputs), _distinct_names(table, outputs)
    return Selection(table, *names, notes, is_widened=wide is not None)


def known_names(table: Table, names: Names) -> list[str] | None:
    """Return the table's own names for these columns, or None if it lacks one."""
    try:
        return table.select(names or [])
    except ValueError:
        return None


def _pools(long: LongForm, inputs: list[str], outputs: list[str]) -> bool:
    return inputs in ([], [long.time]) and not set(outputs) & set(long.keys)


def _distinct_names(table: Table, names: Names) -> list[str]:
    found = table.select(names or [])
    if len(set(found)) < len(found):
        raise ValueError(f"a column is chosen twice: {', '.join(found)}")
    return found
