"""The paper's motive, which it does not test: one output has a gap, and the other fills it.

The single-output plant runs under a smooth random input. Two noisy sensors read y and exp(y), and
the second fails for a while. Both models see only the time and the readings.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from matplotlib.figure import Figure

from cgpjax.display import drawing, text
from cgpjax.examples.frames import GAP, TIME, readings
from cgpjax.gp.data import Data
from cgpjax.optim.batching import sequentially
from cgpjax.paper.comparison import Comparison
from cgpjax.regression.search import learn
from cgpjax.runtime.parallel import map_runs
from cgpjax.scoring.scores import band_95, score

MODELS = ("Convolved GP", "Independent GP")


class GapRuns(NamedTuple):
    """Every reading, those in the gap too, and each model's prediction of the second sensor."""

    readings: Float[np.ndarray, "runs T 2"]
    mean: Float[np.ndarray, "runs models T"]
    variance: Float[np.ndarray, "runs models T"]


def run(runs: int, seed: int) -> GapRuns:
    keys = jax.random.split(jax.random.key(seed), runs)
    Y, moments = jax.tree.map(np.asarray, map_runs(_one, keys))
    return GapRuns(Y, mean=moments[:, :, 0], variance=moments[:, :, 1])


def _one(key: PRNGKeyArray) -> tuple[Float[Array, "T 2"], Float[Array, "models 2 T"]]:
    data_key, search_key = jax.random.split(key)
    Y = readings(data_key)
    times = [TIME, TIME[~GAP]]
    values = [Y[:, 0], Y[~GAP, 1]]

    def second_sensor(data: Data) -> Float[Array, "2 T"]:
        """Return the mean and the variance of a reading of the last output of `data`."""
        learnt = learn(data, search_key)
        mean, variance = sequentially(learnt.predict, TIME)
        noise = learnt.params.noise[-1] * learnt.outputs.std[-1] ** 2
        return jnp.stack([mean[:, -1], variance[:, -1] + noise])

    convolved = second_sensor(Data.from_outputs(times, values))
    independent = second_sensor(Data.from_outputs(times[1:], values[1:]))
    return Y, jnp.stack([convolved, independent])


def report(runs: GapRuns) -> str:
    held = runs.readings[:, GAP, 1].T
    mean, variance = runs.mean[..., GAP], runs.variance[..., GAP]
    scores = [score(held, mean[:, model].T, variance[:, model].T) for model in range(len(MODELS))]
    convolved, independent = scores
    rows = [
        [name, s.rmse.mean(), np.median(s.rmse), np.median(s.nlpd), s.coverage.mean()]
        for name, s in zip(MODELS, scores, strict=True)
    ]
    header = ["Model", "Mean RMSE", "Median RMSE", "Median NLPD", "In the 95% band, %"]
    ratio, low, high = Comparison("", "", convolved.rmse, independent.rmse).interval()
    return (
        f"# A gap in one of two sensors\n\nScores on the {GAP.sum()} hidden readings, over "
        f"{held.shape[1]} runs of `make gap`.\n\n{text.table(header, rows)}\n\nThe median ratio of "
        f"the RMSEs is {ratio:.2f}, with 95% interval [{low:.2f}, {high:.2f}].\n"
    )


def figure(runs: GapRuns) -> Figure:
    """Draw the first run."""
    drawn, ((top,), (bottom,)) = drawing.panels(2, 1, height=2.3, width=9)
    Y = runs.readings[0]
    top.plot(TIME, Y[:, 0], ".", color="black")
    for style in (1, 0):
        mean = runs.mean[0, style]
        low, high = band_95(mean, runs.variance[0, style])
        drawing.band(bottom, TIME, low, mean, high, style, f"{MODELS[style]}, 95% band")
    bottom.plot(TIME[~GAP], Y[~GAP, 1], ".", color="black", label="Readings")
    bottom.plot(TIME[GAP], Y[GAP, 1], "x", color="black", markersize=4, label="Hidden")
    top.set(ylabel="Sensor 1")
    bottom.set(xlabel="Time step", ylabel="Sensor 2")
    drawn.legend(loc="outside upper center", ncols=4, frameon=False)
    return drawn
