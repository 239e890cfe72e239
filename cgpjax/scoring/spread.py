"""How the size of an error depends on the circumstances."""

import numpy as np
from jaxtyping import Float

_ITERATIONS = 20
_LARGEST_RATIO = 8.0  # of an error over its expected size, so that a few cannot decide


def fit_log_size(
    design: Float[np.ndarray, "n k"], sizes: Float[np.ndarray, "n"], penalty: Float[np.ndarray, "k"]
) -> Float[np.ndarray, "k"]:
    """Return c such that the sizes are about exp(design @ c). Their mean should be near 1.

    This is a gamma regression with a log link and a ridge penalty, fitted by Fisher scoring.
    """
    information = design.T @ design + np.diag(penalty)
    coefficients = np.zeros(design.shape[1])
    for _ in range(_ITERATIONS):
        ratios = np.minimum(sizes * np.exp(-design @ coefficients), _LARGEST_RATIO)
        gradient = design.T @ (ratios - 1) - penalty * coefficients
        coefficients += np.linalg.solve(information, gradient) / 2  # a whole step can overshoot
    return coefficients
