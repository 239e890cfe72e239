"""What every model of `fit` offers, in the data's own units and names."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from cgpjax.arrays import AnyArray, is_traced
from cgpjax.gp.data import as_matrix
from cgpjax.optim.keys import KeyOrSeed
from cgpjax.prepare import checks, screening, transform
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.scaling import Scale
from cgpjax.runtime.guards import check_process
from cgpjax.storage import archive
from cgpjax.storage.model import FittedModel

Moments = tuple[Float[AnyArray, "T m"], Float[AnyArray, "T m"]]  # the mean and the variance


class HasScales(Protocol):
    """What any kind of model learns: the scales of its inputs and of its transformed outputs."""

    @property
    def inputs(self) -> Scale: ...

    @property
    def outputs(self) -> Scale: ...


_Learnt = TypeVar("_Learnt", bound=HasScales)


@dataclass(frozen=True, eq=False, repr=False)
class Model(FittedModel, Generic[_Learnt]):
    """What `fit` returns. Print it for a summary.

    This class checks, scales and transforms what users give and get. Each kind of model is a
    subclass, which supplies the Gaussian process in between.

    Attributes:
        learnt: the parameters, data and scales, for the pure functions.
        input_names: the columns of X.
        output_names: the columns of Y.
        log: whether the GP models the logarithms of the outputs.
        objective: what the search minimised.
        notes: paragraphs that end the summary: scores, readings left out and complaints.
        dated: whether the one input is dates, as seconds since 1970.
    """

    is_dynamic: ClassVar[bool] = False

    learnt: _Learnt
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    log: bool
    objective: str
    notes: tuple[str, ...] = ()
    dated: bool = False

    @property
    @abstractmethod
    def powers(self) -> transform.Powers:
        """The power to which each output is raised before it is modelled; 0 is the logarithm."""

    def predict(self, X_new: ArrayLike, *, noise: bool = True) -> Moments:
        """Return the mean and variance of a new measurement, or without `noise` of the true value.

        They are NumPy arrays of shape (T, m). Under `jit`, `vmap` and `grad` in X_new (T, n) they
        are JAX's, and only its shape is checked.
        """
        check_process()
        mean, variance = self._transformed_moments(self._scaled_inputs(X_new), noise)
        return transform.moments(mean, variance, self.powers)

    def quantile(
        self, X_new: ArrayLike, level: float, *, noise: bool = True
    ) -> Float[np.ndarray, "T m"]:
        """Return the (T, m) values below which a share `level` falls. 0.5 gives the median."""
        check_process()
        checks.check_level(level)
        mean, variance = self._transformed_moments(self._scaled_inputs(X_new), noise)
        deviation = NormalDist().inv_cdf(level) * np.sqrt(variance)
        return transform.backward(np.asarray(mean) + deviation, self.powers)

    def sample(
        self, X_new: ArrayLike, samples: int = 1, key: KeyOrSeed = 0
    ) -> Float[np.ndarray, "samples T m"]:
        """Return (samples, T, m) joint draws of the true values."""
        check_process()
        checks.check_count("samples", samples, 1)
        draws = self._transformed_draws(self._scaled_inputs(X_new), samples, key)
        return transform.backward(draws, self.powers)

    def condition(self, X: ArrayLike, Y: ArrayLike) -> Self:
        """Return a new model that has also seen Y (T, m) at X (T, n). NaN in Y is a gap.

        Nothing is learnt again: the hyperparameters, scales and transforms stay as they are.
        """
        return self._conditioned(X, Y, keep=True)

    def _conditioned(self, X: ArrayLike, Y: ArrayLike, keep: bool) -> Self:
        check_process()
        inputs = checks.read(X, "X", self.input_names)
        outputs = checks.read(Y, "Y", self.output_names)
        has_no_logarithm = (outputs.values <= 0) & (self.powers == 0)
        outputs.require(~has_no_logarithm, "the model takes its logarithm")
        has_no_root = (outputs.values < 0) & (self.powers != 1)
        outputs.require(~has_no_root, "the model takes a root of it")
        screening.warn_of_codes(inputs)
        screening.warn_of_codes(outputs, "An output")
        inputs, outputs = checks.placed_rows(inputs, outputs)
        scaled_X = self.learnt.inputs.apply(inputs.values)
        scaled_Y = self.learnt.outputs.apply(transform.forward(outputs.values, self.powers))
        return replace(self, learnt=self._with_observations(scaled_X, scaled_Y, outputs, keep))

    def summary(self) -> str:
        """Describe the model in the data's units, and end with its scores and other notes."""
        check_process()
        return "\n\n".join([self._describe(), *self.notes])

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header = {
            "notes": self.notes,
            "dated": self.dated,
            "log": self.log,
            "objective": self.objective,
            "inference": self.inference,
        }
        return header, self._pack_learnt()

    @classmethod
    def restore(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        model = cls(
            learnt=cls._restore_learnt(header, arrays),
            input_names=tuple(header["inputs"]),
            output_names=tuple(header["outputs"]),
            log=header["log"],
            objective=header["objective"],
            notes=tuple(header.get("notes", ())),  # the first files had neither of these two
            dated=header.get("dated", False),
        )
        if not model._names_match_arrays():
            raise ValueError("its names do not match its arrays")
        return model

    def _scaled_inputs(self, X_new: ArrayLike) -> Float[AnyArray, "T n"]:
        if is_traced(X_new):
            values = as_matrix(X_new, "X_new")
            checks.require_columns(values, "X_new", self.input_names)
            return self.learnt.inputs.apply(values)
        inputs = checks.read(X_new, "X_new", self.input_names)
        inputs.require_complete()
        screening.warn_of_codes(inputs)
        return self.learnt.inputs.apply(inputs.values)

    @abstractmethod
    def _transformed_moments(self, X: Float[AnyArray, "T n"], noise: bool) -> Moments:
        """Predict the transformed outputs, which are Gaussian, at scaled inputs."""

    @abstractmethod
    def _transformed_draws(
        self, X: Float[AnyArray, "T n"], samples: int, key: KeyOrSeed
    ) -> Float[np.ndarray, "samples T m"]:
        """Draw the transformed outputs jointly at scaled inputs, without noise."""

    @abstractmethod
    def _with_observations(
        self, X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"], given: Columns, keep: bool
    ) -> _Learnt:
        """Add scaled observations to `learnt`, in place of its own unless it is to `keep` those.

        `given` is Y as the user gave it, for messages.
        """

    @abstractmethod
    def _describe(self) -> str:
        """Return the summary without the notes."""

    @abstractmethod
    def _pack_learnt(self) -> archive.Arrays:
        """Return the arrays of the model's file."""

    @classmethod
    @abstractmethod
    def _restore_learnt(cls, header: archive.Header, arrays: archive.Arrays) -> _Learnt:
        """Invert `_pack_learnt`."""

    @abstractmethod
    def _names_match_arrays(self) -> bool:
        """Check a restored model. Arrays that do not fit each other may raise an error instead."""


def on_other_data(model: Model, X: ArrayLike, Y: ArrayLike) -> Model:
    """Return a model with the same hyperparameters, which has seen only Y at X."""
    return model._conditioned(X, Y, keep=False)


def transformed_moments(model: Model, X: Float[np.ndarray, "T n"], noise: bool) -> Moments:
    """Predict the transformed outputs, which are Gaussian, at inputs that need no checks."""
    return model._transformed_moments(model.learnt.inputs.apply(X), noise)
