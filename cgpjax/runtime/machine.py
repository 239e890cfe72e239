"""What a published figure was measured with."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from cgpjax import __version__
from cgpjax.runtime.devices import cores


def versions(*peers: str) -> dict[str, str]:
    packages = {
        name: metadata.version(name) for name in ("jax", "jaxlib", "optax", "numpy", *peers)
    }
    return {"cgpjax": __version__, "python": platform.python_version(), **packages}


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor() or platform.machine(),
        "cores": cores(),
        "backend": jax.default_backend(),
        "devices": jax.device_count(),
        "processes": jax.process_count(),
    }


def describe(*peers: str) -> str:
    software = ", ".join(f"{name} {version}" for name, version in versions(*peers).items())
    return f"{hardware()['processor']}, {cores()} cores, float64; {software}."
