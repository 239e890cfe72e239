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


def last_lines(processes):
    try:
        outputs = [process.communicate(timeout=200) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), outputs
    return [last_line(out) for out, _ in outputs]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def on_one_device(python):
    processes, devices, x = last_line(python("-c", PROBLEM + RUNS, CGPJAX_DEVICES="1")[0])
    assert (processes, devices, len(np.unique(x, axis=0))) == (1, 1, 5)
    return x


@pytest.mark.slow
def test_five_runs_on_three_devices_equal_those_on_one(python, on_one_device):
    assert last_line(python("-c", PROBLEM + RUNS, CGPJAX_DEVICES="3")[0]) == [1, 3, on_one_device]


@pytest.mark.slow
def test_two_processes_on_loopback_equal_one(start_python, on_one_device):
    job = {"CGPJAX_COORDINATOR": free_address(), "CGPJAX_PROCESSES": "2", "CGPJAX_DEVICES": "2"}
    processes = [start_python("-c", PROBLEM + RUNS, CGPJAX_PROCESS=n, **job) for n in "01"]
    assert last_lines(processes) == [[2, 4, on_one_device]] * 2


@pytest.mark.parametrize(
    ("machines", "own", "visible"),
    [("2", None, ["0,1,2", "0,1,2"]), ("1", None, ["0", "1"]), ("2", "2", ["2", "2"])],
    ids=["a task on each machine", "a task for each GPU", "the user's choice"],
)
@pytest.mark.slow
def test_the_gpus_of_each_task_under_slurm(start_python, machines, own, visible):
    """JAX's own detection joins two tasks on loopback, whose variables are set by hand."""
    address = free_address()
    job = {
        "JAX_COORDINATOR_PORT": address.split(":")[1],
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_LOCAL_DEVICE_IDS": own,
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_STEP_NUM_NODES": machines,
        "SLURM_GPUS_ON_NODE": "3",
    } | dict.fromkeys(["SLURM_NTASKS", "SLURM_STEP_NUM_TASKS"], "2")
    code = "import cgpjax, json; cgpjax.configure(); import jax\n"
    code += "print(json.dumps(jax.config.values['jax_cuda_visible_devices']))"
    places = zip("01", "01" if machines == "1" else "00", strict=True)
    tasks = [start_python("-c", code, SLURM_PROCID=n, SLURM_LOCALID=k, **job) for n, k in places]
    assert last_lines(tasks) == visible


@pytest.mark.slow
def test_batches_of_likelihoods_in_flight_at_once_do_not_deadlock(python):
    settings = {"CGPJAX_DEVICES": "2", "timeout": 120}
    assert python("-c", PROBLEM + DEADLOCK, **settings)[0] == "True\n"


def test_no_runs_is_an_error():
    with pytest.raises(ValueError, match="no runs"):
        cgpjax.map_runs(jax.random.normal, jax.random.split(jax.random.key(0), 0))


def test_importing_only_turns_on_float64(python, tmp_path):
    code = "import cgpjax, sys; assert 'jax' not in sys.modules; import jax\n"
    code += "before = dict(jax.config.values); cgpjax.fit, cgpjax.fill, cgpjax.identify\n"
    code += "assert before.items() <= jax.config.values.items()\n"
    code += "print(jax.numpy.ones(1).dtype, jax.device_count())"
    settings = {"JAX_COMPILATION_CACHE_DIR": None, "XDG_CACHE_HOME": str(tmp_path)}
    assert python("-c", code, **settings)[0] == "float64 1\n"
    assert not any(tmp_path.iterdir())
