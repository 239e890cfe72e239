"""A fill model in words: what its columns are, and what drives each sensor."""

import numpy as np

from cgpjax.display import text
from cgpjax.drivers.cases import Cases
from cgpjax.filling.choose import Choice
from cgpjax.filling.kinds.channels import ANGLE, TOTAL, Quantity

Drivers = dict[str, dict[str, float]]  # for each sensor, the importance of each of its drivers
_LEAST_LISTED, _MOST_LISTED = 0.01, 4
_MOST_COLUMNS = 12


def describe_quantities(quantities: tuple[Quantity, ...]) -> list[str]:
    found = [f"{own.name!r} {phrase}" for own in quantities if (phrase := _phrase(own))]
    if not found:
        return []
    listed = text.listing(found, _MOST_COLUMNS, "; ")
    return [f"Columns: {listed} (--kind and --limits, or `kinds` and `limits`, change that)."]


def find_drivers(cases: Cases, names: tuple[str, ...], choices: list[Choice]) -> Drivers:
    """Take each sensor's drivers from its best expert, with the most important first.

    Drivers that interact or overlap would sum to more than the whole, and are then scaled to it.
    """
    drivers = {}
    for d, choice in enumerate(choices):
        if choice.tried is None:
            continue
        y, cells = cases.readings[0, :, d], cases.scored[..., d]
        errors = [estimate.mse(y, cells) for estimate in choice.tried.estimates]
        expert = choice.tried.experts[np.argmin(errors)]
        inputs = [repr(names[j]) for j in expert.design.sensors]
        labels = [*cases.known, *inputs, *(f"earlier {name}" for name in inputs)]
        shares = expert.importance / max(expert.importance.sum(), 1)
        drivers[names[d]] = {labels[k]: float(shares[k]) for k in np.argsort(-shares)}
    return drivers


def describe_blends(names: tuple[str, ...], choices: list[Choice], drivers: Drivers) -> list[str]:
    rows = []
    for name, choice in zip(names, choices, strict=True):
        if name in drivers:
            weight = 1 - choice.sensor.gate.weights(choice.hidden.found.unexplained)[0].mean()
            rows.append(
                [name, f"{weight:.0%}", f"{choice.rmse_ratio:.2f}", _leading(drivers[name])]
            )
    if not rows:
        return []
    header = ["output", "nonlinear weight", "RMSE over linear", "drivers (share of its variance)"]
    heading = "Nonlinear GPs of the calendar and the other sensors, blended with that linear model"
    return [f"{heading}:\n\n{text.table(header, rows)}"]


def _leading(importances: dict[str, float]) -> str:
    listed = [
        f"{name} {share:.0%}" for name, share in importances.items() if share >= _LEAST_LISTED
    ]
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
