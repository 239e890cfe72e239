"""`jit` for the programs behind `fit`, `fill` and `identify`: quick to compile, and kept on disk.

JAX's own disk cache is set for a whole process, and finds a program only after tracing it, which
takes longer than a small fit. Here a program is filed under the source code and the shapes.
"""

import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from threading import Lock
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from cgpjax.arrays import is_traced
from cgpjax.runtime import cache as disk
from cgpjax.runtime.compiler import quick_options, safe_options
from cgpjax.runtime.devices import cores
from cgpjax.runtime.guards import check_process
from cgpjax.runtime.threads import stop_if_cancelled


class Program:
    """A compiled function of this package that returns NumPy arrays, unless it is being traced.

    Its first `static` arguments are settings, each with a `repr` that tells it from any other.
    """

    def __init__(self, function: Callable[..., Any], static: int = 0) -> None:
        update_wrapper(self, function)
        self.name, self.static = f"{function.__module__}.{function.__qualname__}", static
        self.jitted = jax.jit(function, static_argnums=range(static))
        self.compiled: dict[Hashable, Any] = {}
        self.locks: dict[Hashable, Lock] = {}

    def __call__(self, *args: Any) -> Any:
        check_process()
        stop_if_cancelled()
        leaves, tree = jax.tree.flatten(args[self.static :])
        if is_traced(leaves):
            return self.jitted(*args)
        leaves = list(map(np.asarray, leaves))
        settings, arrays = args[: self.static], jax.tree.unflatten(tree, leaves)
        signature = settings, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if signature not in self.compiled:
            with self.locks.setdefault(signature, Lock()):  # two threads compile it once
                if signature not in self.compiled:
                    self.compiled[signature] = self._obtain(signature, (*settings, *arrays))
        return jax.tree.map(np.asarray, self.compiled[signature](*arrays))

    def _obtain(self, signature: tuple[Any, ...], args: tuple[Any, ...]) -> Any:
        if jax.default_backend() != "cpu":
            return self.jitted.lower(*args).compile()
        if not disk.is_wanted():
            return self.jitted.lower(*args).compile(quick_options() | safe_options())
        described = self.name, signature, sorted(jax.config.values.items()), _surroundings()
        name = hashlib.sha256(repr(described).encode()).hexdigest()
        if content := disk.read(name):
            with suppress(Exception):  # whatever is wrong with it, compiling is the remedy
                return _load(name, content)
        compiled = self.jitted.lower(*args).compile(quick_options() | safe_options())
        with suppress(ValueError, NotImplementedError):  # JAX cannot serialise every program
            disk.write(name, pickle.dumps((name, serialize(compiled))))
        return compiled


def program(static: int = 0) -> Callable[[Callable[..., Any]], Program]:
    return lambda function: Program(function, static)


def _load(name: str, content: bytes) -> Any:
    from jaxlib.lapack import prepare_lapack_call

    prepare_lapack_call("potrf_ffi", np.float64)  # binds all of LAPACK, as lowering would have
    own_name, (code, inputs, outputs) = pickle.loads(content)
    if own_name != name:
        raise ValueError("the entry is another program's")
    return deserialize_and_load(code, inputs, outputs, execution_devices=jax.local_devices()[:1])


@cache
def _surroundings() -> tuple[Any, ...]:
    """All else that decides the machine code. Machines of several kinds may share a home folder."""
    sources = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(path.read_bytes())
    processor = platform.node()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = [each.__version__ for each in (jax, jaxlib, np)], platform.python_version()
    return sources.hexdigest(), versions, processor, cores(), os.environ.get("XLA_FLAGS")
