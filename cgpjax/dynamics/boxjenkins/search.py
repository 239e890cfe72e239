"""The Box-Jenkins candidate, whose estimates stay unbiased when a controller sets the inputs."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.signal import lfilter

from cgpjax.dynamics import excitation
from cgpjax.dynamics.autoregression import Autoregression
from cgpjax.dynamics.boxjenkins import coupling
from cgpjax.dynamics.boxjenkins.errors import Prediction, Regressand, minimise, predict
from cgpjax.dynamics.boxjenkins.orders import STEPS, Restrictions, choose_orders, with_more_inputs
from cgpjax.dynamics.boxjenkins.polynomials import Polynomials
from cgpjax.dynamics.boxjenkins.realisation import BoxJenkins, realise
from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.contest import Contender
from cgpjax.dynamics.folds import HeldBackRun
from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.heldback import simulate_fold
from cgpjax.dynamics.statespace.problem import WorkBudget

NAME = "Box-Jenkins"
_SEARCH_ROWS = 3000  # on which the orders are chosen
_FINAL_ROWS = 12_000
# In about seconds of one core. A plant that uses them up is not of low order.
_WORK = 5.0
_RIVAL_WORK = 1.5  # for a stable model, if the best one is not
_LEAST_ROWS = 30  # of each output for each input, on every fold
_MOST_PATHS = 36  # inputs times outputs
_NOISE_TERMS = 100  # of the autoregression that stands for an unstable plant's noise model
# An unstable model cannot run freely, so it must beat the best stable one by much, in log MSE.
_INSTABILITY_GAIN = 0.3


class BoxJenkinsSearch(Contender):
    title = NAME
    choices = ("transfer-function", "linear")
    member = BoxJenkins

    @classmethod
    def suits(cls, known: Knowledge) -> bool:
        return True

    def candidates(self) -> Iterator[Candidate]:
        plant = self.contest.plant
        if obstacle := self._obstacle():
            self.contest.notes.append(f"{obstacle} for a Box-Jenkins model.")
            return
        models = self._choose_all(self._outputs(plant.record.excerpt(_SEARCH_ROWS)))
        final_data = self._outputs(plant.record.excerpt(_FINAL_ROWS), models)
        fits = self._refit(models, final_data)
        models = [fit.model for fit in fits]
        member = realise(fits, final_data, plant.limits)

        is_unstable = any(model.is_unstable for model in models)
        yield Candidate(
            name=NAME,
            run=self._one_step_predictions(models) if is_unstable else self._held_back_run(models),
            finish=lambda: (stack([member]), np.ones(1)),
            parsimonious=True,
            unstable_noise=_noise_model(fits, final_data) if is_unstable else None,
        )

    def _obstacle(self) -> str | None:
        folds = self.contest.folds
        p, m = folds.record.u.shape[1], folds.record.y.shape[1]
        if p * m > _MOST_PATHS:
            return "There are too many inputs and outputs"
        for held in folds.held:
            outputs = self._outputs(folds.record.part(~held))
            if min(data.used.sum() for data in outputs) < _LEAST_ROWS * p:
                return "There are too few rows without gaps"
        return None

    def _outputs(self, record: Record, models: Sequence[Polynomials] = ()) -> list[Regressand]:
        """Return each output's data, with any further inputs that these models take."""
        limits = self.contest.plant.limits
        data = [Regressand.of(record, d, limits) for d in range(record.y.shape[1])]
        return coupling.complete(models, data) if models else data

    def _choose_all(self, data: Sequence[Regressand]) -> list[Polynomials]:
        """Choose each output's orders. Only under feedback do coupled disturbances bias them."""
        budgets = [WorkBudget(_WORK / max(len(data), 2)) for _ in data]
        fits = [self._choose(d, own, budgets[d]) for d, own in enumerate(data)]
        for d, own in enumerate(data):
            if self.contest.plant.feedback.is_found and coupling.is_coupled(fits, d):
                model = fits[d].model
                restrictions = self._restrictions(d)._replace(unstable=model.is_unstable)
                coupled = coupling.with_innovations(fits, d, own)
                fits[d] = with_more_inputs(model, coupled, restrictions, budgets[d])
        return [fit.model for fit in fits]

    def _choose(self, d: int, data: Regressand, budget: WorkBudget) -> Prediction:
        """A model is unstable only if no stable one comes near it."""
        restrictions = self._restrictions(d)
        best = choose_orders(data, restrictions, budget)
        if best.model.is_unstable and restrictions.unstable is None:
            stable = choose_orders(
                data, restrictions._replace(unstable=False), WorkBudget(_RIVAL_WORK)
            )
            if stable.deviance < best.deviance + _INSTABILITY_GAIN * data.used.sum():
                return stable
        return best

    def _restrictions(self, d: int) -> Restrictions:
        plant = self.contest.plant
        restrictions = Restrictions.of(plant.known, d, plant.channels.delays)
        # A few sines fit an integrator as well as anything, and it would be the worst guess.
        if restrictions.integrator is None and excitation.has_few_frequencies(plant.record).all():
            return restrictions._replace(integrator=False)
        return restrictions

    def _refit(self, models: Sequence[Polynomials], data: Sequence[Regressand]) -> list[Prediction]:
        return [
            minimise(predict(model, own), own, STEPS, stable=not model.is_unstable)
            for model, own in zip(models, data, strict=True)
        ]

    def _held_back_run(self, models: Sequence[Polynomials]) -> HeldBackRun:
        folds = self.contest.folds
        run = np.zeros(folds.record.y.shape)
        for fold, held in enumerate(folds.held):
            data = self._outputs(folds.record.part(~held), models)
            member = realise(self._refit(models, data), data, self.contest.plant.limits)
            run[folds.free[fold]] = simulate_fold(member, folds, fold)
        return run

    def _one_step_predictions(self, models: Sequence[Polynomials]) -> HeldBackRun:
        folds = self.contest.folds
        every_row = self._outputs(folds.record, models)
        run = np.zeros(folds.record.y.shape)
        for held, free in zip(folds.held, folds.free, strict=True):
            fits = self._refit(models, self._outputs(folds.record.part(~held), models))
            for d, (fit, data) in enumerate(zip(fits, every_row, strict=True)):
                run[free, d] = (data.y - predict(fit.model, data).errors)[free]
        return run


def _noise_model(fits: Sequence[Prediction], data: Sequence[Regressand]) -> Autoregression:
    """Expand each output's noise model C / (A D) as a long autoregression."""
    impulse = np.eye(_NOISE_TERMS + 1)[0]
    inverses = [
        lfilter(np.convolve(fit.model.A, fit.model.D), fit.model.C, impulse) for fit in fits
    ]
    variances = [np.mean(fit.errors[own.used] ** 2) for fit, own in zip(fits, data, strict=True)]
    return Autoregression(-np.transpose(inverses)[1:], np.array(variances) + 1e-16)
