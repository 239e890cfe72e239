"""Process-wide set-up for entry points. Importing cgpjax does none of this."""

import os

from cgpjax.runtime import cache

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
    _keep_compiled_programs()
    if "CGPJAX_COORDINATOR" in os.environ:
        address = os.environ["CGPJAX_COORDINATOR"]
        jax.distributed.initialize(
            address,
            int(os.environ["CGPJAX_PROCESSES"]),
            int(os.environ["CGPJAX_PROCESS"]),
            _own_gpus(),
            coordinator_bind_address=address,
        )
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        jax.distributed.initialize(local_device_ids=_own_gpus())


def _own_gpus() -> list[int] | None:
    """Under SLURM JAX gives each task one GPU. A task that is alone on its machine takes all."""
    alone = os.environ.get("SLURM_STEP_NUM_TASKS") == os.environ.get("SLURM_STEP_NUM_NODES")
    if not alone or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    return list(range(int(os.environ.get("SLURM_GPUS_ON_NODE", 0)))) or None


def _keep_compiled_programs() -> None:
    """Turn on JAX's own cache in our folder, unless the user has set it up or turned it off."""
    import jax

    if cache.is_wanted() and (folder := cache.folder()):
        cache.trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
