"""A call in a process of its own, for work that holds Python's lock too long to share it."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile
from typing import TypeVar

from cgpjax.runtime.devices import cores

Result = TypeVar("Result")
_SERVE = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)"


@contextmanager
def aside(call: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Starts `call` on a spare core, and gives a function that waits for its result.

    With no core to spare, or if the other process fails, that function makes the call itself. So
    errors are raised here, and the call must do nothing but return.
    """

    def result() -> Result:
        if process and process.wait() == 0:
            answer.seek(0)
            with suppress(pickle.UnpicklingError, EOFError):
                return pickle.load(answer)
        return call()

    process = None
    with ExitStack() as stack:
        if cores() > 1:
            with suppress(OSError):
                question, answer = (stack.enter_context(TemporaryFile()) for _ in range(2))
                pickle.dump(call, question)
                question.seek(0)
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _SERVE],
                    stdin=question,
                    stdout=answer,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )
                stack.enter_context(process)
                stack.callback(process.kill)
        yield result
