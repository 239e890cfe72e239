"""Independent runs, vmapped on each device and sharded over all devices of all processes."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cgpjax.runtime.compiler import safe_options
from cgpjax.runtime.fingerprint import fingerprint
from cgpjax.runtime.guards import check_process


def map_runs(function: Callable[..., Any], runs: Any, *shared: Any) -> Any:
    """`vmap(lambda run: function(run, *shared))(runs)` on every device, as NumPy arrays.

    `runs` is an array of keys, or any pytree with one run on each index of the leading axis. Their
    number need not divide by the number of devices. In a job of several processes, each makes the
    same call and gets all the results.
    """
    return prepare_runs(function, runs, *shared)()


def prepare_runs(function: Callable[..., Any], runs: Any, *shared: Any) -> Callable[[], Any]:
    """Compile `map_runs` and return what executes it, so that the two can be timed apart."""
    check_process()
    count = len(jax.tree.leaves(runs)[0])
    if not count:
        raise ValueError("there are no runs")
    mesh = Mesh(np.array(jax.devices()), ("runs",))
    padded = np.arange(count + -count % mesh.size) % count
    arguments = (
        jax.tree.map(lambda leaf: _place(leaf[padded], mesh, PartitionSpec("runs")), runs),
        jax.tree.map(lambda leaf: _place(leaf, mesh, PartitionSpec()), shared),
    )
    version = fingerprint(function, jax.tree.map(lambda leaf: leaf[0], runs), *shared)
    program = _sharded(function, mesh, version).lower(*arguments).compile(safe_options())

    def execute() -> Any:
        results = jax.block_until_ready(program(*arguments))
        if jax.process_count() > 1:
            results = multihost_utils.process_allgather(results, tiled=True)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)

    return execute


def _place(leaf: Any, mesh: Mesh, layout: PartitionSpec) -> jax.Array:
    if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        bits = _place(jax.random.key_data(leaf), mesh, layout)
        return jax.random.wrap_key_data(bits, impl=jax.random.key_impl(leaf))
    array = np.asarray(leaf)
    return jax.make_array_from_callback(array.shape, NamedSharding(mesh, layout), array.__getitem__)


@lru_cache(maxsize=64)
def _sharded(function: Callable[..., Any], mesh: Mesh, version: Hashable) -> Any:
    def on_one_device(runs: Any, shared: tuple[Any, ...]) -> Any:
        return jax.vmap(lambda run: function(run, *shared))(runs)

    split, whole = PartitionSpec("runs"), PartitionSpec()
    return jax.jit(
        jax.shard_map(
            on_one_device, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
        )
    )
