"""A dynamic model's parts as the header and the arrays of a file, and back."""

from typing import Any

from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.experiments import Channels
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.simulate import Narx
from cgpjax.dynamics.outcome import Entry, Outcome
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.system import System
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.prepare.scaling import Scale
from cgpjax.storage.archive import flatten, gather

_NARX = ("linear", "view", "anchors", "alpha", "limits")
Parts = tuple[Channels, Ensemble, Bands, Outcome]


def pack(
    channels: Channels, ensemble: Ensemble, bands: Bands, outcome: Outcome
) -> tuple[dict[str, Any], dict[str, Any]]:
    header, arrays = pack_channels(channels)
    header |= {"delays": channels.delays}
    header |= {"outcome": outcome._asdict(), "groups": []}
    arrays |= {"shares": ensemble.shares, "tolerance": ensemble.tolerance} | flatten("bands", bands)
    for place, group in enumerate(ensemble.groups):
        if isinstance(group, Narx):
            header["groups"].append({"kind": "narx", "lags": group.lags._asdict()})
            own = pack_narx(group)
        else:
            header["groups"].append({"kind": "state-space"})
            own = group._asdict()
            own |= flatten("system", own.pop("system"))
        arrays |= {f"{place}.{name}": value for name, value in own.items()}
    return header, arrays


def unpack(header: dict[str, Any], arrays: dict[str, Any]) -> Parts:
    groups: list[Any] = []
    for place, group in enumerate(header["groups"]):
        own = {name.removeprefix(f"{place}."): value for name, value in arrays.items()}
        if group["kind"] == "narx":
            groups.append(unpack_narx(group["lags"], own))
        else:
            rest = (own[name] for name in Observer._fields[1:])
            groups.append(Observer(gather("system", System, own), *rest))
    outcome, bands = Outcome(**header["outcome"]), gather("bands", Bands, arrays)
    p, m = len(header["inputs"]), len(header["outputs"])
    if [each.shape for each in bands] != [(len(bands[0]), m), (m,), (m,), (m, m), (2, p + m)]:
        raise ValueError("it is damaged: its bands do not fit its columns")
    return (
        unpack_channels(header, arrays, tuple(header["delays"])),
        Ensemble(tuple(groups), arrays["shares"], arrays["tolerance"]),
        bands,
        outcome._replace(entries=[Entry(*entry) for entry in outcome.entries]),
    )


def pack_channels(channels: Channels) -> tuple[dict[str, Any], dict[str, Any]]:
    header = {"inputs": channels.input_names, "outputs": channels.output_names}
    return header, flatten("inputs", channels.inputs) | flatten("outputs", channels.outputs)


def unpack_channels(
    header: dict[str, Any], arrays: dict[str, Any], delays: tuple[int, ...]
) -> Channels:
    inputs, outputs = (gather(side, Scale, arrays) for side in ("inputs", "outputs"))
    return Channels(tuple(header["inputs"]), tuple(header["outputs"]), inputs, outputs, delays)


def pack_narx(members: Narx) -> dict[str, Any]:
    arrays = {name: getattr(members, name) for name in _NARX}
    return arrays | flatten("gaussians", members.gaussians)


def unpack_narx(lags: dict[str, list[int]], arrays: dict[str, Any]) -> Narx:
    return Narx(
        Lags(*(tuple(lags[name]) for name in Lags._fields)),
        gaussians=gather("gaussians", Gaussians, arrays),
        **{name: arrays[name] for name in _NARX},
    )
