"""Time each second version of an algorithm beside the one that could replace it: copies.md."""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cgpjax.display import text
from cgpjax.runtime import machine
from cgpjax.storage import atomic

# Each timing has a process of its own, which has loaded what `fit` loads.
_PROCESS = """
import time, jax, jax.numpy as jnp, numpy as np, cgpjax
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.gp.tiles import block_matrix
from cgpjax.optim import descent, driver, host, lbfgs, light_lbfgs
from cgpjax.optim.box import Box
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings

cgpjax.fit, jnp.ones(1)
np.seterr(all="ignore")
random = np.random.default_rng(0)
{setup}
started = time.perf_counter()
{work}
print(time.perf_counter() - started)
"""
_BOWL = """
weights, start, box = np.arange(1.0, 31), np.ones(30), Box(np.full(30, -2.0), np.full(30, 2.0))
cost = lambda x: (weights * x**2).sum()
with_gradient = lambda x: (cost(x), 2 * weights * x)
settings = Settings(particles=8, iterations=9, refiner="lbfgs")
"""
_MATRIX = """
x, weights = random.normal(size=(400, 3)), random.normal(size=(400, 400))
gaussians = Gaussians(np.ones((2, 2, 6)), random.random((2, 2, 6, 3)))
def tiled(gaussians, x):
    return block_matrix(gaussians, x, (200, 200), x, (200, 200))
def plain(gaussians, x):
    parts = jnp.split(x, 2)
    def block(d, e):
        squares = ((parts[d][:, None] - parts[e][None]) ** 2).reshape(-1, 3).T
        own = Gaussians(gaussians.amplitude[d, e], gaussians.rate[d, e])
        return own.at(squares).reshape(200, 200)
    return jnp.block([[block(d, e) for e in range(2)] for d in range(2)])
gradients = {
    matrix: jax.jit(jax.value_and_grad(lambda g, x, m=matrix: jnp.sum(weights * m(g, x))))
    for matrix in (tiled, plain)
}
jax.block_until_ready([gradient(gaussians, x) for gradient in gradients.values()])
"""
_REGRESSORS = """
from cgpjax.dynamics.narx import relevance
from cgpjax.runtime.threads import one_blas_thread
x, y, logs = random.normal(size=(300, 24)), random.normal(size=300), np.full(26, -3.0)
def by_likelihood(logs):
    variance, noise, rates = jnp.exp(logs[0]), jnp.exp(logs[1]), jnp.exp(logs[2:])
    K = Gaussians(variance[None], rates[None]).at(squares).reshape(300, 300) + noise * jnp.eye(300)
    return -jax.scipy.stats.multivariate_normal.logpdf(y, jnp.zeros(300), K)
squares = ((x[:, None] - x[None]) ** 2).reshape(-1, 24).T
differentiated = jax.jit(jax.value_and_grad(by_likelihood))
one_blas_thread().__enter__()
"""
_LIGHT = "light_lbfgs.descend(with_gradient, box, start, 100)"


class Pair(NamedTuple):
    job: str
    kept: str
    rival: str
    setup: str
    kept_work: str
    rival_work: str


PAIRS = [
    Pair(
        "A first descent of up to 100 gradients",
        "`light_lbfgs`",
        "SciPy's L-BFGS",
        _BOWL,
        _LIGHT,
        "lbfgs.descend(with_gradient, start, 100, value_tolerance=1e-7)",
    ),
    Pair(
        "The same",
        "`light_lbfgs`",
        "optax's L-BFGS",
        _BOWL,
        _LIGHT,
        "jax.jit(lambda x: descent.refine(cost, box, settings, Progress.before(x)))(start)"
        ".value.item()",
    ),
    Pair(
        "A first swarm of 80 evaluations",
        "`host`",
        "The compiled swarm",
        _BOWL,
        "host.search('multistart', cost, box, settings, random.random((10, 8, 2, 30)))",
        "jax.jit(lambda key: driver.search('multistart', cost, box, settings, key, "
        "jnp.zeros((0, 30)), lambda _: None))(jax.random.key(0))[0].value.item()",
    ),
    Pair(
        "50 covariances of 400 values with gradients, once compiled",
        "`tiles`",
        "`Gaussians.at`",
        _MATRIX,
        "for _ in range(50): jax.block_until_ready(gradients[tiled](gaussians, x))",
        "for _ in range(50): jax.block_until_ready(gradients[plain](gaussians, x))",
    ),
    Pair(
        "The first 50 gradients of a likelihood with 24 regressors",
        "`relevance`",
        "`Gaussians.at` under `grad`",
        _REGRESSORS,
        "for _ in range(50): relevance.nll(logs, x, y)",
        "for _ in range(50): jax.block_until_ready(differentiated(logs))",
    ),
]


def seconds(setup: str, work: str) -> float:
    program = _PROCESS.format(setup=setup, work=work)
    return float(subprocess.check_output([sys.executable, "-c", program]))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.copies", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"))
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    rows = []
    for pair in PAIRS:
        works = [pair.kept_work, pair.rival_work]
        times = np.array([[seconds(pair.setup, work) for work in works] for _ in range(given.runs)])
        kept, rival = np.median(times, axis=0)
        ratio = np.median(times[:, 1] / times[:, 0])
        rows.append(
            [pair.job, pair.kept, f"{kept:.3f}", pair.rival, f"{rival:.3f}", f"{ratio:.1f}"]
        )
    page = "\n\n".join(
        [
            "# Second versions",
            f"From one `make copies` on {machine.describe()} Each figure is the median of "
            f"{given.runs} runs, each in a new process.",
            text.table(["Job", "What is kept", "Seconds", "In place of", "Seconds", "Ratio"], rows),
        ]
    )
    given.results.mkdir(parents=True, exist_ok=True)
    atomic.write(given.results / "copies.md", page + "\n")
    print(page)


if __name__ == "__main__":
    main()
