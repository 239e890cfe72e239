"""Compiled programs in memory: running them safely, and holding only so many."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock

import jax
from jax.stages import Compiled
from jaxtyping import PyTree

from cgpjax.runtime import memory


def execute(compiled: Compiled, *args: PyTree) -> PyTree:
    """Run a program to its end, or raise MemoryError.

    The wait matters. NumPy would also wait for an unfinished array, but it ignores Ctrl-C
    meanwhile, and aborts the process if the array could not be allocated.
    """
    if memory.is_limited():
        memory.check_room(_working_bytes(compiled))
    with memory.as_memory_error(), jax.disable_jit(False):
        results = compiled(*args)
        for leaf in jax.tree.leaves(results):
            leaf.block_until_ready()
    return results


def _working_bytes(compiled: Compiled) -> int:
    sizes = compiled.memory_analysis()
    if sizes is None or jax.default_backend() != "cpu":
        return 0
    return sizes.temp_size_in_bytes + sizes.output_size_in_bytes


class RecentPrograms:
    """The compiled programs that were used last, by key, for any number of threads.

    Each holds megabytes, and up to several hundred of the 65530 memory maps that Linux allows a
    process. So a loop over thousands of shapes must forget the old ones, or it would crash.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._programs: OrderedDict[Hashable, Compiled] = OrderedDict()
        self._in_progress: dict[Hashable, Lock] = {}
        self._forgotten = 0
        self._lock = Lock()

    def get(self, key: Hashable, obtain: Callable[[], Compiled]) -> Compiled:
        """Return the program, calling `obtain` if it is new: once, even if two threads ask."""
        if compiled := self._find(key):
            return compiled
        try:
            with self._in_progress.setdefault(key, Lock()):
                return self._find(key) or self._add(key, obtain())
        finally:
            self._in_progress.pop(key, None)

    def clear(self) -> None:
        with self._lock:
            self._programs.clear()

    def _find(self, key: Hashable) -> Compiled | None:
        with self._lock:
            compiled = self._programs.get(key)
            if compiled:
                self._programs.move_to_end(key)
            return compiled

    def _add(self, key: Hashable, compiled: Compiled) -> Compiled:
        with self._lock:
            self._programs[key] = compiled
            while len(self._programs) > self.capacity:
                self._programs.popitem(last=False)
                self._forgotten += 1
            is_turnover = self._forgotten >= self.capacity
            if is_turnover:
                self._forgotten = 0
        if is_turnover:
            # JAX keeps the trace of every inner function for every shape, without a limit, and
            # has no public way to drop only ours.
            jax.clear_caches()
        return compiled
