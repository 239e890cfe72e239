"""jax-sysid's linear model or its residual recurrent network, run in an environment of its own.

    python fit.py linear|recurrent FILE

FILE is a pickle of scaled (u, y, u_test, y_start), each a list of experiments as nested lists. The
free runs replace it.
"""

import pickle
import sys
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax_sysid.models import LinearModel, Model

ORDERS = {"linear": (1, 2, 4, 8, 16, 30), "recurrent": (2, 4, 8, 16, 30)}
ALWAYS_TRIED = 8  # states, beyond which more are tried only while they help
RIDGES = (1e-2, 1e-3, 1e-5), (1e-7,)  # for a short record, and a long one
NEURONS = 16
BOUND = 20  # standard deviations
MOST_TUNING = 10_000  # rows
MANY_EXPERIMENTS = 4  # from which whole ones are held back
Series = list[np.ndarray]


def linear(u: Series, y: Series, order: int, ridge: float) -> Any:
    model = LinearModel(order, y[0].shape[1], u[0].shape[1], feedthrough=True)
    model.loss(rho_x0=ridge, rho_th=ridge)
    return train(model, u, y, adam=1000, rate=1e-2)


def recurrent(u: Series, y: Series, order: int, ridge: float) -> Any:
    """The network of jax-sysid's manual, begun from its linear model."""
    A, B, C, D = linear(u, y, order, ridge).ssdata()
    random, (m, p) = np.random.default_rng(0), D.shape

    def network(outputs: int) -> list[np.ndarray]:
        first, last = (
            random.normal(size=(NEURONS, order + p)),
            random.normal(size=(outputs, NEURONS)),
        )
        return [0.3 * first, np.zeros(NEURONS), 1e-3 * last, np.zeros(outputs)]

    def layer(x: Any, u: Any, params: list[Any]) -> Any:
        P, Q, first, bias, last, offset = params
        return P @ x + Q @ u + last @ jax.nn.tanh(first @ jax.numpy.append(x, u) + bias) + offset

    state = jax.jit(lambda x, u, params: layer(x, u, params[:6]))
    output = jax.jit(lambda x, u, params: layer(x, u, params[6:]))
    model = Model(order, m, p, state_fcn=state, output_fcn=output)
    model.init(params=[A, B, *network(order), C, D, *network(m)])
    model.loss(rho_x0=ridge, rho_th=ridge)
    return train(model, u, y, adam=500)


def train(model: Any, u: Series, y: Series, adam: int, rate: float = 1e-3) -> Any:
    """Without Adam and a long memory, L-BFGS misses lightly damped modes."""
    model.optimization(rate, adam, lbfgs_epochs=2000, iprint=-1, memory=50)
    model.fit(*((y, u) if len(u) > 1 else (y[0], u[0])))
    outputs, states = model.predict(model.x0[0] if len(u) > 1 else model.x0, u[0])
    model.spread, model.error = np.mean(states**2), np.mean((outputs - y[0]) ** 2, axis=0) + 1e-10
    return model


def simulate(model: Any, u: np.ndarray, y_start: np.ndarray) -> np.ndarray:
    """The smoother can fail, so of three starts, the bounded run nearest `y_start` is taken."""
    rows, noise = len(y_start), {"R": np.diag(model.error), "Q": 1e-8 * np.eye(model.nx)}
    smooth = partial(model.learn_x0, u[:rows], y_start, 1 / (rows * model.spread), verbosity=False)
    starts = np.zeros(model.nx), smooth(), smooth(RTS_epochs=3, **noise)
    runs = [np.asarray(model.predict(x0, u)[0]) for x0 in starts]
    bounded = [run for run in runs if np.abs(run).max() < BOUND]
    return min(bounded or runs, key=lambda run: np.mean((run[:rows] - y_start) ** 2 / model.error))


def split(u: Series, y: Series, start: int) -> tuple[list[Series], list[Any]]:
    """Return the inputs and outputs to tune on, and pairs of them from the last 30% of the rows.

    Each of a few experiments gives its own last rows, since they may differ in amplitude.
    """
    if len(u) >= MANY_EXPERIMENTS:
        cut = int(0.7 * len(u))
        early = [[each[: MOST_TUNING // cut] for each in side[:cut]] for side in (u, y)]
        return early, list(zip(u[cut:], y[cut:], strict=True))
    rows = MOST_TUNING // len(u)
    early = [[each[: int(0.7 * len(each))][-rows:] for each in side] for side in (u, y)]
    late = [[each[int(0.7 * len(each)) - start :] for each in side] for side in (u, y)]
    return early, list(zip(*late, strict=True))


def best(kind: str, u: Series, y: Series, start: int) -> Any:
    """The order and the penalty are those that best simulate the last 30% of the training rows."""
    make = {"linear": linear, "recurrent": recurrent}[kind]
    early, late = split(u, y, start)

    def error(model: Any, pairs: Any) -> float:
        errors = np.vstack([(simulate(model, a, b[:start]) - b)[start:] for a, b in pairs])
        return np.nan_to_num(np.log(np.mean(errors**2, axis=0)).mean(), nan=np.inf)

    tried: list[tuple[float, Any]] = []
    for order in ORDERS[kind]:
        for ridge in RIDGES[sum(map(len, u)) > MOST_TUNING]:
            model = make(early[0], early[1], order, ridge)
            tried.append((error(model, late), model))
        model = min(tried, key=lambda pair: pair[0])[1]
        if model.nx < order >= ALWAYS_TRIED:
            break
    whole = copy(model)
    whole.init(params=list(model.params), x0=None)
    # Training on every row can go astray.
    return min(train(whole, u, y, adam=0), model, key=lambda each: error(each, late))


if __name__ == "__main__":
    path = Path(sys.argv[2])
    u, y, u_test, y_start = (
        [np.array(each) for each in part] for part in pickle.loads(path.read_bytes())
    )
    found = best(sys.argv[1], u, y, len(y_start[0]))
    runs = [simulate(found, *pair).tolist() for pair in zip(u_test, y_start, strict=True)]
    path.write_bytes(pickle.dumps(runs))
