"""The command `fill`. What needs JAX is imported late, as in the other commands."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import cgpjax
from cgpjax.cli.arguments import FILLING, FITTING
from cgpjax.cli.shared import given, load_for, note, read
from cgpjax.cli.targets import check_targets
from cgpjax.files import format_csv
from cgpjax.timeline.selection import Selection
from cgpjax.timeline.sensors import find_sensors

if TYPE_CHECKING:
    from cgpjax.filling.model import FillModel
    from cgpjax.filling.table import Filled

# The options that only a record in time can have.
_IN_TIME = (
    *("ahead", *FILLING, "save", "load"),
    *("quantiles", "surprise", "plot_drivers", "totals", "means"),
)


def fill(arguments: Namespace) -> None:
    check_targets(arguments.file, arguments.save, arguments.plot, arguments.plot_drivers)
    table = read(arguments)
    inputs, outputs = arguments.inputs, arguments.outputs
    model = load_for(arguments.load, "fill --load") if arguments.load else None
    if model is not None:
        if outputs:
            raise ValueError("a model fills the columns that it has learnt, so leave --outputs out")
        outputs = model.output_names
    chosen = find_sensors(
        table, inputs, outputs, arguments.by, arguments.sensors_only, learnt=model is not None
    )
    note(*chosen.notes)
    _check_options(arguments, chosen)
    from cgpjax.filling.columns import period_columns, to_columns

    filled = _fill(arguments, chosen, model)
    note("\n\n".join([filled.model.summary(), *filled.notes]))
    if arguments.save:
        filled.model.save(arguments.save)
        note(f"Wrote {arguments.save}.")
    if arguments.plot:
        from cgpjax.filling.figure import plot

        plot(filled, arguments.plot)

    extras = {}
    if isinstance(filled.model, cgpjax.FillModel):
        model = filled.model
        if arguments.plot_drivers:
            model.plot_drivers(arguments.plot_drivers)
        if period := arguments.totals or arguments.means:
            by_period = model.totals if arguments.totals else model.means
            sys.stdout.write(format_csv(period_columns(by_period(period, key=arguments.key))))
            return
        extras = {f"q{level:g}": model.quantile(level) for level in arguments.quantiles or ()}
        if arguments.surprise:
            extras["surprise"] = model.surprise()
    sys.stdout.write(format_csv(to_columns(filled, _are_all_named(arguments), extras)))


def _are_all_named(arguments: Namespace) -> bool:
    return bool(arguments.inputs and arguments.outputs)


def _check_options(arguments: Namespace, chosen: Selection) -> None:
    used = [name for name in _IN_TIME if getattr(arguments, name)]
    if used and len(chosen.inputs) > 1:
        option = "--kind" if used[0] == "kinds" else f"--{used[0].replace('_', '-')}"
        raise ValueError(f"{option} needs one input, the time, and there are {len(chosen.inputs)}")
    if (arguments.totals or arguments.means) and (arguments.quantiles or arguments.surprise):
        raise ValueError(
            "--totals and --means replace the record, to which --quantiles and --surprise add; "
            "run twice, with --save and then --load"
        )


def _fill(arguments: Namespace, chosen: Selection, model: FillModel | None) -> Filled:
    from cgpjax.filling.table import fill_by_regression, fill_table

    options = given(arguments, (*FITTING, "require_time"))
    if len(chosen.inputs) > 1:
        return fill_by_regression(chosen, **options)
    options |= given(arguments, FILLING)
    options |= {name: dict(options[name]) for name in ("kinds", "limits") if name in options}
    restore = arguments.restore
    if restore is None and _are_all_named(arguments):
        restore = False
    return fill_table(
        chosen,
        ahead=arguments.ahead,
        restore=restore,
        model=model,
        zone=arguments.zone,
        for_later=bool(arguments.save or arguments.surprise or arguments.plot_drivers),
        **options,
    )
