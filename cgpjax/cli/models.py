"""What the commands do with a model: score it, save it, load it and print its moments."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import cgpjax
from cgpjax.cli.reading import note
from cgpjax.errors import TooFewValues
from cgpjax.files import format_csv


def trial(arguments: Namespace, scores: Callable[[], str]) -> str:
    """Scores of a first fit. Data too short to spare rows can still give a model."""
    try:
        return f"{scores()}\n\n" if arguments.holdout else ""
    except TooFewValues as error:
        note(f"No rows are held back for scores: without them {error}.")
        return ""


def save(model: Any, arguments: Namespace) -> None:
    if arguments.model:
        model.save(arguments.model)
    print(model)
    note(
        f"Wrote {arguments.model}." if arguments.model else "The model is not saved; -o does that."
    )


def load(arguments: Namespace, command: str) -> Any:
    model = cgpjax.load(arguments.model)
    suited = "simulate" if isinstance(model, cgpjax.DynamicModel) else "predict"
    if command != suited:
        raise ValueError(f"{arguments.model} is a model for `cgpjax {suited}`")
    return model


def print_moments(model: Any, mean: np.ndarray, variance: np.ndarray) -> None:
    columns: dict[str, np.ndarray] = {}
    for d, name in enumerate(model.output_names):
        columns |= {f"{name}_mean": mean[:, d], f"{name}_std": np.sqrt(variance[:, d])}
    sys.stdout.write(format_csv(columns))
