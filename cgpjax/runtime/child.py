"""A call in a second process, for work that holds Python's lock too long to share it.

The child's standard input is a pipe that only its parent holds open. It ends as soon as that
closes, so it cannot outlive its parent, however the parent ends.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Thread
from typing import TypeVar

from cgpjax.runtime import memory, signals
from cgpjax.runtime.devices import cores

Value = TypeVar("Value")


@contextmanager
def in_child(call: Callable[[], Value]) -> Iterator[Callable[[], Value]]:
    """Start `call` on a spare core, and give a function that waits for its result.

    With no core to spare, or if the child fails, that function makes the call itself. So errors
    are raised here, and the call must do nothing but return.
    """
    child = _start() if cores() > 1 and not memory.is_limited() else None
    if child is None:
        yield call
        return
    requests, replies = child.stdin, child.stdout
    assert requests is not None
    assert replies is not None

    def result() -> Value:
        try:
            return pickle.load(replies)
        except (EOFError, pickle.UnpicklingError):
            return call()

    try:
        with suppress(OSError):  # the child has failed already
            # Pickled twice, so that the child reads it all before its slow imports.
            pickle.dump(pickle.dumps(call), requests)
            requests.flush()
        yield result
    finally:
        with suppress(OSError):
            requests.close()
        replies.close()
        child.wait()


def _start() -> subprocess.Popen[bytes] | None:
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except OSError:
        return None


def _serve() -> None:
    request = pickle.load(sys.stdin.buffer)
    Thread(target=_end_with_parent, daemon=True).start()
    pickle.dump(pickle.loads(request)(), sys.stdout.buffer)
    sys.stdout.flush()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    signals.end_process(signal.SIGTERM)


if __name__ == "__main__":
    signals.end_process_on_signals()
    _serve()
