"""How much memory this process may use, and one exception for running out of it."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    """Return the bytes that this process may hope for.

    That is the machine's memory, or its container's if less, whatever is in use at the moment.
    Under `ulimit -v` or `ulimit -d` it is at most what the process has left of that limit.
    """
    return min(_installed(), *_container_limits(), left_under_ulimit())


def left_under_ulimit() -> float:
    """Return the bytes that may still be mapped, which is infinite if `ulimit` sets no limit."""
    if sys.platform == "win32":
        return inf
    import resource

    left = inf
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            left = min(left, limit - _mapped(field))
    return max(left, 0)


def _installed() -> float:
    if not hasattr(os, "sysconf"):
        return inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _container_limits() -> Iterator[int]:
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            yield int(Path(path).read_text())


def _mapped(field: str) -> int:
    """Return one of the process's sizes in bytes, or 0 on a system that does not tell."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            name, _, size = line.partition(":")
            if name == field:
                return 1024 * int(size.removesuffix("kB"))
    return 0
