"""The model with Gaussian kernels, which takes any number of inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, is_traced
from cgpjax.gp import inference
from cgpjax.gp.data import Data
from cgpjax.gp.inference import Posterior
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.optim.keys import KeyBits, KeyOrSeed, as_key
from cgpjax.prepare import checks, transform
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.scaling import Scale
from cgpjax.regression import adding, summary
from cgpjax.regression.model import Model, Moments
from cgpjax.regression.options import Options
from cgpjax.regression.posterior import Predictor, condition
from cgpjax.regression.search import Learnt, learn_from_python
from cgpjax.storage import archive

_MOST_JOINT = 10_000  # values whose joint covariance is formed


@dataclass(frozen=True, eq=False, repr=False)
class GaussianModel(Model[Learnt]):
    """The `Model` of exact or sparse inference with Gaussian kernels."""

    kind: ClassVar[str] = "regression"
    format_version: ClassVar[int] = 1

    @property
    def inference(self) -> str:
        """The word "exact", or the name of the sparse method."""
        return "exact" if self.learnt.sparse is None else self.learnt.sparse.method

    @property
    def powers(self) -> transform.Powers:
        return transform.fixed(self.log, len(self.output_names))

    @property
    def posterior(self) -> Posterior:
        """The factored covariance, from which every prediction starts."""
        return self._predictor.posterior

    @cached_property
    def _predictor(self) -> Predictor:
        return condition(self.learnt.params, self.learnt.data, self.learnt.sparse)

    def _transformed_moments(self, X: Float[AnyArray, "T n"], noise: bool) -> Moments:
        if is_traced(X):
            mean, variance = inference.marginals(self.posterior, X)
        else:
            moments = self._predictor.marginals(np.asarray(X))
            checks.require_finite(moments, "the prediction")
            mean, variance = moments
        if noise:
            variance = variance + self.learnt.params.noise[None]
        scale = self.learnt.outputs
        return scale.undo(mean), variance * scale.std[None] ** 2

    def _transformed_draws(
        self, X: Float[AnyArray, "T n"], samples: int, key: KeyOrSeed
    ) -> Float[np.ndarray, "samples T m"]:
        if len(X) * len(self.output_names) > _MOST_JOINT:
            raise ValueError(f"joint draws are limited to {_MOST_JOINT} values; use fewer rows")
        mean, covariance = inference.joint(self.posterior, X)
        draws = inference.draw(as_key(key), mean, covariance, samples)
        return self.learnt.outputs.undo(np.asarray(draws))

    def _with_observations(
        self, X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"], given: Columns, keep: bool
    ) -> Learnt:
        return adding.with_observations(self.learnt, X, Y, keep)

    def _describe(self) -> str:
        return summary.describe(self)

    def _pack_learnt(self) -> archive.Arrays:
        learnt = self.learnt
        arrays = {
            "x": learnt.data.x,
            "y": learnt.data.y,
            "sizes": learnt.data.sizes,
            "search": np.array([learnt.value, learnt.evaluations, learnt.gradients]),
            **archive.flatten("params", learnt.params),
            **archive.flatten("inputs", learnt.inputs),
            **archive.flatten("outputs", learnt.outputs),
        }
        if learnt.sparse is not None:
            arrays |= {"inducing": learnt.sparse.inducing, "block": learnt.sparse.block}
        return arrays

    @classmethod
    def _restore_learnt(cls, header: archive.Header, arrays: archive.Arrays) -> Learnt:
        sparse = None
        if header["inference"] != "exact":
            sparse = Sparse(arrays["inducing"], header["inference"], int(arrays["block"]))
        value, evaluations, gradients = arrays["search"]
        return Learnt(
            params=archive.gather("params", Params, arrays),
            data=Data(arrays["x"], arrays["y"], tuple(arrays["sizes"].tolist())),
            sparse=sparse,
            inputs=archive.gather("inputs", Scale, arrays),
            outputs=archive.gather("outputs", Scale, arrays),
            value=value,
            evaluations=evaluations,
            gradients=gradients,
        )

    def _names_match_arrays(self) -> bool:
        one_row = np.zeros((1, len(self.input_names)))
        mean, _ = jax.eval_shape(Learnt.predict, self.learnt, one_row)
        return mean.shape[1] == len(self.output_names)


def fit_gaussian(
    inputs: Columns,
    outputs: Columns,
    key: KeyBits,
    log: bool,
    options: Options,
    progress: bool | None,
) -> GaussianModel:
    """Learn the model from checked columns. It has no notes yet."""
    data = Data.from_arrays(inputs.values, np.log(outputs.values) if log else outputs.values)
    learnt = learn_from_python(data, len(inputs.values), key, options, progress)
    return GaussianModel(
        learnt, inputs.names, outputs.names, log, options.objective, dated=inputs.dated
    )
