"""One state-space model's likelihood of an evenly sampled record, by each library."""

from typing import Any, NamedTuple

import jax
import numpy as np

import cgpjax
from cgpjax.gp.statespace import stationary, transition
from scripts.speed.problem import Task

ROWS = 2000
STATES = 10, 60
_EACH = 5  # states for an output: itself, two time scales and a cycle


class Case(NamedTuple):
    states: int
    gaps: bool = False  # a tenth of the values, at random


def _problem(case: Case) -> tuple[cgpjax.StateSpace, np.ndarray, np.ndarray]:
    m, random = case.states // _EACH, np.random.default_rng(0)
    params: Any = cgpjax.StateSpace._make(
        [
            np.array([0.02, 0.3]),
            random.normal(size=(2, m, m)) / np.sqrt(m),
            random.uniform(0.5, 2, m),
            random.uniform(0, 1, (2, m)),
            np.array([2 * np.pi / 24]),
            np.array([0.01]),
            random.normal(size=(1, 2, m, m)) / np.sqrt(m),
            np.full(m, 0.05),
        ]
    )
    Y = random.normal(size=(ROWS, m))
    Y[random.random(Y.shape) < 0.1 * case.gaps] = np.nan
    return params, np.arange(float(ROWS)), Y


def _matrices(params: cgpjax.StateSpace) -> tuple[np.ndarray, ...]:
    """The first covariance, the transition, its noise, the readout and its noise."""
    m = len(params.noise)
    n = params.states * m
    first = np.reshape(stationary(params), (n, n))
    step = np.asarray(transition(params, jax.numpy.ones(())))
    A = np.einsum("ijd,de->idje", step, np.eye(m)).reshape(n, n)
    return first, A, first - A @ first @ A.T, np.eye(m, n), np.diag(params.noise)


def ours(case: Case) -> Task:
    given = jax.device_put(_problem(case))
    return Task(lambda: float(cgpjax.kalman_nll(*given)), ROWS)


def dynamax(case: Case) -> Task:
    """It takes no gaps."""
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    params, _, Y = _problem(case)
    given = jax.device_put((make_lgssm_params(np.zeros(case.states), *_matrices(params)), Y))
    nll = jax.jit(lambda model, Y: -lgssm_filter(model, Y).marginal_loglik)
    return Task(lambda: float(nll(*given)), ROWS)


def statsmodels(case: Case) -> Task:
    """Its `loglike` keeps no history, and stops updating the covariance once that is steady."""
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    params, _, Y = _problem(case)
    first, *matrices = _matrices(params)
    names = "transition", "state_cov", "design", "obs_cov"
    model = KalmanFilter(Y.shape[1], case.states, selection=np.eye(case.states))
    model.bind(Y)
    for name, matrix in zip(names, matrices, strict=True):
        model[name] = matrix
    model.initialize_known(np.zeros(case.states), first)
    return Task(lambda: -model.loglike(), ROWS)


def parity() -> float:
    """The largest relative difference of a peer's likelihood from ours."""
    pairs = [(dynamax, False), (statsmodels, False), (statsmodels, True)]
    cases = [(peer, Case(states, gaps)) for peer, gaps in pairs for states in STATES]
    return max(abs(peer(case).run() / ours(case).run() - 1) for peer, case in cases)
