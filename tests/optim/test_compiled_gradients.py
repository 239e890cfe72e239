"""Gradients as a descent receives them, compiled as users get it, against finite differences."""

import json

PROGRAM = """
import json
import cgpjax, jax, jax.numpy as jnp, numpy as np
from cgpjax.optim import descent
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings

random = np.random.default_rng(0)
data = cgpjax.Data.from_arrays(random.normal(0, 0.1, (60, 5)), random.normal(size=(60, 2)))
box = Box(jnp.r_[jnp.full(18, 1e-9), -3, -3], jnp.r_[jnp.full(18, 100.0), 0, 0])
settings = Settings(refiner="bfgs")


def sliced(x):
    parts = x[:2, None], x[2:12].reshape(2, 5), x[12:13], x[None, 13:18], 10 ** x[18:]
    return cgpjax.nll(cgpjax.Params(*parts), data)


def clipped(x):
    return sliced(jnp.clip(x, -1000, 1000))


ratios = []
for cost in (sliced, clipped):
    @jax.jit
    def first_step(x, box):
        state = descent.init(x, box, settings)
        return descent.step(cost, box, settings, state, Progress.before(x))[0]

    value = jax.jit(lambda z: cost(descent._point(z, box)))
    for x in box.uniform(jax.random.key(0), 6):
        state = first_step(x, box)
        slopes = [(value(state.z + h) - value(state.z - h)) / 2e-4 for h in 1e-4 * np.eye(20)]
        ratios.append((state.gradient / np.array(slopes)).tolist())
print(json.dumps(ratios))
"""


def test_costs_that_slice_or_clip_their_vector(python):
    ratios = json.loads(python("-c", PROGRAM, optimised=True)[0])
    assert max(abs(ratio - 1) for point in ratios for ratio in point) < 1e-2
