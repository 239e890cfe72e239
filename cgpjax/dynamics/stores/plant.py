"""A state-space plant whose first states are stores, grown from the screen's regressions."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy.random import Generator

from cgpjax.dynamics.statespace import grow
from cgpjax.dynamics.statespace.fit import Fit
from cgpjax.dynamics.statespace.problem import TrainingProblem
from cgpjax.dynamics.statespace.train import STEPS, train
from cgpjax.dynamics.stores import modes
from cgpjax.dynamics.stores.index import EVIDENCE, Store, cycles
from cgpjax.dynamics.stores.structure import centred, first_fit, free_entries

_ROUNDS = 2  # of training; after one, a further mode could make up for what was left undone
_MOST_MODES = 4
_MOST_LATENTS = 2  # beside the stores' curves
_CLEAR_GAIN = 0.1  # of log MSE, which is enough however few the independent errors
_LATENT_GAIN = 0.3  # of an output's MSE, that a further GP must remove
_LEAST_TIME_CONSTANTS = 8  # of a mode in the record


def grow_plant(
    stores: Sequence[Store],
    problem: TrainingProblem,
    limits: Float[np.ndarray, "2 m"],
    random: Generator,
) -> Fit:
    """Train the stores and their curves, and add modes and then GPs for as long as they help."""
    fit = train_plant(first_fit(stores, problem.record, limits), stores, problem)
    for _ in range(_MOST_MODES):
        trained = (
            train_plant(each, stores, problem)
            for each in modes.with_best_modes(fit, len(stores), problem)
        )
        # A complex pair is trained only if no real pole helps.
        grown = next((each for each in trained if _is_better(each, fit, stores, problem)), None)
        if grown is None:
            break
        fit = grown

    # In a sweep each content meets one pattern of input, which leaves a GP of both undetermined.
    latents = _MOST_LATENTS if all(cycles(store.content) for store in stores) else 0
    for _ in range(latents):
        if grow.work_of_proposal(fit, problem) > problem.budget.left:
            break
        grown = train_plant(grow.propose_latent(fit, problem, random).fit, stores, problem)
        gains = 1 - problem.evaluate(grown).mse / problem.evaluate(fit).mse
        if not (gains.max() > _LATENT_GAIN and _is_better(grown, fit, stores, problem)):
            break
        fit = grown
    return fit


def train_plant(fit: Fit, stores: Sequence[Store], problem: TrainingProblem) -> Fit:
    """Train all that leaves each store's balance as it is."""
    for _ in range(_ROUNDS):
        fit = centred(fit, stores, problem.record)
        fit = train(fit, problem, STEPS, free_entries(fit.system, stores))
    return fit


def _is_better(grown: Fit, fit: Fit, stores: Sequence[Store], problem: TrainingProblem) -> bool:
    """Whether the record favours the grown plant, and none of its modes stands in for a store."""
    before, after = problem.evaluate(fit), problem.evaluate(grown)
    gains = np.log(before.mse / after.mse)
    helps = gains.sum() > _CLEAR_GAIN or problem.sample_sizes(after) @ gains > EVIDENCE
    slowest = np.exp(-_LEAST_TIME_CONSTANTS / len(problem.record.y))
    return bool(helps and np.all(np.abs(modes.poles(grown, len(stores))) < slowest))
