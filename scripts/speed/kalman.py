"""One state-space model's likelihood of an evenly sampled record, by each library."""

from typing import NamedTuple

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


class DenseSystem(NamedTuple):
    """The model in the usual matrices, in the order in which dynamax takes them."""

    initial_covariance: np.ndarray
    transition: np.ndarray
    process_noise: np.ndarray
    readout: np.ndarray
    measurement_noise: np.ndarray


def _problem(case: Case) -> tuple[cgpjax.StateSpace, np.ndarray, np.ndarray]:
    m = case.states // _EACH
    random = np.random.default_rng(0)
    params = cgpjax.StateSpace(
        rate=np.array([0.02, 0.3]),
        loading=random.normal(size=(2, m, m)) / np.sqrt(m),
        smoothing=random.uniform(0.5, 2, m),
        direct=random.uniform(0, 1, (2, m)),
        frequency=np.array([2 * np.pi / 24]),
        damping=np.array([0.01]),
        cycle_loading=random.normal(size=(1, 2, m, m)) / np.sqrt(m),
        noise=np.full(m, 0.05),
    )
    Y = random.normal(size=(ROWS, m))
    if case.gaps:
        Y[random.random(Y.shape) < 0.1] = np.nan
    return params, np.arange(float(ROWS)), Y


def _dense_system(params: cgpjax.StateSpace) -> DenseSystem:
    m = len(params.noise)
    n = params.states * m
    first = np.reshape(stationary(params), (n, n))
    step = np.asarray(transition(params, jax.numpy.ones(())))
    A = np.einsum("ijd,de->idje", step, np.eye(m)).reshape(n, n)
    return DenseSystem(first, A, first - A @ first @ A.T, np.eye(m, n), np.diag(params.noise))


def ours(case: Case) -> Task:
    given = jax.device_put(_problem(case))
    return Task(lambda: float(cgpjax.kalman_nll(*given)), ROWS)


def dynamax(case: Case) -> Task:
    """Time dynamax, which takes no gaps."""
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    params, _, Y = _problem(case)
    given = jax.device_put((make_lgssm_params(np.zeros(case.states), *_dense_system(params)), Y))
    nll = jax.jit(lambda model, Y: -lgssm_filter(model, Y).marginal_loglik)
    return Task(lambda: float(nll(*given)), ROWS)


def statsmodels(case: Case) -> Task:
    """Its `loglike` keeps no history, and stops updating the covariance once that is steady."""
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    params, _, Y = _problem(case)
    system = _dense_system(params)
    model = KalmanFilter(Y.shape[1], case.states, selection=np.eye(case.states))
    model.bind(Y)
    model["transition"] = system.transition
    model["state_cov"] = system.process_noise
    model["design"] = system.readout
    model["obs_cov"] = system.measurement_noise
    model.initialize_known(np.zeros(case.states), system.initial_covariance)
    return Task(lambda: -model.loglike(), ROWS)


def parity() -> float:
    """Return the largest relative difference of a peer's likelihood from ours."""
    pairs = [(dynamax, False), (statsmodels, False), (statsmodels, True)]
    cases = [(peer, Case(states, gaps)) for peer, gaps in pairs for states in STATES]
    return max(abs(_value(peer(case)) / _value(ours(case)) - 1) for peer, case in cases)


def _value(task: Task) -> float:
    return float(np.asarray(task.run()))
