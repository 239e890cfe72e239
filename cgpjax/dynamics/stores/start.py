"""How a run of a plant with stores finds its starting state from a few measured rows."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import block_diag

from cgpjax.dynamics import ensemble
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.problem import Evaluation

_NEAR_REST = 0.15  # of a lag's standard deviation in the record


def observer_of(trained: Evaluation, record: Record, stores: int) -> Observer:
    """Make the member for a fit whose first so many states are stores.

    A few rows cannot tell a slow lag's state from a store's content, and an error in the content
    stays for good. So runs are expected to start near rest, if the experiments did.
    """
    plain, n = Observer.of(trained, record), trained.fit.system.order
    contents, lags = np.hsplit(trained.run.signals[:, :n], [stores])
    first_lags = trained.fit.starts[:, stores:]
    usual = lags.mean(axis=0)
    spread = (lags - usual).T @ (lags - usual) / len(lags)
    if np.sum(first_lags**2) < np.sum((first_lags - usual) ** 2):
        usual, spread = np.zeros_like(usual), _NEAR_REST**2 * spread

    middles = (contents.max(axis=0) + contents.min(axis=0)) / 2
    of_contents = np.diag((np.ptp(contents, axis=0) / 4) ** 2)
    of_errors = plain.covariance[n:, n:]
    # A store never forgets, so its noise is what adds up to the errors over the record.
    process_noise = of_errors.diagonal().min() / len(record.y) * np.eye(n)
    return replace(
        plain,
        mean=np.concatenate([middles, usual, plain.mean[n:]]),
        covariance=block_diag(of_contents, spread, of_errors),
        noise=block_diag(process_noise, plain.noise[n:, n:]),
    )


def free_runs(
    observer: Observer, record: Record, hidden: Bool[np.ndarray, "T"], lead: int
) -> Float[np.ndarray, "T m"]:
    """Simulate each experiment from its first hidden row, or else from `lead` rows into it."""
    alone = Ensemble((stack([observer]),), np.ones(1), np.ones(record.y.shape[1]))
    runs = []
    for first, length in zip(np.flatnonzero(record.first), record.lengths, strict=True):
        end = first + length
        known = first + max(min(lead, length // 2), hidden[first:end].argmax())
        start = record.take(slice(first, known))
        runs.append(ensemble.simulate(alone, start, record.u[known:end]).mean)
    return np.vstack(runs)
