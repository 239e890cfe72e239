"""What all figures share: colour-blind-safe colours, bands, and writing the file whole."""

import io
import os
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cgpjax.storage import atomic

# Okabe and Ito's palette, each colour with a dash pattern for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (2, 2)))


def panels(
    rows: int, columns: int, height: float = 3, width: float = 5.5
) -> tuple[Figure, np.ndarray]:
    """Return a figure that needs no screen, and its axes in an array of shape (rows, columns).

    `height` and `width` are those of one panel, in inches.
    """
    figure = Figure((width * columns, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(name: str) -> str:
    """Return a user's name as a label, in which `$` would otherwise start mathematics."""
    return name.replace("$", r"\$")


def band(
    axes: Axes,
    x: ArrayLike,
    low: ArrayLike,
    middle: ArrayLike,
    high: ArrayLike,
    style: int,
    label: str,
) -> None:
    """Draw a line in a shaded band, with the colour and the dashes that are numbered `style`."""
    axes.fill_between(x, low, high, color=COLOURS[style], alpha=0.2, linewidth=0)
    axes.plot(x, middle, color=COLOURS[style], linestyle=DASHES[style], label=label)


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    atomic.write(path, render(figure, path))


def render(figure: Figure, path: str | os.PathLike[str]) -> bytes:
    """Return the file's content, in the format that its extension names or else as PNG."""
    buffer = io.BytesIO()
    extension = Path(path).suffix.removeprefix(".")
    figure.savefig(buffer, format=extension or "png", dpi=110)
    return buffer.getvalue()
