"""A hash of the code in memory that a function can reach.

The source files do not tell all: a module may have come from stale bytecode, and a function or a
constant may have been replaced since. So this follows the names that each function uses, from one
object to the next, and hashes the bytecode and the values that it finds.
"""

import hashlib
import sys
from collections.abc import Iterable, Mapping, Set
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType

import jax
import numpy as np
from jax.tree_util import PyTreeDef

# Their code is known by its name, and is not followed.
_LIBRARIES = {"jax", "jaxlib", "jaxtyping", "ml_dtypes", "numpy", "optax", "scipy"}
_LIBRARIES |= sys.stdlib_module_names - {"unittest"}  # a mock is no library code
_PLAIN = (str, bytes, int, float, complex, range, slice, np.dtype, np.generic, type(None))
# Where methods, properties, `partial` and `custom_jvp` hold what they wrap.
_WRAPPED = ("__wrapped__", "__func__", "__self__", "fget", "func", "args", "keywords")
_WRAPPED_BY_JAX = ("fun", "jvp", "fwd", "bwd")
# What Python notes in a class for itself, some of it only on first use.
_BOOKKEEPING = ("__annotat", "__doc__", "__slotnames__", "__orig_bases__", "_abc_", "_value2member")


class _ForeignCode(Exception):
    """Code that is neither ours nor a library's, and so might depend on anything."""


def digest(*roots: object) -> str | None:
    """Return a hash of all that `roots` can reach, or None if that includes a user's code."""
    walk = _CodeWalk()
    try:
        walk.visit_all(roots)
    except Exception:  # foreign code, or anything else that cannot be described for certain
        return None
    return hashlib.sha256("\n".join(walk.notes).encode()).hexdigest()


class _CodeWalk:
    """Notes that describe some objects, and are the same in every process with the same code."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.places: dict[int, int] = {}  # by an object's id, where its notes begin
        self.alive: list[object] = []  # so that no id is used twice

    def visit_all(self, values: Iterable[object]) -> None:
        self.notes.append("(")
        for value in values:
            self.visit(value)
        self.notes.append(")")

    def visit(self, value: object) -> None:
        if isinstance(value, _PLAIN):
            self.notes.append(repr(value))
        elif isinstance(value, np.ndarray | jax.Array):
            self.notes.append(repr((value.dtype, value.tolist())))
        elif isinstance(value, PyTreeDef):
            self.visit_all([value.node_data(), *value.children()])
        elif isinstance(value, tuple | list):
            self.visit_all([type(value), *value])
        elif isinstance(value, Set):
            self.visit_all(sorted(value, key=repr))
        elif isinstance(value, Mapping):
            self.visit_all(value.items())
        elif isinstance(value, ModuleType):
            self.notes.append(value.__name__)
        elif id(value) in self.places:
            self.notes.append(f"as at {self.places[id(value)]}")
        else:
            self.places[id(value)] = len(self.notes)
            self.alive.append(value)
            if isinstance(value, FunctionType):
                self._visit_function(value)
            elif isinstance(value, type):
                self._visit_class(value)
            else:
                self._visit_instance(value)

    def _visit_function(self, function: FunctionType) -> None:
        module = function.__globals__.get("__name__", "")  # `wraps` would falsify `__module__`
        self.notes.append(f"{module}.{function.__qualname__}")
        if module.startswith("namedtuple_") or not _is_ours(module):
            self.visit(getattr(function, "__wrapped__", None))
            return
        bytecode, names = _read(function.__code__)
        self.notes.append(bytecode)
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        self.visit_all([function.__defaults__, function.__kwdefaults__, *captured])
        self._visit_names(function.__globals__, names, within=())

    def _visit_names(
        self, namespace: Mapping[str, object], names: tuple[str, ...], within: tuple[str, ...]
    ) -> None:
        """Visit each of `names` in the namespace, and in any module that they lead to."""
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            if not isinstance(value, ModuleType):
                self.visit(value)
            elif value.__name__ not in within and _is_followed(value):
                self._visit_names(vars(value), names, (*within, value.__name__))

    def _visit_class(self, kind: type) -> None:
        self.notes.append(f"{kind.__module__}.{kind.__qualname__}")
        if _is_ours(kind.__module__):
            self.visit_all(kind.__bases__)
            members = vars(kind).items()
            self.visit_all(each for each in members if not each[0].startswith(_BOOKKEEPING))

    def _visit_instance(self, value: object) -> None:
        kind = type(value)
        if kind.__module__.startswith("cgpjax.runtime.") and hasattr(value, "__wrapped__"):
            self.visit(value.__wrapped__)  # a Program, whose own machinery is not traced
        elif _is_ours(kind.__module__):
            self.visit_all([kind, getattr(value, "__dict__", None)])
        else:
            self.visit(kind)
            parts = ("__name__", *_WRAPPED, *_WRAPPED_BY_JAX)
            self.visit_all(getattr(value, name) for name in parts if hasattr(value, name))


def _is_ours(module: str) -> bool:
    """Return True for cgpjax's modules and False for a library's. Any other is foreign."""
    package, _, _ = module.partition(".")
    if package != "cgpjax" and package not in _LIBRARIES:
        raise _ForeignCode
    return package == "cgpjax"


def _is_followed(module: ModuleType) -> bool:
    """Our modules are, and those of JAX whose functions a user might replace."""
    name = module.__name__
    return name == "jax" or name.startswith(("cgpjax.", "jax.numpy", "jax.lax", "jax.scipy"))


@lru_cache(maxsize=4096)
def _read(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """Return a hash of the bytecode and the names that it uses, inner functions included."""
    walk = _CodeWalk()
    walk.visit_all([code.co_code, code.co_names, code.co_varnames, code.co_exceptiontable])
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_hash, inner_names = _read(constant)
            walk.visit(inner_hash)
            names.update(inner_names)
        else:
            walk.visit(constant)
    return hashlib.sha256(repr(walk.notes).encode()).hexdigest(), tuple(sorted(names))
