"""A figure of what drives each sensor."""

import os

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes

from cgpjax.display import drawing
from cgpjax.drivers import calendar
from cgpjax.filling.kinds.channels import channel_names
from cgpjax.filling.predictor import Predictor
from cgpjax.filling.record import Record
from cgpjax.filling.summary import Drivers
from cgpjax.times.dates import DAY, wall_clock

_MOST_SENSORS, _MOST_DRIVERS, _MOST_POINTS = 8, 6, 3000
_BINS = 24
_EARLIER_ROWS = 24  # over which a sensor's past is averaged in the figure


def plot(
    predictor: Predictor, record: Record, drivers: Drivers, path: str | os.PathLike[str]
) -> None:
    """Draw the sensors that have the most gaps."""
    if not drivers:
        raise ValueError(
            "no drivers were learnt: the record is too short, or the nonlinear half is turned off"
        )
    channels = pd.DataFrame(record.channels, columns=channel_names(predictor.quantities))
    names = channels[list(drivers)].count().nsmallest(_MOST_SENSORS).index
    values = _driver_values(predictor, record, channels)
    figure, axes = drawing.panels(len(names), 2, height=2.2, width=5)
    for name, (bars, response) in zip(names, axes, strict=True):
        leading = list(drivers[name])[:_MOST_DRIVERS]
        shares = [100 * drivers[name][driver] for driver in leading]
        bars.barh(list(map(drawing.literal, leading)), shares, color=drawing.COLOURS[0])
        bars.invert_yaxis()
        bars.set_title(drawing.literal(name), loc="left")
        label, x = values[leading[0]]
        _draw_response(response, x, channels[name].to_numpy())
        response.set(xlabel=drawing.literal(label), ylabel=drawing.literal(name))
    axes[-1, 0].set_xlabel("Share of the variance that needs this driver (%)")
    figure.legend(*axes[0, 1].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    drawing.save(figure, path)


def _driver_values(
    predictor: Predictor, record: Record, channels: pd.DataFrame
) -> dict[str, tuple[str, Float[np.ndarray, "T"]]]:
    """Return a label and one number a row for each driver."""
    clock = wall_clock(record.times)
    values = {
        calendar.TIME_OF_DAY: ("Hour of the day", clock % DAY / 3600),
        calendar.WEEKDAY: ("Day of the week, from Monday at 0", calendar.weekdays(clock)),
        calendar.SEASON: ("Day of the year", clock % calendar.YEAR / DAY),
        calendar.TREND: ("Steps from the first row", predictor.timing.steps(record)),
    }
    for name, switch in zip(predictor.timing.switches, record.switches.T, strict=True):
        values[repr(name)] = name, switch
    for name, readings in channels.items():
        values[repr(name)] = name, readings.to_numpy()
        earlier = readings.ewm(_EARLIER_ROWS).mean().to_numpy()
        values[f"earlier {name!r}"] = f"{name}, smoothed over {_EARLIER_ROWS} rows", earlier
    return values


def _draw_response(panel: Axes, x: Float[np.ndarray, "T"], y: Float[np.ndarray, "T"]) -> None:
    pairs = pd.DataFrame({"x": x, "y": y}).dropna()
    shown = pairs.sample(min(len(pairs), _MOST_POINTS), random_state=0)
    panel.plot(shown.x, shown.y, ".", color="black", markersize=2, alpha=0.3, label="Measured")
    means = pairs.groupby(np.floor(pairs.x.rank() * _BINS / (len(pairs) + 1))).mean()
    panel.plot(means.x, means.y, color=drawing.COLOURS[1], linewidth=2, label="Mean")
