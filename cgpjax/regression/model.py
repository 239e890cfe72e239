"""A fitted regression model, in the data's own units and names."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from cgpjax.arrays import is_traced
from cgpjax.display import text
from cgpjax.gp import inference
from cgpjax.gp.convolved import output_gaussians
from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.optim.keys import as_key
from cgpjax.prepare import checks, screening, transform
from cgpjax.prepare.scaling import Scale
from cgpjax.regression import adding, posterior
from cgpjax.regression.search import Learnt
from cgpjax.storage import archive

_MOST_JOINT = 10_000  # values whose joint covariance is formed


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` returns. Print it for a summary.

    Attributes:
        learnt: the parameters, data and scales, for the pure functions.
        input_names: the columns of X.
        output_names: the columns of Y.
        log: whether the GP models the logarithms of the outputs.
        objective: what the search minimised.
        notes: paragraphs that end the summary: scores, readings left out and complaints.
        dated: whether the one input is dates, as seconds since 1970.
    """

    learnt: Learnt
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    log: bool
    objective: str
    notes: tuple[str, ...] = ()
    dated: bool = False

    @property
    def inference(self) -> str:
        """The word "exact" or "kalman", or the name of the sparse method."""
        return "exact" if self.learnt.sparse is None else self.learnt.sparse.method

    @property
    def powers(self) -> np.ndarray:
        """(m,) to which the outputs are raised before they are modelled; 0 is the logarithm."""
        return np.full(len(self.output_names), 1.0 - self.log)

    def predict(self, X_new: Any, *, noise: bool = True) -> tuple[Any, Any]:
        """(T, m) mean and variance of a new measurement, or without `noise` of the true value.

        They are NumPy arrays. Under `jit`, `vmap` and `grad` in X_new (T, n) they are JAX's, and
        only its shape is checked.
        """
        return transform.moments(*self._gaussian(X_new, noise), self.powers)

    def condition(self, X: Any, Y: Any) -> Self:
        """A new model that has also seen Y (T, m) at X (T, n). NaN in Y is a gap.

        Nothing is learnt again: the hyperparameters, scales and transforms stay as they are.
        """
        inputs = checks.read(X, "X", self.input_names)
        outputs = checks.read(Y, "Y", self.output_names)
        negative, zero = outputs.values < 0, outputs.values == 0
        outputs.require(~((negative | zero) & (self.powers == 0)), "the model takes its logarithm")
        outputs.require(~(negative & (self.powers != 1)), "the model takes a root of it")
        screening.warn_of_codes(inputs)
        screening.warn_of_codes(outputs, "An output")
        inputs, outputs = checks.placed_rows(inputs, outputs)
        X = self.learnt.inputs.apply(inputs.values)
        return replace(self, learnt=self._with_observations(X, outputs))

    def quantile(self, X_new: Any, level: float, *, noise: bool = True) -> np.ndarray:
        """(T, m) values below which a share `level` falls. 0.5 is the median."""
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, got {level}")
        mean, variance = self._gaussian(X_new, noise)
        return transform.backward(
            mean + NormalDist().inv_cdf(level) * np.sqrt(variance), self.powers
        )

    def sample(self, X_new: Any, samples: int = 1, key: Array | int = 0) -> np.ndarray:
        """(samples, T, m) joint draws of the true values."""
        checks.check_count("samples", samples, 1)
        X, scale = self._scaled(X_new), self.learnt.outputs
        if len(X) * len(self.output_names) > _MOST_JOINT:
            raise ValueError(f"joint draws are limited to {_MOST_JOINT} values; use fewer rows")
        draws = inference.draw(as_key(key), *inference.joint(self.posterior, X), samples)
        return transform.backward(np.asarray(draws) * scale.std + scale.centre, self.powers)

    def save(self, path: archive.Path) -> None:
        """Write the one file that `cgpjax.load` needs. A failure leaves `path` as it was."""
        params, data, sparse, inputs, outputs, *counts = self.learnt
        arrays = {"x": data.x, "y": data.y, "sizes": data.sizes, "search": np.array(counts)}
        for prefix, record in {"params": params, "inputs": inputs, "outputs": outputs}.items():
            arrays |= archive.flatten(prefix, record)
        if sparse is not None:
            arrays |= {"inducing": sparse.inducing, "block": sparse.block}
        archive.write(path, self._header() | {"kind": "regression"}, arrays)

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "Model":
        sparse = None
        if header["inference"] != "exact":
            sparse = Sparse(arrays["inducing"], header["inference"], int(arrays["block"]))
        data = Data(arrays["x"], arrays["y"], tuple(arrays["sizes"].tolist()))
        scales = [archive.gather(prefix, Scale, arrays) for prefix in ("inputs", "outputs")]
        parts = archive.gather("params", Params, arrays), data, sparse, *scales, *arrays["search"]
        learnt, names = Learnt._make(parts), (tuple(header["inputs"]), tuple(header["outputs"]))
        mean, _ = jax.eval_shape(Learnt.predict, learnt, np.zeros((1, len(names[0]))))
        if mean.shape[1] != len(names[1]):
            raise ValueError("its names do not match its arrays")
        return cls(learnt, *names, header["log"], header["objective"], *cls._later_fields(header))

    def summary(self) -> str:
        """Noise, correlations and length scales, in the data's units."""
        params, data, sparse, inputs, outputs, _, evaluations, gradients = self.learnt
        amplitude, rate = output_gaussians(params)
        covariance, names = amplitude.sum(axis=-1), self.output_names
        signal, noise = np.sqrt(np.diagonal(covariance)), np.sqrt(params.noise)
        correlation = np.round(covariance / np.outer(signal, signal), 2) + 0.0
        levels = zip(data.sizes, signal * outputs.std, noise * outputs.std, strict=True)
        levels_table = text.table(
            ["output", "values", "signal std", "noise std", *(f"corr. {name}" for name in names)],
            [
                [name, *row, *correlation[d]]
                for d, (name, row) in enumerate(zip(names, levels, strict=True))
            ],
        )
        shares = np.einsum("ddc->dc", amplitude) / signal[:, None] ** 2
        lengths = np.einsum("ddck->dck", 2 * rate) ** -0.5 * inputs.std
        lengths_table = text.table(
            ["output", "share of variance", *(f"length in {name}" for name in self.input_names)],
            [
                [
                    name,
                    f"{shares[d, term]:.0%}",
                    *map(text.duration if self.dated else text.number, lengths[d, term]),
                ]
                for d, name in enumerate(names)
                for term in np.argsort(-shares[d])
                if shares[d, term] >= 0.02
            ],
        )
        how = "exact inference"
        if sparse is not None:
            how = f"sparse inference ({sparse.method}, {sparse.inducing.shape[-2]} inducing points)"
        head = (
            f"Convolved GP of {'the logarithms of ' * self.log}{len(data.y)} values, with {how}.\n"
            f"Learnt by {self.objective} in {evaluations:.0f} evaluations, {gradients:.0f} with "
            f"gradients."
        )
        return "\n\n".join([head, levels_table, lengths_table, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    @cached_property
    def posterior(self) -> Any:
        return posterior.condition(*self.learnt[:3])

    def _header(self) -> dict[str, Any]:
        header: dict[str, Any] = {"inputs": self.input_names, "outputs": self.output_names}
        header |= {"notes": self.notes, "dated": self.dated}
        return header | {"log": self.log, "objective": self.objective, "inference": self.inference}

    @staticmethod
    def _later_fields(header: dict[str, Any]) -> tuple[tuple[str, ...], bool]:
        """The first files had none of these."""
        return tuple(header.get("notes", ())), header.get("dated", False)

    def _scaled(self, X_new: Any) -> Any:
        if is_traced(X_new):
            values = as_matrix(X_new, "X_new")
            checks.require_columns(values, "X_new", self.input_names)
            return self.learnt.inputs.apply(values)
        X = checks.read(X_new, "X_new", self.input_names)
        X.require_complete()
        screening.warn_of_codes(X)
        return self.learnt.inputs.apply(X.values)

    def _gaussian(self, X_new: Any, noise: bool) -> tuple[Any, Any]:
        """Mean and variance on the scale where the model is Gaussian."""
        X, scale = self._scaled(X_new), self.learnt.outputs
        if is_traced(X):
            mean, variance = inference.marginals(self.posterior, X)
        else:
            mean, variance = moments = posterior.marginals(self.posterior, X)
            checks.require_finite(moments, "the prediction")
        variance = variance + noise * self.learnt.params.noise[None]
        return scale.undo(mean), variance * scale.std[None] ** 2

    def _with_observations(self, X: np.ndarray, outputs: checks.Columns) -> Any:
        """What `learnt` becomes. X is scaled, and the outputs are as the user gave them."""
        Y = self.learnt.outputs.apply(transform.forward(outputs.values, self.powers))
        return adding.with_observations(self.learnt, X, Y)
