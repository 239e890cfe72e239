"""Fitting the model with Gaussian kernels, which takes any number of inputs."""

import numpy as np

from cgpjax.gp.data import Data
from cgpjax.prepare.checks import Columns
from cgpjax.regression.model import Model
from cgpjax.regression.options import Options
from cgpjax.regression.search import learn_from_python


def fit_gaussian(
    inputs: Columns,
    outputs: Columns,
    key: np.ndarray,
    log: bool,
    options: Options,
    progress: bool | None,
) -> Model:
    data = Data.from_arrays(inputs.values, np.log(outputs.values) if log else outputs.values)
    learnt = learn_from_python(data, len(inputs.values), key, options, progress)
    return Model(learnt, inputs.names, outputs.names, log, options.objective, dated=inputs.dated)
