"""The command line. It loads JAX only once the arguments and the file have proved sound."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from cgpjax.cli.arguments import parser
from cgpjax.display.warn import FitWarning


def main(words: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        from cgpjax.cli import commands

        with warnings.catch_warnings(action="default", category=FitWarning):
            warnings.showwarning = _show
            getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MemoryError) as error:
        cause = str(error) or "out of memory"
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print("cgpjax: error:", *cause.splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\ncgpjax: interrupted", file=sys.stderr)
        return 130
    return 0


def _show(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
