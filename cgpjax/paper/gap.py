"""The paper's motive, which it does not test: one output has a gap, and the other fills it.

The single-output plant runs under a smooth random input. Two noisy sensors read y and exp(y), and
the second fails for a while. Both models see only the time and the readings.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.figure import Figure

from cgpjax.display import drawing, text
from cgpjax.gp.data import Data
from cgpjax.optim.batching import sequentially
from cgpjax.paper.comparison import Comparison
from cgpjax.paper.examples import GAP, TIME, readings
from cgpjax.regression.search import learn
from cgpjax.runtime.parallel import map_runs
from cgpjax.scoring.scores import score

MODELS = ("Convolved GP", "Independent GP")


class Runs(NamedTuple):
    readings: np.ndarray  # (runs, T, 2), those in the gap too
    moments: np.ndarray  # (runs, model, mean or variance, T) of the second sensor


def run(runs: int, seed: int) -> Runs:
    return Runs(*map_runs(_one, jax.random.split(jax.random.key(seed), runs)))


def _one(key: Array) -> tuple[Array, Array]:
    data_key, search_key = jax.random.split(key)
    Y = readings(data_key)
    times, values = [TIME, TIME[~GAP]], [Y[:, 0], Y[~GAP, 1]]

    def second_sensor(first: int) -> Array:
        learnt = learn(Data.from_outputs(times[first:], values[first:]), search_key)
        mean, variance = sequentially(learnt.predict, TIME)
        noise = learnt.params.noise[-1] * learnt.outputs.std[-1] ** 2
        return jnp.stack([mean[:, -1], variance[:, -1] + noise])

    return Y, jnp.stack([second_sensor(0), second_sensor(1)])


def report(runs: Runs) -> str:
    held = runs.readings[:, GAP, 1].T
    scores = [score(held, *runs.moments[:, place, :, GAP].transpose(2, 0, 1)) for place in range(2)]
    rows = [
        [name, s.rmse.mean(), np.median(s.rmse), np.median(s.nlpd), s.coverage.mean()]
        for name, s in zip(MODELS, scores, strict=True)
    ]
    header = ["Model", "Mean RMSE", "Median RMSE", "Median NLPD", "In the 95% band, %"]
    ratio, low, high = Comparison("", "", scores[0].rmse, scores[1].rmse).interval()
    return (
        f"# A gap in one of two sensors\n\nScores on the {GAP.sum()} hidden readings, over "
        f"{held.shape[1]} runs of `make gap`.\n\n{text.table(header, rows)}\n\nThe median ratio of "
        f"the RMSEs is {ratio:.2f}, with 95% interval [{low:.2f}, {high:.2f}].\n"
    )


def figure(runs: Runs) -> Figure:
    """The first run."""
    drawn, ((top,), (bottom,)) = drawing.panels(2, 1, height=2.3, width=9)
    Y = runs.readings[0]
    top.plot(TIME, Y[:, 0], ".", color="black")
    for style in (1, 0):
        mean, variance = runs.moments[0, style]
        drawing.gaussian_band(bottom, TIME, mean, variance, style, f"{MODELS[style]}, 95% band")
    bottom.plot(TIME[~GAP], Y[~GAP, 1], ".", color="black", label="Readings")
    bottom.plot(TIME[GAP], Y[GAP, 1], "x", color="black", markersize=4, label="Hidden")
    top.set(ylabel="Sensor 1")
    bottom.set(xlabel="Time step", ylabel="Sensor 2")
    drawn.legend(loc="outside upper center", ncols=4, frameon=False)
    return drawn
