"""Wide tables of several kinds, each with 16 inputs and 3 outputs."""

import numpy as np

INPUTS, OUTPUTS = 16, 3
KINDS = {
    "linear": "Linear in every input",
    "weak": "Linear, and mostly noise",
    "collinear": "Linear in inputs that measure four causes",
    "smooth": "Curved in every input alike",
    "few": "Curved in three inputs",
    "apart": "Each output curved in its own two inputs",
    "skewed": "Skewed and binary inputs, heavy-tailed noise",
    "shared": "Linear, with noise that the outputs share",
    "steps": "Outputs in steps, from a log that often repeats",
}


def table(kind: str, rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    if kind == "steps":
        return _steps(rows, random)
    X, noise = random.normal(size=(rows, INPUTS)), random.normal(size=(rows, OUTPUTS))
    weights, mixing = random.normal(size=(INPUTS, OUTPUTS)), random.normal(size=(3, OUTPUTS))
    if kind == "collinear":
        X = X[:, :4] @ random.normal(size=(4, INPUTS)) + 0.3 * random.normal(size=X.shape)
    elif kind == "skewed":
        X, noise = (
            np.hstack([np.exp(X[:, :10] / 2), X[:, 10:] > 0.5]),
            random.standard_t(4, noise.shape),
        )
    elif kind == "shared":
        noise = 0.45 * noise + 0.9 * random.normal(size=(rows, 1))
    signal = X @ weights
    if kind == "smooth":
        waves = X @ random.normal(size=(INPUTS, 200)) / 4 + random.uniform(0, 2 * np.pi, 200)
        signal = np.cos(waves) @ random.normal(size=(200, 3)) @ mixing
    elif kind == "few":
        signal = np.column_stack([np.sin(2 * X[:, 0]), X[:, 1] * X[:, 2] / 2, X[:, 2]]) @ mixing
    elif kind == "apart":
        signal = np.sin(1.5 * X[:, :3]) + np.abs(X[:, 3:6])
    elif kind == "skewed":
        signal = np.log1p(X) @ (weights * (random.random(weights.shape) < 0.5))
    level = {"weak": 2.0, "smooth": 0.3, "few": 0.3, "apart": 0.3}.get(kind, 0.6)
    return X, signal / signal.std(axis=0) + level * noise / noise.std(axis=0)


def _steps(rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Shuffled visits to 60 operating points, at each of which an operator chose -1, 0 or 1.

    Half of the inputs are settings, which repeat exactly at some of the points.
    """
    points = random.normal(size=(60, 4)) @ random.normal(size=(4, INPUTS)) / 2
    urge = np.sin(points @ random.normal(size=(INPUTS, OUTPUTS)) / 4)
    urge += 0.3 * random.normal(size=urge.shape)
    visit = random.integers(len(points), size=rows)
    drift = 0.5 * random.standard_t(4, size=(rows, INPUTS))
    drift[visit % 3 == 0, : INPUTS // 2] = 0
    return points[visit] + drift, (np.sign(urge) * (np.abs(urge) > 0.6))[visit]
