"""MOGPTK's CONV with Q = 2 on standardised data, learnt by L-BFGS within a time limit."""

import contextlib
import io
import time
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cgpjax.prepare.scaling import Scale

SECONDS = 300  # the longest that our own fits may take


def predict(X: np.ndarray, Y: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The mean and variance of a measurement at each row, and whether the search finished."""
    import mogptk
    import torch

    torch.manual_seed(key)
    outputs = Scale.of_columns(Y)
    X, Y = Scale.of_columns(X).apply(X), outputs.apply(Y)
    channels = [mogptk.Data(X[~np.isnan(y)], y[~np.isnan(y)]) for y in Y.T]
    model = mogptk.CONV(mogptk.DataSet(channels), Q=2).gpr
    finished = _train(model)
    places = np.column_stack([np.repeat(range(Y.shape[1]), len(X)), np.tile(X, (Y.shape[1], 1))])
    mean, variance = (part.numpy().reshape(Y.T.shape).T for part in model.predict_f(places))
    variance = variance + model.likelihood.scale().detach().numpy() ** 2
    return outputs.undo(mean), variance * outputs.std**2, finished


def _train(model: Any) -> bool:
    """SciPy does the descent, since torch's line search cannot copy MOGPTK's parameters."""
    import torch
    from mogptk.gpr import CholeskyException
    from torch.nn.utils import parameters_to_vector, vector_to_parameters

    parameters, deadline = list(model.parameters()), time.perf_counter() + SECONDS

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        vector_to_parameters(torch.tensor(x), parameters)
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                value = model.loss().item()
        except CholeskyException:
            return 1e10, np.zeros_like(x)
        return value, np.concatenate([each.grad.numpy().ravel() for each in parameters])

    def stop_if_late(_: np.ndarray) -> None:
        if time.perf_counter() > deadline:
            raise StopIteration

    start = parameters_to_vector(parameters).detach().numpy()
    found = minimize(loss, start, jac=True, method="L-BFGS-B", callback=stop_if_late)
    vector_to_parameters(torch.tensor(found.x), parameters)
    return time.perf_counter() <= deadline
