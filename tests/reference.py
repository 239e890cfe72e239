"""Dense NumPy versions of the paper's formulas, which share no code with the library."""

import numpy as np

from cgpjax import Data, Params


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
    slopes = np.array([(np.asarray(f(x + h)) - np.asarray(f(x - h))) / (2 * step) for h in shifts])
    return np.moveaxis(slopes, 0, -1).reshape(slopes.shape[1:] + x.shape)
