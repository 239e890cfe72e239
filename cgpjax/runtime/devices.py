"""Process-wide set-up for entry points. Importing cgpjax does none of this."""

import os
from pathlib import Path

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def configure(devices: int | None = None) -> None:
    """Lay out the machine for many runs at once. Call it before JAX or SciPy computes anything.

    Makes one CPU device per core (or `devices`, or $CGPJAX_DEVICES), gives BLAS one thread, since
    its threads would fight the devices, turns on the compilation cache, and joins the other
    processes of a job. Settings already in the environment win.
    """
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    import jax

    forced = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if devices or not (forced or "JAX_NUM_CPU_DEVICES" in os.environ):
        count = devices or int(os.environ.get("CGPJAX_DEVICES") or cores())
        jax.config.update("jax_num_cpu_devices", count)
    use_compilation_cache()
    if "CGPJAX_COORDINATOR" in os.environ:
        address = os.environ["CGPJAX_COORDINATOR"]
        jax.distributed.initialize(
            address,
            int(os.environ["CGPJAX_PROCESSES"]),
            int(os.environ["CGPJAX_PROCESS"]),
            coordinator_bind_address=address,
        )
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        jax.distributed.initialize()


def use_compilation_cache() -> None:
    """Keep compiled programs in $JAX_COMPILATION_CACHE_DIR, or else in the user's cache folder."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cgpjax"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:  # a read-only home only costs time
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
