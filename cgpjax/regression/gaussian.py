"""Fitting the model with Gaussian kernels, which takes any number of inputs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from cgpjax.display.progress import bar
from cgpjax.gp.data import Data
from cgpjax.optim.settings import GRADIENT_COST
from cgpjax.prepare.checks import Columns
from cgpjax.regression.model import Model
from cgpjax.regression.padding import bucket_sizes, padded
from cgpjax.regression.plan import Options, Plan, Stage, make_plan
from cgpjax.regression.search import Driver, Learnt, follow
from cgpjax.runtime.threads import map_cores, one_blas_thread

_WORTH_THREADS = 1500  # rows of a matrix below which BLAS threads only fight XLA's


def fit_gaussian(
    inputs: Columns,
    outputs: Columns,
    key: np.ndarray,
    log: bool,
    options: Options,
    progress: bool | None,
) -> Model:
    data = Data.from_arrays(inputs.values, np.log(outputs.values) if log else outputs.values)
    learnt = search(data, len(inputs.values), key, options, progress)
    return Model(learnt, inputs.names, outputs.names, log, options.objective, dated=inputs.dated)


def search(
    data: Data, rows: int, key: np.ndarray, options: Options, progress: bool | None
) -> Learnt:
    """`learn` from Python, so that only its cost is compiled. The data is from so many `rows`."""
    plan = make_plan(data.sizes, data.x.shape[1], options)
    pad = partial(padded, sizes=bucket_sizes(data.sizes, rows))
    with bar(sum(map(plan.effort, plan.stages)), f"fit ({plan.inference})", progress) as shown:
        driver = Driver(_map, pad, partial(_during, plan, shown))
        with np.errstate(all="ignore"):
            learnt = jax.tree.map(np.asarray, follow(plan, driver, jax.device_get(data), key))
    if not np.isfinite(learnt.value):
        raise ValueError(
            f"the search failed: {options.objective} was not finite at any point tried"
        )
    return learnt


def _map(function: Callable[[Any], Any], items: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map_cores(function, items))


@contextmanager
def _during(plan: Plan, shown: tqdm, stage: Stage, cost: Callable[[Any], Any]) -> Iterator[Any]:
    """The cost, which now moves the bar."""
    effort = plan.effort(stage)
    end = min(shown.n + effort, shown.total)

    def counted(x: np.ndarray) -> Any:
        with shown.get_lock():
            shown.update(min(effort * GRADIENT_COST / max(stage.budget, 1), end - shown.n))
        return cost(x)

    small = (plan.inducing if stage.sparse else stage.values) < _WORTH_THREADS
    with one_blas_thread() if small else nullcontext():
        yield counted
    shown.update(end - shown.n)
