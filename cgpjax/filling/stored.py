"""A fill model's entries in its file. A file holds only finite numbers, so gaps are flagged."""

import datetime
from contextlib import suppress

import numpy as np
import pandas as pd

from cgpjax.drivers.calendar import Calendar
from cgpjax.drivers.expert import Expert
from cgpjax.drivers.features import Design
from cgpjax.drivers.regime import Regime
from cgpjax.drivers.regression import Basis
from cgpjax.filling.blend import Gate
from cgpjax.filling.kinds.channels import Quantity, channel_names
from cgpjax.filling.predictor import Dependence, Predictor
from cgpjax.filling.record import Record, Timing
from cgpjax.filling.sensor import Sensor
from cgpjax.gp.matern import MaternSum
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.gaussian import GaussianModel
from cgpjax.series.model import SeriesModel
from cgpjax.storage.archive import Arrays, Header, flatten, gather

_LINEAR = {model.kind: model for model in (GaussianModel, SeriesModel)}
_EXPERT_PARTS = {"design": Design, "target": Scale, "features": Scale, "regime": Regime}
_SENSOR_ARRAYS = "correction", "band"
_EXPERT_ARRAYS = "power", "extremes", "weights", "variances", "importance"


def pack(predictor: Predictor, record: Record) -> tuple[Header, Arrays]:
    linear = predictor.linear
    linear_header, linear_arrays = linear.pack()
    names = {"kind": linear.kind, "inputs": linear.input_names, "outputs": linear.output_names}
    times_header, times = _pack_times(record.times)
    header = {
        "linear": linear_header | names,
        "columns": [_pack_quantity(quantity) for quantity in predictor.quantities],
        "timing": predictor.timing._asdict() | {"calendar": predictor.timing.calendar._asdict()},
        "sensors": [_sensor_header(sensor) for sensor in predictor.sensors],
        "times": times_header,
        "history": record.history,
    }
    arrays = {f"linear.{name}": values for name, values in linear_arrays.items()}
    arrays |= flatten("scale", predictor.scale) | flatten("dependence", predictor.dependence)
    arrays |= {"times": times, "switches": record.switches, "too_long": record.too_long}
    for name, values in ("readings", record.readings), ("channels", record.channels):
        arrays |= {name: np.nan_to_num(values), f"{name}.seen": ~np.isnan(values)}
    for d, sensor in enumerate(predictor.sensors):
        arrays |= flatten(f"{d}.gate", sensor.gate)
        arrays |= {f"{d}.{name}": getattr(sensor, name) for name in _SENSOR_ARRAYS}
        for number, expert in enumerate(sensor.experts):
            arrays |= _pack_expert(f"{d}.{number}", expert)
    return header, arrays


def restore(header: Header, arrays: Arrays) -> tuple[Predictor, Record]:
    linear_arrays = {
        name.removeprefix("linear."): values
        for name, values in arrays.items()
        if name.startswith("linear.")
    }
    timing, calendar = header["timing"], header["timing"]["calendar"]
    predictor = Predictor(
        quantities=tuple(map(_restore_quantity, header["columns"])),
        timing=Timing(
            timing["start"],
            timing["step"],
            Calendar(tuple(calendar["parts"]), calendar["first"], calendar["last"]),
            tuple(timing["switches"]),
        ),
        scale=gather("scale", Scale, arrays),
        linear=_LINEAR[header["linear"]["kind"]].restore(header["linear"], linear_arrays),
        sensors=tuple(_restore_sensor(d, own, arrays) for d, own in enumerate(header["sensors"])),
        dependence=gather("dependence", Dependence, arrays),
    )
    readings, channels = (
        np.where(arrays[f"{name}.seen"], arrays[name], np.nan) for name in ("readings", "channels")
    )
    times = _restore_times(header["times"], arrays["times"])
    record = Record(
        times, readings, channels, arrays["switches"], arrays["too_long"], header["history"]
    )
    _check_shapes(predictor, record)
    return predictor, record


def _check_shapes(predictor: Predictor, record: Record) -> None:
    rows, columns, channels = len(record.times), len(predictor.quantities), len(predictor.sensors)
    widths = columns, channels, len(predictor.timing.switches), columns
    shapes = [np.shape(values) for values in record.tables]
    has_names = channel_names(predictor.quantities) == predictor.linear.output_names
    if not has_names or shapes != [(rows, width) for width in widths]:
        raise ValueError("its names do not match its arrays")


def _pack_quantity(quantity: Quantity) -> Header:
    """JSON has no infinity, so an absent limit is left out."""
    return {name: own for name, own in quantity._asdict().items() if own not in (-np.inf, np.inf)}


def _restore_quantity(fields: Header) -> Quantity:
    defaults: Header = {"low": -np.inf, "high": np.inf}
    return Quantity(**defaults | fields)


def _sensor_header(sensor: Sensor) -> Header:
    return {
        "experts": len(sensor.experts),
        "usual_log_std": float(sensor.usual_log_std),
        "power": float(sensor.power),
        "rests": sensor.rests,
        "informs_others": sensor.informs_others,
    }


def _restore_sensor(d: int, fields: Header, arrays: Arrays) -> Sensor:
    experts = tuple(_restore_expert(f"{d}.{number}", arrays) for number in range(fields["experts"]))
    gate = gather(f"{d}.gate", Gate, arrays)
    own_arrays = {name: arrays[f"{d}.{name}"] for name in _SENSOR_ARRAYS}
    return Sensor(**fields | own_arrays)._replace(experts=experts, gate=gate)


def _pack_expert(prefix: str, expert: Expert) -> Arrays:
    arrays = {f"{prefix}.{name}": getattr(expert, name) for name in _EXPERT_ARRAYS}
    for name in _EXPERT_PARTS:
        arrays |= flatten(f"{prefix}.{name}", getattr(expert, name))
    kernel, inducing = expert.basis
    return arrays | flatten(f"{prefix}.kernel", kernel) | {f"{prefix}.inducing": inducing}


def _restore_expert(prefix: str, arrays: Arrays) -> Expert:
    fields: Arrays = {name: arrays[f"{prefix}.{name}"] for name in _EXPERT_ARRAYS}
    for name, kind in _EXPERT_PARTS.items():
        fields[name] = gather(f"{prefix}.{name}", kind, arrays)
    basis = Basis(gather(f"{prefix}.kernel", MaternSum, arrays), arrays[f"{prefix}.inducing"])
    return Expert(basis=basis, **fields)


def _pack_times(times: pd.Index) -> tuple[Header, np.ndarray]:
    """Dates with a zone are kept in UTC, with the zone's name and its last offset in seconds."""
    header: Header = {"name": times.name}
    if getattr(times, "tz", None):
        header |= {"zone": str(times.tz), "offset": times[-1].utcoffset().total_seconds()}
        times = times.tz_convert(None)
    return header, np.asarray(times)


def _restore_times(header: Header, values: np.ndarray) -> pd.Index:
    times = pd.Index(values, name=header["name"])
    if "zone" not in header:
        return times
    with suppress(KeyError, ValueError):  # not every zone has a name that pandas knows
        return times.tz_localize("UTC").tz_convert(header["zone"])
    offset = datetime.timezone(datetime.timedelta(seconds=header["offset"]))
    return times.tz_localize("UTC").tz_convert(offset)
