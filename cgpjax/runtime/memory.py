"""How much memory this process may use, and one exception for running out of it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path

from cgpjax.runtime.devices import cores

_MB = 2**20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# How XLA, C++, Python's threads and the loader of libraries each say that memory has run out.
_SYMPTOMS = (
    "RESOURCE_EXHAUSTED",
    "Out of memory",
    "bad_alloc",
    "Cannot allocate memory",
    "can't start new thread",
    "failed to map segment",
)
_LIBRARY_BYTES = 700 * _MB  # a little less than NumPy, pandas, JAX and SciPy map when imported
_JAX_BYTES_PER_CORE = 48 * _MB  # the stacks of its threads
_ARENA_BYTES = 64 * _MB  # the addresses that glibc's malloc reserves for each thread
_M_ARENA_MAX = -8  # from glibc's malloc.h


def available() -> float:
    """Return the bytes that this process may hope for.

    That is the machine's memory, or its container's if less, whatever is in use at the moment.
    Under `ulimit -v` or `ulimit -d` it is at most what is left of that limit, less a reserve.
    """
    under_ulimit = max(_left_under_ulimit() - _reserve(), 0)
    return min(_installed(), *_container_limits(), under_ulimit)


def is_limited() -> bool:
    """Return whether `ulimit` restricts this process's memory."""
    return bool(_ulimits())


def check_room(needed: float = 0) -> None:
    """Raise MemoryError unless `ulimit` leaves `needed` bytes and a reserve.

    The compiler, BLAS and new threads abort or hang when an allocation fails, so they must not be
    the ones to find out.
    """
    left = _left_under_ulimit()
    wanted = needed + _reserve()
    if left < wanted:
        raise MemoryError(
            f"out of memory: about {wanted / _MB:.0f} MB more are needed, "
            f"and the limit set by ulimit leaves {left / _MB:.0f} MB"
        )


def make_room_for_jax() -> None:
    """Before JAX starts its threads, see that they fit under `ulimit`, or raise MemoryError."""
    if is_limited():
        _make_room(_JAX_BYTES_PER_CORE * cores())


def make_room_for_command(needs_jax: bool) -> None:
    """See that a command's libraries fit under `ulimit`, or raise MemoryError.

    OpenBLAS ends the process, or hangs, if memory runs out while it is being imported.
    """
    if is_limited() and "numpy" not in sys.modules:
        # Arrow's own allocator, which pandas uses for text, would reserve a gigabyte.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        _make_room(_LIBRARY_BYTES + _JAX_BYTES_PER_CORE * cores() if needs_jax else 0)


@contextmanager
def as_memory_error() -> Iterator[None]:
    """Raise MemoryError in place of any other exception that reports a failed allocation."""
    try:
        yield
    except (RuntimeError, ValueError, ImportError) as error:
        for line in str(error).splitlines():
            if any(symptom in line for symptom in _SYMPTOMS):
                raise MemoryError(f"out of memory ({line})") from error
        raise


def _reserve() -> int:
    """Return the bytes to keep free for compiling, for stacks and for the buffers of BLAS."""
    busy_threads = min(cores(), 8)
    return 128 * _MB + 64 * _MB * busy_threads


def _make_room(needed: int) -> None:
    """Keep malloc's arenas to a quarter of what is spare, or new threads would take it all."""
    check_room(needed)
    spare = _left_under_ulimit() - needed - _reserve()
    arenas = max(int(spare / 4 / _ARENA_BYTES), 1)
    usual_arenas = 8 * (os.cpu_count() or 1)
    if sys.platform == "linux" and arenas < usual_arenas and "MALLOC_ARENA_MAX" not in os.environ:
        import ctypes

        with suppress(AttributeError):  # the C library is not glibc
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, arenas)


def _left_under_ulimit() -> float:
    left = [limit - _mapped(field) for field, limit in _ulimits().items()]
    return max(min(left, default=inf), 0)


def _ulimits() -> dict[str, int]:
    """Return the limits that are set, each under the name of the size that it limits."""
    if sys.platform == "win32":
        return {}
    import resource

    limits = {}
    for field, kind in (("VmSize", resource.RLIMIT_AS), ("VmData", resource.RLIMIT_DATA)):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            limits[field] = limit
    return limits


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
