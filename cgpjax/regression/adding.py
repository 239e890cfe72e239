"""Adding observations to a learnt model of Gaussian kernels, in its own scales."""

from dataclasses import replace
from typing import Any

import numpy as np

from cgpjax.gp.data import Data
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.sparse import Sparse
from cgpjax.prepare.scaling import farthest_points
from cgpjax.regression.search import Learnt


def with_observations(learnt: Learnt, X: np.ndarray, Y: np.ndarray) -> Learnt:
    """X (T, n) and Y (T, m) are scaled, and NaN in Y is a gap."""
    old, sparse = learnt.data, learnt.sparse
    xs, ys = [], []
    for x, y, new in zip(old.by_output(old.x), old.by_output(old.y), Y.T, strict=True):
        seen = ~np.isnan(new)
        xs.append(np.concatenate([x, X[seen]]))
        ys.append(np.concatenate([y, new[seen]]))
    x_all: Any = np.concatenate(xs)
    y_all: Any = np.concatenate(ys)
    if sparse is not None:
        sparse = _reaching(learnt.params, sparse, old.x, X)
    return learnt._replace(data=Data(x_all, y_all, tuple(map(len, ys))), sparse=sparse)


def _reaching(params: Params, sparse: Sparse, old: Any, new: np.ndarray) -> Sparse:
    """With inducing points at new inputs that lie farther from all of them than any old input.

    A sparse model would take no notice of a value there. The points at most double.
    """
    from scipy.spatial import KDTree  # slow to import

    per_length = np.sqrt(general_form(params).latent_precision[:, 0])
    points = np.broadcast_to(sparse.inducing, (len(per_length), *sparse.inducing.shape[-2:]))
    is_far = np.zeros(len(new), bool)
    for scale, own in zip(per_length, points, strict=True):
        nearest = KDTree(own * scale).query
        is_far |= nearest(new * scale)[0] > nearest(old * scale)[0].max()
    if not is_far.any():
        return sparse
    far = np.unique(new[is_far], axis=0)
    added = far[farthest_points(far, min(len(far), points.shape[1]))]
    inducing: Any = np.stack([np.concatenate([own, added]) for own in points])
    return replace(sparse, inducing=inducing)
