"""Noise levels under which sample paths spread as far as the errors on held-back rows."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import lsq_linear

from cgpjax.dynamics.committee import Committee, Noise, draw
from cgpjax.dynamics.records import Record

_DOSE = 1e-3  # of a source of noise, small enough for the response to be linear
_PATHS = 16


def calibrate(committee: Committee, record: Record, errors: np.ndarray, key: Array) -> Noise:
    """`errors` (2, m) are the held-back MSEs in free run and one step ahead.

    The members' disagreement and the GP's variance explain part of each. The rest of the one-step
    error is split between noise that is fed back and noise that is not, so as to match the free-run
    error. Drift makes up what is then still missing.
    """
    quiet = Noise(jnp.zeros(()), *jnp.zeros((3, errors.shape[1])))
    block, depth = record.folds().argmax(axis=0), committee.members.lags.depth
    free_run = 1.0 * (np.append(block[depth:], [block[-1]] * depth) != block)
    gains = free_run, np.ones(len(block))

    def paths(noise: Noise, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, drawn, _ = draw(committee, noise, record, gain, key, _PATHS)
        return np.asarray(mean)[~record.given], np.asarray(drawn)[:, ~record.given]

    calm = [paths(quiet, gain) for gain in gains]

    def response(name: str, level: np.ndarray, mode: int = 0) -> np.ndarray:
        """The mean variance that one source adds, in free run (0) or one step ahead (1)."""
        _, drawn = paths(quiet._replace(**{name: jnp.asarray(_DOSE * level)}), gains[mode])
        return np.mean((drawn - calm[mode][1]) ** 2, axis=(0, 1)) / _DOSE

    def effects(name: str) -> np.ndarray:
        return np.column_stack([response(name, level) for level in np.diag(step)])

    def shares(effects: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        found = lsq_linear(effects / errors[0, :, None], wanted / errors[0], (0, 1), method="bvls")
        return found.x.clip(0, 1)

    disagreement = np.array([np.mean((drawn - mean) ** 2, axis=(0, 1)) for mean, drawn in calm])
    left = np.maximum(errors - disagreement, errors / 4)
    own = np.array([response("doubt", np.ones(()), mode) for mode in range(2)])
    doubt = min(1.0, np.min(0.5 * left / (own + 1e-300)))
    free, step = left - doubt * own
    feedback = effects("process")
    process = shares(feedback, free - step)
    drift = shares(effects("drift"), free - step - feedback @ process)
    return Noise(jnp.asarray(doubt), *jnp.asarray(np.array([drift, process, 1 - process]) * step))
