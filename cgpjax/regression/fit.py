"""One call from raw arrays to a model."""

from typing import Any

import jax
import numpy as np
from jax import Array

from cgpjax.arrays import checks
from cgpjax.display.progress import bar, scan
from cgpjax.gp.data import Data
from cgpjax.optim.minimize import as_key
from cgpjax.regression.model import Model
from cgpjax.regression.plan import Options, Stage, make_plan
from cgpjax.regression.search import Learnt, follow


def fit(
    X: Any,
    Y: Any,
    key: Array | int = 0,
    *,
    log: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Model:
    """Learn a convolved GP of the outputs Y (T, m) on the inputs X (T, n).

    Args:
        X: an array, list or data frame. It may have gaps only in rows where Y has no value.
        Y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        log: model the logarithms of the outputs, which suits positive, skewed data.
        progress: show a bar on standard error; by default only on a terminal.
        **options: `Q`, `objective`, `method`, `budget` and the other fields of `Options`.
    """
    inputs, outputs = checks.read(X, "X"), checks.read(Y, "Y")
    checks.require_same_rows(inputs, outputs)
    outputs.require_values(2)
    unused = np.isnan(outputs.values).all(axis=1, keepdims=True)
    inputs._replace(values=np.where(unused, 0, inputs.values)).require_complete()
    if log:
        outputs.require(~(outputs.values <= 0), "a log transform needs positive outputs")
    data = Data.from_arrays(inputs.values, np.log(outputs.values) if log else outputs.values)
    settings = Options.of(options)
    learnt = search(data, as_key(key), settings, progress)
    return Model(learnt, inputs.names, outputs.names, bool(log), settings.objective)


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
