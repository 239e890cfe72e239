"""A fill model in words: what its columns are, and what drives each sensor."""

import numpy as np

from cgpjax.display import text
from cgpjax.drivers.cases import Cases
from cgpjax.filling.bands import HiddenCells
from cgpjax.filling.experts import LearntExperts
from cgpjax.filling.kinds.channels import ANGLE, TOTAL, Quantity
from cgpjax.filling.sensor import Sensor

Drivers = dict[str, dict[str, float]]  # for each sensor, the importance of each of its drivers
_LEAST_LISTED, _MOST_LISTED = 0.01, 4
_MOST_COLUMNS = 12


def describe_quantities(quantities: tuple[Quantity, ...]) -> list[str]:
    found = [f"{own.name!r} {phrase}" for own in quantities if (phrase := _phrase(own))]
    if not found:
        return []
    listed = text.listing(found, _MOST_COLUMNS, "; ")
    return [f"Columns: {listed} (--kind and --limits, or `kinds` and `limits`, change that)."]


def find_drivers(cases: Cases, names: tuple[str, ...], learnt: dict[int, LearntExperts]) -> Drivers:
    """Take each sensor's drivers from its best expert, with the most important first."""
    drivers = {}
    for d, own in learnt.items():
        y, cells = cases.readings[0, :, d], cases.scored[..., d]
        errors = [np.mean((estimate.mean - y)[cells] ** 2) for estimate in own.estimates]
        expert = own.experts[np.argmin(errors)]
        inputs = [repr(names[j]) for j in expert.design.sensors]
        labels = [*cases.known, *inputs, *(f"earlier {name}" for name in inputs)]
        ranked = np.argsort(-expert.importance, kind="stable")
        drivers[names[d]] = {labels[k]: float(expert.importance[k]) for k in ranked}
    return drivers


def describe_blends(
    names: tuple[str, ...], sensors: list[Sensor], hidden: list[HiddenCells], drivers: Drivers
) -> list[str]:
    rows = []
    for name, sensor, own in zip(names, sensors, hidden, strict=True):
        if name not in drivers:
            continue
        weight = 1 - sensor.gate.weights(own.found.unexplained)[0].mean()
        fills = sensor.mean(own.found, own.limits), own.found.mean[0].clip(*own.limits)
        blended, linear = (np.linalg.norm(fill - own.measured) for fill in fills)
        ratio = blended / linear if linear else 1
        rows.append([name, f"{weight:.0%}", f"{ratio:.2f}", _leading(drivers[name])])
    if not rows:
        return []
    header = ["output", "nonlinear weight", "RMSE over linear", "drivers (share of its variance)"]
    heading = "Nonlinear GPs of the calendar and the other sensors, blended with that linear model"
    return [f"{heading}:\n\n{text.table(header, rows)}"]


def _leading(importances: dict[str, float]) -> str:
    listed = [f"{name} {share:.0%}" for name, share in importances.items() if share >= _LEAST_LISTED]
    return ", ".join(listed[:_MOST_LISTED]) or "none found"


def _phrase(quantity: Quantity) -> str | None:
    low, high = f"{quantity.low:g}", f"{quantity.high:g}"
    if quantity.kind == ANGLE:
        return f"is an angle from {low} to {high}"
    if quantity.kind == TOTAL:
        return "is a running total"
    phrases = {
        (True, True): f"stays from {low} to {high}",
        (True, False): f"stays at or above {low}",
        (False, True): f"stays at or below {high}",
    }
    return phrases.get((bool(np.isfinite(quantity.low)), bool(np.isfinite(quantity.high))))
