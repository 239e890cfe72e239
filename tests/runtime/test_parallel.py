import json
import socket

import jax
import numpy as np
import pytest

import cgpjax

PROBLEM = """
import json, cgpjax
cgpjax.configure()
import jax, jax.numpy as jnp, numpy as np

random = np.random.default_rng(0)
data = cgpjax.Data.from_arrays(random.normal(size=(60, 1)), random.normal(size=(60, 2)))

def f(x, data):
    p = jnp.exp(x)
    return cgpjax.nll(cgpjax.Params(p[:2, None], p[2:4, None], p[4:5], p[5:6, None], p[6:]), data)
"""
RUNS = """
def run(key, data):
    return cgpjax.minimize(f, -1, np.ones(8), key, "multistart", args=(data,), iterations=6).x

x = cgpjax.map_runs(run, jax.random.split(jax.random.key(0), 5), data)
print(json.dumps([jax.process_count(), jax.device_count(), x.tolist()]))
"""
DEADLOCK = """
batch = jax.vmap(f, (0, None))

def run(x, data):
    return jax.lax.map(lambda _: batch(x, data).sum() + batch(-x, data).sum(), np.arange(2))

for _ in range(100):
    values = cgpjax.map_runs(run, random.uniform(size=(2, 20, 8)), data)
print(np.isfinite(values).all())
"""


def last_line(text):
    return json.loads(text.splitlines()[-1])


@pytest.fixture(scope="module")
def on_one_device(python):
    processes, devices, x = last_line(python("-c", PROBLEM + RUNS, CGPJAX_DEVICES="1")[0])
    assert (processes, devices, len(np.unique(x, axis=0))) == (1, 1, 5)
    return x


def test_five_runs_on_three_devices_equal_those_on_one(python, on_one_device):
    assert last_line(python("-c", PROBLEM + RUNS, CGPJAX_DEVICES="3")[0]) == [1, 3, on_one_device]


def test_two_processes_on_loopback_equal_one(start_python, on_one_device):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job = {"CGPJAX_COORDINATOR": address, "CGPJAX_PROCESSES": "2", "CGPJAX_DEVICES": "2"}
    processes = [start_python("-c", PROBLEM + RUNS, CGPJAX_PROCESS=n, **job) for n in "01"]
    try:
        outputs = [process.communicate(timeout=200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    for process, (out, err) in zip(processes, outputs, strict=True):
        assert process.returncode == 0, err
        assert last_line(out) == [2, 4, on_one_device]


def test_batches_of_likelihoods_in_flight_at_once_do_not_deadlock(python):
    settings = {"CGPJAX_DEVICES": "2", "timeout": 120}
    assert python("-c", PROBLEM + DEADLOCK, **settings)[0] == "True\n"


def test_no_runs_is_an_error():
    with pytest.raises(ValueError, match="no runs"):
        cgpjax.map_runs(jax.random.normal, jax.random.split(jax.random.key(0), 0))


def test_importing_only_turns_on_float64(python):
    code = "import cgpjax, sys; assert 'jax' not in sys.modules; import jax\n"
    code += "print(jax.numpy.ones(1).dtype, jax.device_count())"
    assert python("-c", code)[0] == "float64 1\n"
