"""Fitting the model with Gaussian kernels, which takes any number of inputs."""

from typing import Any

import jax
import numpy as np
from jax import Array

from cgpjax.arrays.checks import Columns
from cgpjax.display.progress import bar, scan
from cgpjax.gp.data import Data
from cgpjax.regression.model import Model
from cgpjax.regression.plan import Options, Stage, make_plan
from cgpjax.regression.search import Learnt, follow


def fit_gaussian(
    inputs: Columns,
    outputs: Columns,
    key: Array,
    log: bool,
    options: Options,
    progress: bool | None,
) -> Model:
    data = Data.from_arrays(inputs.values, np.log(outputs.values) if log else outputs.values)
    learnt = search(data, key, options, progress)
    return Model(learnt, inputs.names, outputs.names, log, options.objective, dated=inputs.dated)


def search(data: Data, key: Array, options: Options, progress: bool | None) -> Learnt:
    """`learn` step by step, with a progress bar, as NumPy arrays."""
    plan = make_plan(data.sizes, data.x.shape[1], options)
    with bar(sum(map(plan.effort, plan.stages)), f"fit ({plan.inference})", progress) as shown:

        def loop(stage: Stage, *rest: Any) -> Any:
            size = plan.inducing if stage.sparse else stage.values
            return scan(shown, plan.effort(stage), size, *rest)

        learnt = jax.tree.map(np.asarray, follow(plan, data, key, loop))
    if not np.isfinite(learnt.value):
        raise ValueError(
            f"the search failed: {options.objective} was not finite at any point tried"
        )
    return learnt
