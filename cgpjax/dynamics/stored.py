"""An ensemble as the header and the arrays of a file, and back."""

from cgpjax.dynamics import kinds
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.storage import archive


def pack_ensemble(ensemble: Ensemble) -> tuple[archive.Header, archive.Arrays]:
    """List the groups in the header, and put each one's number before the names of its arrays."""
    groups = []
    arrays = {"shares": ensemble.shares, "tolerance": ensemble.tolerance}
    for place, group in enumerate(ensemble.groups):
        own_header, own_arrays = group.pack()
        groups.append({"kind": group.kind} | own_header)
        arrays |= {f"{place}.{name}": array for name, array in own_arrays.items()}
    return {"groups": groups}, arrays


def unpack_ensemble(header: archive.Header, arrays: archive.Arrays) -> Ensemble:
    groups = []
    for place, own_header in enumerate(header["groups"]):
        prefix = f"{place}."
        own_arrays = {
            name.removeprefix(prefix): array
            for name, array in arrays.items()
            if name.startswith(prefix)
        }
        groups.append(kinds.member_class(own_header["kind"]).unpack(own_header, own_arrays))
    return Ensemble(tuple(groups), arrays["shares"], arrays["tolerance"])
