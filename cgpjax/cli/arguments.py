"""What the command line accepts."""

import argparse
from typing import NoReturn

from cgpjax import __version__

READING = (
    "missing",
    "separator",
    "decimal",
    "dates",
    "zone",
    "header",
    "encoding",
    "sheet",
    "variable",
)
HOLDOUT = 0.2
FITTING = ("log", "screen", "key", "Q", "objective", "budget", "inference", "inducing")
IDENTIFYING = (
    "key",
    "kind",
    "y_lags",
    "u_lags",
    "delays",
    "objective",
    "budget",
    "inducing",
    "screen",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see --help\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="cgpjax", description="Models with error bars, from a data file.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    sub = {
        name: commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        for name, purpose in {
            "inspect": "show how a file is read: its columns, rows and gaps",
            "fit": "learn outputs as functions of inputs, and save the model",
            "predict": "print a fitted model's mean and standard deviation for each row",
            "fill": "print a record with the gaps in its numeric columns filled",
            "identify": "learn a plant's dynamics from a record in time, and save the model",
            "simulate": "print an identified model's free run under a file's inputs",
            "example": "print a data file to try the other commands on",
        }.items()
    }
    sub["example"].add_argument("name", choices=["station", "sensors", "plant"])
    sub["inspect"].add_argument("--csv", action="store_true", help="print the parsed table")
    for name in ("predict", "simulate"):
        sub[name].add_argument("model", metavar="MODEL")
        sub[name].add_argument("--inputs", help="columns, if not named as in the model")
    add = sub["simulate"].add_argument
    add("--outputs", help="columns whose first rows start the run, if not named as in the model")
    add("--start", type=int, metavar="ROWS", help="measured rows to use (the longest lag)")
    for name in ("identify", "simulate"):
        purpose = "tells separate runs apart (found); none takes the rows as they come"
        sub[name].add_argument("--run", metavar="COLUMN", help=purpose)
    for name in ("fit", "fill", "identify"):
        _learning(sub[name], name)
    for name in sub.keys() - {"example"}:
        _reading(sub[name])
    return top


def _learning(command: argparse.ArgumentParser, name: str) -> None:
    add, switch = command.add_argument, argparse.BooleanOptionalAction
    needed, found = (
        name != "fill",
        ("", "") if name != "fill" else (" (the time)", " (all numbers)"),
    )
    add(
        "--inputs",
        required=name == "fit",  # without them `identify` says what to use instead
        metavar="A,B",
        help=f"columns, by name or position from 1{found[0]}",
    )
    add("--outputs", required=needed, metavar="C,D", help=f"likewise; they may have gaps{found[1]}")
    add("--plot", metavar="FILE", help="write a figure (.png, .pdf or .svg)")
    if name == "fill":
        add(
            "--ahead",
            type=reach,
            default=0,
            metavar="N",
            help="forecast N rows, or as long as 36h or 7d",
        )
        purpose = "add the rows that an even record lacks (on, unless all columns are named)"
        add("--restore", action=switch, help=purpose)
    else:
        add("-o", "--model", metavar="MODEL", help="the model file to write")
        usual = HOLDOUT if name == "identify" else None
        purpose = "share of the rows that a first fit is scored on; 0 skips that fit"
        purpose += f" ({usual})" if usual else f" ({HOLDOUT}, or 0 with one input)"
        add("--holdout", type=share, default=usual, metavar="SHARE", help=purpose)
    add("--key", type=seed, default=0, help="seed of the search (0)")
    add("--budget", type=int, help="evaluations that the search may spend")
    add("--inducing", type=int, help="points on which a sparse model rests")
    if name == "identify":
        add("--kind", choices=["linear", "narx", "state-space"], help="try no other (all three)")
        add("--objective", choices=["free-run", "nll"], help="nll is quicker (free-run)")
        for option in ("--y-lags", "--u-lags", "--delays"):
            add(option, type=counts, metavar="N[,N]", help="one, or one per channel (chosen)")
    else:
        add("--objective", choices=["nll", "loo", "mse"], help="what the search minimises (nll)")
        add("--inference", help="kalman, exact, vfe, dtc, fitc or pitc (chosen)")
        add("--Q", type=int, help="groups of latent functions, or time scales (2 to 4)")
        add("--log", action=switch, help="model logarithms, or the readings as they are (chosen)")
    add("--screen", action=switch, help="leave out wild readings, and marks such as -9999 (on)")


def _reading(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="text, .xlsx, Parquet, .mat or .npy")
    add = command.add_argument_group(
        "reading the file; each is worked out if not given"
    ).add_argument
    add("--missing", action="append", metavar="VALUE", help="marks a gap, such as -200; repeatable")
    add("--separator", metavar="NAME", help="comma, semicolon, tab, space, bar or none")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--dates", metavar="ORDER", help="dmy or mdy; ymd or none for numbers such as 20240131")
    add("--zone", metavar="NAME", help="of local times, such as Europe/Berlin")
    add("--by", metavar="COLUMN", help="names the sensor in a table of long form, or none")
    add("--header", type=int, metavar="ROW", help="the row of names; 0 for none")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", metavar="NAME", help="of a workbook, by name or position")
    add("--variable", metavar="A,B", help="of a .mat file")


# argparse names these in its messages: "invalid share value".
def share(word: str) -> float:
    if not 0 <= float(word) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 0 and below 1, got {word}")
    return float(word)


def seed(word: str) -> int:
    if not 0 <= int(word) < 2**32:
        raise argparse.ArgumentTypeError(f"must be from 0 to {2**32 - 1}, got {word}")
    return int(word)


def counts(word: str) -> int | list[int]:
    return [int(part) for part in word.split(",")] if "," in word else int(word)


def reach(word: str) -> int | str:
    return int(word) if word.lstrip("-").isdecimal() else word
