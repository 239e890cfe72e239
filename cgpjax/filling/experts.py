"""Choosing which experts a record gets, and learning them on all cores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.display.progress import bar
from cgpjax.drivers.cases import Cases, Estimate
from cgpjax.drivers.effort import LIGHT, MEDIUM, Effort, affordable
from cgpjax.drivers.expert import Expert, learn_expert
from cgpjax.drivers.features import Design, most_related
from cgpjax.filling.forecast import Horizons
from cgpjax.filling.predictor import informed
from cgpjax.optim.keys import KeyBits
from cgpjax.prepare.scaling import Scale, varies
from cgpjax.runtime.threads import map_cores, one_blas_thread

_LEAST_READINGS, _LEAST_SCORED = 60, 10
_NEARLY_ALWAYS, _OFTEN = 0.9, 0.25  # share of a sensor's gaps in which an input is measured
_MAIN_SHARE = 0.2  # of the most gaps that any sensor has
_INFORMS = 0.8  # of the linear half's MSE


class ExpertPlan(NamedTuple):
    sensor: int
    number: int  # among that sensor's experts
    candidates: Int[np.ndarray, "inputs"]
    power: float
    effort: Effort


class LearntExperts(NamedTuple):
    """One channel's experts, and their estimates in the record and its folds."""

    experts: list[Expert]
    estimates: list[Estimate]
    informs_others: bool


def plan_experts(
    cases: Cases, powers: Float[np.ndarray, "m"], horizons: Horizons, for_later: bool
) -> list[ExpertPlan]:
    """Plan for the sensors that have gaps, or for all if the model may fill `later` records."""
    seen = ~np.isnan(cases.readings[0])
    rows, gaps = len(seen), np.sum(~seen, axis=0)
    is_varying = varies(cases.readings[0])
    is_learnable = is_varying & (seen.sum(axis=0) >= _LEAST_READINGS)
    is_learnable &= cases.scored.sum(axis=(0, 1)) >= _LEAST_SCORED
    is_main = (gaps >= _MAIN_SHARE * gaps[is_learnable].max(initial=0)) | (horizons > 0)

    plans = []
    for d in np.flatnonzero(is_learnable & ((gaps > 0) | for_later)):
        others = is_varying & (np.arange(len(gaps)) != d)
        sure, likely = _inputs(seen, d, horizons)
        sure, likely = np.flatnonzero(sure & others), np.flatnonzero(likely & others)
        kinds = [(likely, 1.0)]
        if len(likely):  # with nothing to tell the two apart, the first has the calendar alone
            kinds.insert(0, (sure if len(sure) < len(likely) else sure[:0], 1.0))
        if powers[d] < 1 and is_main[d]:
            kinds.append((likely, 0.5))
        plans += [ExpertPlan(d, number, *kind, LIGHT) for number, kind in enumerate(kinds)]

    main = [plan for plan in plans if is_main[plan.sensor]]
    light = sum(gaps[plan.sensor] > 0 for plan in plans if not is_main[plan.sensor])
    effort = affordable(rows, len(main), light)
    efforts = {True: effort, False: min(effort, MEDIUM)}  # the calendar alone needs less
    return [
        plan._replace(effort=efforts[len(plan.candidates) > 0]) if is_main[plan.sensor] else plan
        for plan in plans
    ]


def learn_experts(
    cases: Cases,
    linear: Estimate,
    scale: Scale,
    plans: list[ExpertPlan],
    key: KeyBits,
    progress: bool | None,
) -> dict[int, LearntExperts]:
    """Learn each sensor's first expert, and then the others, to which the first may be inputs."""
    firsts = [plan for plan in plans if plan.number == 0]
    others = [plan for plan in plans if plan.number > 0]
    with one_blas_thread(), bar(len(plans), "fill (experts)", progress if plans else False) as shown:
        learnt = {}
        for plan, (expert, estimate) in zip(firsts, _learn(cases, firsts, key, shown.update), strict=True):
            d = plan.sensor
            informs = _should_inform(cases, d, estimate, linear.of_sensor(d))
            learnt[d] = LearntExperts([expert], [estimate], informs)
        better = {d: own.estimates[0] for d, own in learnt.items() if own.informs_others}
        found = _learn(informed(cases, scale, better), others, key, shown.update)
    for plan, (expert, estimate) in zip(others, found, strict=True):
        learnt[plan.sensor].experts.append(expert)
        learnt[plan.sensor].estimates.append(estimate)
    return learnt


def _inputs(
    seen: Bool[np.ndarray, "T m"], d: int, horizons: Horizons
) -> tuple[Bool[np.ndarray, "m"], Bool[np.ndarray, "m"]]:
    """Flag the channels that are nearly always measured in the gaps of d, and those that often are.

    Rows with no reading at all say nothing of that, unless they are to be forecast.
    """
    rows = ~seen[:, d] & seen.any(axis=1)
    share = seen[rows].mean(axis=0) if rows.any() else np.ones(len(horizons))
    sure, likely = share >= _NEARLY_ALWAYS, share >= _OFTEN
    if horizons[d]:
        sure &= horizons < (1 - _NEARLY_ALWAYS) * horizons[d]
    return sure, likely


def _learn(
    cases: Cases, plans: list[ExpertPlan], key: KeyBits, on_done: Callable[[], object]
) -> list[tuple[Expert, Estimate]]:
    def learn_one(plan: ExpertPlan) -> tuple[Expert, Estimate]:
        inputs = most_related(cases, plan.sensor, plan.candidates, plan.effort.inputs)
        design = Design.of(inputs, len(cases.times))
        random = np.random.default_rng([*key, plan.sensor, plan.number])
        return learn_expert(cases, plan.sensor, design, plan.power, plan.effort, random)

    return map_cores(learn_one, plans, on_done)


def _should_inform(cases: Cases, d: int, expert: Estimate, linear: Estimate) -> bool:
    y, cells = cases.readings[0, :, d], cases.scored[..., d]
    own, rival = (np.mean((found.mean - y)[cells] ** 2) for found in (expert, linear))
    return bool(np.isnan(y).any() and own < _INFORMS * rival)
