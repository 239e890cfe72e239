"""Dense NumPy versions of the paper's formulas, which share no code with the library."""

import jax
import numpy as np

from cgpjax import Data, Params
from cgpjax.gp.statespace import StateSpace, lagged_covariance


def random_params(rng, m, n, Q):
    def positive(*shape):
        return np.exp(rng.uniform(-1, 1, shape))

    return Params(
        rng.normal(size=(m, Q)), positive(m, n), positive(Q), positive(Q, n), 0.05 * positive(m)
    )


def random_problem(seed, sizes, n=2, Q=2):
    rng = np.random.default_rng(seed)
    xs, ys = [rng.normal(size=(s, n)) for s in sizes], [rng.normal(size=s) for s in sizes]
    return random_params(rng, len(sizes), n, Q), xs, ys, Data.from_outputs(xs, ys)


def block(p, d, e, x, z):
    total = np.zeros((len(x), len(z)))
    for q, upsilon in enumerate(p.upsilon):
        P = np.diag(1 / p.precision[d] + 1 / p.precision[e] + 1 / p.latent_precision[q])
        difference = x[:, None] - z[None]
        distance = np.einsum("ijk,kl,ijl->ij", difference, np.linalg.inv(P), difference)
        scale = p.nu[d, q] * p.nu[e, q] * upsilon / np.sqrt(np.linalg.det(2 * np.pi * P))
        total += scale * np.exp(-distance / 2)
    return total


def covariance(p, xs, zs):
    return np.block([[block(p, d, e, x, z) for e, z in enumerate(zs)] for d, x in enumerate(xs)])


def noisy_covariance(p, xs):
    return covariance(p, xs, xs) + np.diag(np.repeat(p.noise, [len(x) for x in xs]))


def nll(p, xs, ys):
    K, y = noisy_covariance(p, xs), np.concatenate(ys)
    return (y @ np.linalg.solve(K, y) + np.linalg.slogdet(2 * np.pi * K)[1]) / 2


def posterior(p, xs, ys, zs):
    """Mean and covariance at `zs`, one array of places per output, stacked."""
    cross = covariance(p, zs, xs)
    gain = np.linalg.solve(noisy_covariance(p, xs), cross.T).T
    return gain @ np.concatenate(ys), covariance(p, zs, zs) - gain @ cross.T


def finite_difference(f, x, step=1e-6):
    """The derivative of f by central differences, with x's axes last."""
    x = np.asarray(x, float)
    shifts = step * np.eye(x.size).reshape(x.size, *x.shape)
    differences = np.array([np.asarray(f(x + h)) - np.asarray(f(x - h)) for h in shifts])
    derivatives = differences / (2 * step)
    return np.moveaxis(derivatives, 0, -1).reshape(derivatives.shape[1:] + x.shape)


def random_state_space(seed, outputs, scales, cycles):
    random = np.random.default_rng(seed)
    return StateSpace(
        rate=random.uniform(0.1, 2, scales),
        loading=random.normal(size=(scales, outputs, 2)),
        smoothing=random.uniform(0.3, 3, outputs),
        direct=random.uniform(size=(scales, outputs)),
        frequency=random.uniform(0.5, 3, cycles),
        damping=random.uniform(0.1, 0.5, cycles),
        cycle_loading=random.normal(size=(cycles, 2, outputs, 2)),
        noise=random.uniform(0.01, 0.3, outputs),
    )


def random_record(seed, outputs, rows=30):
    """Uneven, unsorted and repeated times, with gaps; and new times before, on and after them."""
    random = np.random.default_rng(seed)
    times, Y = random.uniform(0, 12, rows), random.normal(size=(rows, outputs))
    times[[5, 9]] = times[2]
    Y[random.random(Y.shape) < 0.3] = Y[7] = np.nan
    return times, Y, np.array([15, -1, times[2], 6, 6.2, 6])


def dense_covariance(params, rows, columns):
    """Of f at two sets of times, with the outputs of one time together."""
    lags = np.subtract.outer(rows, columns)
    blocks = np.asarray(jax.vmap(lagged_covariance, (None, 0))(params, lags.ravel()))
    m = len(params.noise)
    return blocks.reshape(*lags.shape, m, m).transpose(0, 2, 1, 3).reshape(len(rows) * m, -1)


def dense_posterior(params, times, Y, new):
    seen = ~np.isnan(Y.ravel())
    K = dense_covariance(params, times, times) + np.diag(np.tile(params.noise, len(times)))
    cross = dense_covariance(params, new, times)[:, seen]
    gain = np.linalg.solve(K[seen][:, seen], cross.T).T
    return gain @ Y.ravel()[seen], dense_covariance(params, new, new) - gain @ cross.T
