"""MOGPTK's CONV with Q = 2 on standardised data, learnt by L-BFGS within a time limit."""

import contextlib
import copy
import io
import time
from math import inf
from typing import Any

import numpy as np

from cgpjax.regression.scaling import Scale

SECONDS = 300  # the longest that our own fits may take
_STEPS = 200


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
    return outputs.undo(mean), variance * outputs.spread**2, finished


def _train(model: Any) -> bool:
    """Leave the model at the best point seen. A matrix that will not factor restarts from there."""
    import torch
    from mogptk.gpr import CholeskyException

    deadline = time.perf_counter() + SECONDS
    lowest, best = inf, copy.deepcopy(model.state_dict())

    def loss() -> Any:
        nonlocal lowest, best
        if time.perf_counter() > deadline:
            raise TimeoutError
        value = model.loss()
        if value.item() < lowest:
            lowest, best = value.item(), copy.deepcopy(model.state_dict())
        return value

    while True:
        search = torch.optim.LBFGS(
            model.parameters(), max_iter=_STEPS, line_search_fn="strong_wolfe"
        )
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                search.step(loss)
            return True
        except CholeskyException:
            continue
        except TimeoutError:
            return False
        finally:
            model.load_state_dict(best)
