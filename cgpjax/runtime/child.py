"""A call in a second process, for work that holds Python's lock too long to share it.

The child's standard input is a pipe that only its parent holds open. It ends as soon as that
closes, so it cannot outlive its parent, however the parent ends.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from queue import SimpleQueue
from threading import Thread
from typing import IO, Self, TypeVar

from cgpjax.runtime import memory, signals
from cgpjax.runtime.devices import cores

Value = TypeVar("Value")


class Child:
    """A process for one call, which imports `module` while its parent prepares that call.

    With no core to spare, or if the process fails, the parent makes the call itself. So errors are
    raised in the parent, and the call must do nothing but return.
    """

    def __init__(self, module: str) -> None:
        self._pipes: tuple[IO[bytes], IO[bytes]] | None = None
        self._stack = ExitStack()
        if cores() == 1 or memory.is_limited():
            return
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
            self._stack.enter_context(process)  # which closes the pipes at the end, and waits
            if process.stdin and process.stdout:
                self._pipes = process.stdin, process.stdout

    def submit(self, call: Callable[[], Value]) -> Callable[[], Value]:
        """Start the call, and return a function that waits for its result."""
        if self._pipes is None:
            return call
        requests, replies = self._pipes
        with suppress(OSError):  # the process has failed already
            pickle.dump(pickle.dumps(call), requests)  # so that reading it imports nothing
            requests.flush()

        def result() -> Value:
            try:
                return pickle.load(replies)
            except (EOFError, pickle.UnpicklingError):
                return call()

        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._stack.close()


def _serve(module: str) -> None:
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(requests,), daemon=True).start()
    import_module(module)
    call = pickle.loads(requests.get())
    pickle.dump(call(), sys.stdout.buffer)
    sys.stdout.flush()


def _listen(requests: SimpleQueue[bytes]) -> None:
    """Pass on the request, and end the process once the parent's end of the pipe has closed."""
    # Python's exit would wait for the lock of `sys.stdin`, were this thread reading from that.
    pipe = open(sys.stdin.fileno(), "rb", closefd=False)  # noqa: SIM115
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        requests.put(pickle.load(pipe))
        pipe.read()
    signals.end_process(signal.SIGTERM)


if __name__ == "__main__":
    signals.end_process_on_signals()
    _serve(sys.argv[1])
