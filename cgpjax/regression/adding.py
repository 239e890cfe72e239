"""Adding observations to a learnt model of Gaussian kernels, in its own scales."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace
from cgpjax.gp.data import Data
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.sparse import Sparse
from cgpjax.prepare.scaling import farthest_points
from cgpjax.regression.search import Learnt


def with_observations(
    learnt: Learnt, X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"], keep: bool
) -> Learnt:
    """Append each output's new values to its old ones, if it is to `keep` those.

    X and Y are scaled, and NaN in Y is a gap.
    """
    old, kept = learnt.data, slice(None if keep else 0)
    xs, ys = [], []
    for old_x, old_y, new_y in zip(old.by_output(old.x), old.by_output(old.y), Y.T, strict=True):
        seen = ~np.isnan(new_y)
        xs.append(np.concatenate([old_x[kept], X[seen]]))
        ys.append(np.concatenate([old_y[kept], new_y[seen]]))
    xp = namespace(old)
    data = Data(xp.concatenate(xs), xp.concatenate(ys), tuple(map(len, ys)))
    if learnt.sparse is None:
        return learnt._replace(data=data)
    sparse = _with_inducing_points(learnt.params, learnt.sparse, old.x, X)
    return learnt._replace(data=data, sparse=sparse)


def _with_inducing_points(
    params: Params, sparse: Sparse, old: Float[AnyArray, "N n"], new: Float[np.ndarray, "T n"]
) -> Sparse:
    """Add inducing points at new inputs that lie farther from all of them than any old input.

    A sparse model would take no notice of a value there. The points at most double.
    """
    from scipy.spatial import KDTree  # slow to import

    inverse_lengths = np.sqrt(general_form(params).latent_precision[:, 0])
    count, inputs = sparse.inducing.shape[-2:]
    by_latent = np.broadcast_to(sparse.inducing, (len(inverse_lengths), count, inputs))
    is_far = np.zeros(len(new), bool)
    for scale, points in zip(inverse_lengths, by_latent, strict=True):
        tree = KDTree(points * scale)
        old_distances, _ = tree.query(old * scale)
        new_distances, _ = tree.query(new * scale)
        is_far |= new_distances > old_distances.max()
    if not is_far.any():
        return sparse
    far = np.unique(new[is_far], axis=0)
    added = far[farthest_points(far, min(len(far), count))]
    inducing = np.stack([np.concatenate([points, added]) for points in by_latent])
    return replace(sparse, inducing=inducing)
