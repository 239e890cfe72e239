"""Ending a command at once on Ctrl-C or SIGTERM, whatever its threads are doing."""

import os
import signal
import socket
from contextlib import suppress
from threading import Thread

from cgpjax.storage import atomic

INTERRUPTED = "\ncgpjax: interrupted\n"
_STANDARD_ERROR = 2


def exit_status(number: int) -> int:
    """Return the status by which a shell reports that a signal ended a command."""
    return 128 + number


def end_process_on_signals() -> None:
    """From now on, make each signal to stop delete unfinished files and end the process.

    Python's own handlers run only between two lines of the main thread, and its usual exit waits
    for the other threads. Either may take as long as a compilation. So a thread of its own waits
    for the signal. Only for a process that is ours: this cannot be undone.
    """
    receiver, sender = socket.socketpair()  # Windows takes no pipe here
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: None)  # only a handled signal is sent on
    Thread(target=_end_on_signal, args=(receiver,), daemon=True).start()


def _end_on_signal(receiver: socket.socket) -> None:
    (number,) = receiver.recv(1)
    end_process(number)


def end_process(number: int) -> None:
    """Delete unfinished files and end the process, with the status of that signal."""
    atomic.abandon_writes()
    if number == signal.SIGINT:
        with suppress(OSError):
            os.write(_STANDARD_ERROR, INTERRUPTED.encode())
    os._exit(exit_status(number))
