"""The command line. It loads JAX only once the arguments and the file have proved sound."""

import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from cgpjax.cli.arguments import parser
from cgpjax.display.warn import FitWarning
from cgpjax.runtime import memory, signals

_ERROR_STATUS = 2  # as for a wrong argument


def run() -> int:
    """Run the `cgpjax` command in a process of its own, which Ctrl-C or SIGTERM ends at once."""
    signals.end_process_on_signals()
    return main()


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Another program may call this too."""
    arguments = parser().parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with memory.as_memory_error():
            _run_command(arguments)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, MemoryError) as error:
        print("cgpjax: error:", _one_line(error), file=sys.stderr)
        return _ERROR_STATUS
    except KeyboardInterrupt:
        sys.stderr.write(signals.INTERRUPTED)
        return signals.exit_status(signal.SIGINT)
    return 0


def _run_command(arguments: Namespace) -> None:
    memory.make_room_for_command(needs_jax=arguments.command not in ("inspect", "example"))
    from cgpjax.cli import commands, filling

    with warnings.catch_warnings(action="default", category=FitWarning):
        warnings.showwarning = _show_warning
        getattr(filling if arguments.command == "fill" else commands, arguments.command)(arguments)
    sys.stdout.flush()


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        cause = f"{error.filename}: {error.strerror}"
    else:
        cause = str(error) or "out of memory"  # a MemoryError often has no message
    return " ".join(cause.splitlines())


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
