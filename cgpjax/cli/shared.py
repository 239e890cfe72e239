"""What several commands do: pick out options, read the file, open a model and write notes."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any  # noqa: TID251  (options are passed on)

import cgpjax
from cgpjax.cli.arguments import READING
from cgpjax.files import Table, read_table


def given(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    values = vars(arguments)
    return {name: values[name] for name in names if values[name] is not None}


def read(arguments: Namespace) -> Table:
    """Read the file with its rows as they are, since the chosen columns decide about long form."""
    return read_table(arguments.file, by="none", **given(arguments, READING))


def load_for(path: str, command: str) -> Any:
    model = cgpjax.load(path)
    suited = "simulate" if model.is_dynamic else "predict"
    if isinstance(model, cgpjax.FillModel):
        suited = "fill --load"
    if command != suited:
        raise ValueError(f"{path} is a model for `cgpjax {suited}`")
    return model


def note(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)
