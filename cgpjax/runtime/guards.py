"""Refusing to compute in a process where the result would be wrong, or would never come.

`import cgpjax` loads this module so that it sees every later fork. It must not import JAX.
"""

import os
import sys
import threading


def check_process() -> None:
    """Raise a RuntimeError if float64 is off, or if this process was forked after JAX started.

    Raise MemoryError if JAX has yet to start, and `ulimit` leaves it no room.

    Once JAX has started this takes under a microsecond. In a function under `jit` it runs whenever
    JAX traces, which JAX does again when float64 is turned off.
    """
    if _forked_from_jax:
        raise RuntimeError(
            "this process was forked after JAX had started, and would hang without JAX's threads; "
            'start it with multiprocessing.get_context("spawn")'
        )
    jax = sys.modules.get("jax")
    if jax is not None and not jax.config.jax_enable_x64:
        raise RuntimeError(
            "cgpjax needs float64, but jax_enable_x64 has been turned off; "
            "turn it on again, or make this call inside `with jax.enable_x64(True):`"
        )
    if not _jax_has_started():
        from cgpjax.runtime import memory

        memory.make_room_for_jax()


def _jax_has_started() -> bool:
    # JAX's public functions would start it in order to answer.
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "_backends", None))


def _has_only_python_threads() -> bool:
    try:
        return len(os.listdir("/proc/self/task")) <= threading.active_count()
    except OSError:  # only Linux lists them
        return False


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = _jax_has_started()


# A fork before this import shows in that JAX's threads are missing.
_forked_from_jax = _jax_has_started() and _has_only_python_threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
