"""DTC, FITC, PITC and the variational bound, with inducing points on the latent functions.

Each replaces K by F F^T + Lambda, where F weighs the whitened inducing values (Alvarez & Lawrence).
The R latent functions of a group share their points, so F for output d is nu_dqr phi_dq(x): one
pass over the data, block by block, needs only phi. Memory does not grow with the data.
"""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from cgpjax.gp import convolved, gaussian
from cgpjax.gp.covariance import Prior
from cgpjax.gp.data import Data
from cgpjax.gp.kernel import Kernel
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.gp.tiles import block_matrix

METHODS = ("dtc", "fitc", "pitc", "vfe")
JITTER = 1e-9  # share of the latent variance; lets inducing points coincide


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sparse:
    """A sparse approximation. It needs latent functions that are not white noise.

    Attributes:
        inducing: (M, n) points for every latent function, or (Q, M, n) for each group its own.
        method: what Lambda keeps, beside the noise, of the covariance that F misses: nothing
            ("dtc"), its diagonal ("fitc") or its blocks ("pitc"). "vfe" is DTC with the
            variational penalty, so that its `nll` is never below the exact one.
        block: the most values in a block. Blocks are runs of consecutive values of one output.
    """

    inducing: Array
    method: str = field(default="vfe", metadata={"static": True})
    block: int = field(default=256, metadata={"static": True})

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if self.block < 1:
            raise ValueError(f"block must be at least 1, got {self.block}")


class Basis(NamedTuple):
    """Whitened inducing values, and how each output depends on them."""

    points: Array  # (Q, M, n)
    whitening: Array  # (Q, M, M) inverse Cholesky factors of K_uu
    smoothed: Gaussians  # (m, Q) blocks
    nu: Array  # (m, Q, R)

    def features(self, output: Array, x: Array) -> Array:
        """(T, Q, M) phi of one output."""
        Q, M, n = self.points.shape
        row = Gaussians(*(table[output][None] for table in self.smoothed))
        cross = block_matrix(row, x, (len(x),), self.points.reshape(-1, n), (M,) * Q)
        return jnp.einsum("qij,tqj->tqi", self.whitening, cross.reshape(len(x), Q, M))


class Posterior(NamedTuple):
    params: Params
    basis: Basis
    lower: Array  # Cholesky factor of I + F^T Lambda^-1 F
    weights: Array  # (Q R M,) mean of the whitened inducing values

    def project(self, X: Array) -> tuple[Array, Array, Array]:
        """The mean (T, m), and E and U with covariance = prior - E^T E + U^T U."""
        outputs = len(self.basis.nu)
        phi = lax.map(lambda d: self.basis.features(d, X), jnp.arange(outputs))
        explained = jnp.einsum("dqr,dtqi->qridt", self.basis.nu, phi).reshape(len(self.weights), -1)
        mean = (self.weights @ explained).reshape(outputs, len(X)).T
        return mean, explained, solve_triangular(self.lower, explained, lower=True)


class _Block(NamedTuple):
    output: Array
    x: Array
    y: Array
    seen: Array
    noise: Array | None  # that is known


def energy(params: Prior, data: Data, sparse: Sparse) -> Array:
    """`nll` without its constant."""
    _, precision, pull, rest = _gather(_convolved(params), data, sparse)
    half_log_determinant = gaussian.energy(gaussian.border(precision, jnp.zeros_like(pull)))
    fit = pull @ gaussian.weights(gaussian.border(precision, pull))
    value = rest + half_log_determinant - 0.5 * fit
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


def condition(params: Prior, data: Data, sparse: Sparse) -> Posterior:
    params = _convolved(params)
    basis, precision, pull, _ = _gather(params, data, sparse)
    lower = gaussian.cholesky(precision)
    return Posterior(params, basis, lower, cho_solve((lower, True), pull))


def mean_at(params: Prior, data: Data, places: Data, sparse: Sparse) -> Array:
    posterior = condition(params, data, sparse)
    basis, weights = posterior.basis, _weights_by_output(posterior)

    @jax.checkpoint
    def mean(block: _Block) -> Array:
        return (
            basis.features(block.output, block.x).reshape(len(block.x), -1) @ weights[block.output]
        )

    blocks, real = _blocks(places, sparse.block)
    return lax.map(mean, blocks)[real]


def solve(params: Prior, data: Data, sparse: Sparse) -> tuple[Array, Array]:
    """(N,) K^-1 y and the diagonal of K^-1, by Woodbury's identity."""
    posterior = condition(params, data, sparse)
    basis, weights = posterior.basis, _weights_by_output(posterior)
    (m, Q, R), M = basis.nu.shape, basis.points.shape[1]
    joint = gaussian.inverse(posterior.lower).reshape(Q, R, M, Q, R, M)
    spread = jnp.einsum("dqr,qripsj,dps->dqipj", basis.nu, joint, basis.nu).reshape(m, Q * M, -1)

    @jax.checkpoint
    def within(block: _Block) -> tuple[Array, Array]:
        phi, root, _ = _factor_block(posterior.params, basis, sparse.method, block)
        inverse = gaussian.inverse(root) if root.ndim == 2 else jnp.diag(root**-2)
        gain = inverse @ phi
        lost = jnp.sum(gain @ spread[block.output] * gain, axis=1)
        return inverse @ (block.y - phi @ weights[block.output]), jnp.diagonal(inverse) - lost

    blocks, real = _blocks(data, sparse.block)
    solved, diagonal = lax.map(within, blocks)
    return solved[real], diagonal[real]


def make_basis(params: Params, inducing: Array) -> Basis:
    nu, precision, *_ = general_form(params)
    (m, Q, R), n, points = nu.shape, precision.shape[-1], jnp.asarray(inducing, jnp.float64)
    if points.ndim not in (2, 3) or points.shape[-1] != n or points.shape[:-2] not in ((), (Q,)):
        raise ValueError(
            f"expected inducing of shape (M, {n}) or ({Q}, M, {n}), got {points.shape}"
        )
    points = jnp.broadcast_to(points, (Q, *points.shape[-2:]))
    M = points.shape[1]

    def whiten(group: tuple[Gaussians, Array]) -> Array:
        (amplitude, rate), z = group
        matrix = block_matrix(Gaussians(amplitude[None], rate[None]), z, (M,), z, (M,))
        lower = gaussian.cholesky(matrix + JITTER * jnp.sum(amplitude) * jnp.eye(M))
        return solve_triangular(lower, jnp.eye(M), lower=True)

    if m < R:  # only nu nu^T matters, and m latent functions can supply it
        gram = jnp.einsum("dqr,eqr->qde", nu, nu) * (1 + 1e-14 * jnp.eye(m)[None])
        nu = lax.map(gaussian.cholesky, gram + 1e-200 * jnp.eye(m)[None]).swapaxes(0, 1)
    whitening = lax.map(whiten, (convolved.latent_gaussians(params), points))
    return Basis(points, whitening, convolved.smoothed_gaussians(params), nu)


def _convolved(params: Prior) -> Params:
    if isinstance(params, Kernel):
        raise TypeError(
            "sparse inference needs Params: its inducing points lie on latent functions, which a "
            "Kernel does not describe"
        )
    return params


def _gather(params: Params, data: Data, sparse: Sparse) -> tuple[Basis, Array, Array, Array]:
    """The basis, I + F^T Lambda^-1 F, F^T Lambda^-1 y, and the terms of the energy without F."""
    convolved.checked_gaussians(params, data)
    basis = make_basis(params, sparse.inducing)
    (m, Q, R), M = basis.nu.shape, basis.points.shape[1]

    @jax.checkpoint
    def summarise(block: _Block) -> tuple[Array, Array]:
        phi, root, penalty = _factor_block(params, basis, sparse.method, block)
        both = jnp.column_stack([phi, block.y])
        both = solve_triangular(root, both, lower=True) if root.ndim == 2 else both / root[:, None]
        return both.T @ both, penalty

    def add(grams: Array, block: _Block) -> tuple[Array, Array]:
        gram, penalty = summarise(block)
        return grams.at[block.output].add(gram), penalty

    empty = jnp.zeros((m, Q * M + 1, Q * M + 1))
    grams, penalties = lax.scan(add, empty, _blocks(data, sparse.block)[0])
    pairs = basis.nu[:, :, :, None, None] * basis.nu[:, None, None]
    precision = jnp.einsum("dqrps,dqipj->qripsj", pairs, grams[:, :-1, :-1].reshape(m, Q, M, Q, M))
    pull = jnp.einsum("dqr,dqi->qri", basis.nu, grams[:, :-1, -1].reshape(m, Q, M)).ravel()
    rest = jnp.sum(penalties) + 0.5 * jnp.sum(grams[:, -1, -1])
    return basis, jnp.eye(Q * R * M) + precision.reshape(len(pull), -1), pull, rest


def _factor_block(
    params: Params, basis: Basis, method: str, block: _Block
) -> tuple[Array, Array, Array]:
    """phi (b, Q M); Lambda's root (a vector if diagonal); log |Lambda| / 2 plus any penalty."""
    d, x, _, seen, known = block
    phi = basis.features(d, x) * seen[:, None, None]
    power = jnp.sum(basis.nu[d] ** 2, axis=-1)[None, :, None]
    own = Gaussians(*(table[d, d][None, None] for table in convolved.output_gaussians(params)))
    noise = general_form(params).noise[d]
    noise = jnp.where(seen, noise if known is None else noise + known, 1)
    phi, weighted = phi.reshape(len(x), -1), (power * phi).reshape(len(x), -1)
    if method == "pitc":
        prior = block_matrix(own, x, (len(x),), x, (len(x),)) * jnp.outer(seen, seen)
        root = gaussian.cholesky(prior - weighted @ phi.T + jnp.diag(noise))
        return phi, root, jnp.sum(jnp.log(jnp.diagonal(root)))
    missed = jnp.sum(own.amplitude) - jnp.sum(weighted * phi, axis=1)
    missed = seen * jnp.where(missed < 0, 0, missed)
    root = jnp.sqrt(noise + missed if method == "fitc" else noise)
    return phi, root, jnp.sum(jnp.log(root) + (0.5 * missed / noise if method == "vfe" else 0))


def _weights_by_output(posterior: Posterior) -> Array:
    """(m, Q M) weights of phi in the mean."""
    m, Q, R = posterior.basis.nu.shape
    weights = posterior.weights.reshape(Q, R, -1)
    return jnp.einsum("dqr,qri->dqi", posterior.basis.nu, weights).reshape(m, -1)


def _blocks(data: Data, limit: int) -> tuple[_Block, np.ndarray]:
    """The data in blocks of one size, and which places in them are not padding."""
    size = max(1, min(limit, max(data.sizes)))
    spans = [
        (d, start, end)
        for d, end in enumerate(accumulate(data.sizes))
        for start in range(end - data.sizes[d], end, size)
    ]
    output, start, end = np.array(spans, int).reshape(-1, 3).T
    rows = start[:, None] + np.arange(size)
    real, rows = rows < end[:, None], np.minimum(rows, end[:, None] - 1)
    seen = data.masked(jnp.ones(len(data.y)))[rows] * real > 0
    known = None if data.noise is None else data.noise[rows]
    return _Block(jnp.asarray(output), data.x[rows], data.y[rows] * seen, seen, known), real
