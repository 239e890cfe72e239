"""The container of a model file: a NumPy .npz of plain arrays, with a JSON header and no pickle."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from cgpjax import __version__
from cgpjax.storage import atomic

FORMAT_VERSION = 3  # the newest; a file bears the oldest version that can hold it
MOST_BYTES = 2**31  # unpacked
Path = str | os.PathLike[str]
Header = dict[str, Any]  # JSON
Arrays = dict[str, Any]
_NAME_IN_FILE = {"std": "spread"}  # for the fields that the format calls otherwise


def pack(arrays: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    # Not np.savez, which before NumPy 2.2 cannot be told to refuse a pickle.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, array in arrays.items():
            with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(path: Path) -> dict[str, np.ndarray]:
    """Every array of an .npz file, or a ValueError that says why not."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as bundle:
                if sum(member.file_size for member in bundle.infolist()) > MOST_BYTES:
                    raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES >> 30} GiB")
                contents = {name: io.BytesIO(bundle.read(name)) for name in bundle.namelist()}
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(content, allow_pickle=False)
                for name, content in contents.items()
            }
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            MemoryError,
        ) as error:
            raise ValueError(f"it is cut short, damaged or no .npz file ({error})") from None


def write(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = {"format": "cgpjax", "version": 1, "written_by": __version__, **header}
    atomic.write(path, pack({"header": np.array(json.dumps(header)), **arrays}))


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays = unpack(path)
    header = json.loads(str(arrays.pop("header", "{}")))
    if not isinstance(header, dict) or header.get("format") != "cgpjax":
        raise ValueError("it has no cgpjax header")
    if header["version"] > FORMAT_VERSION:
        raise ValueError(
            f"it has format version {header['version']}, which is newer than the "
            f"{FORMAT_VERSION} that cgpjax {__version__} reads; upgrade cgpjax"
        )
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise ValueError(f"it is damaged: {name} is not finite")
    return header, arrays


def flatten(prefix: str, record: Any) -> dict[str, Any]:
    """The fields of a named tuple, as prefix.field."""
    return {_entry(prefix, name): value for name, value in record._asdict().items()}


def gather(prefix: str, kind: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The named tuple that `flatten` took apart."""
    return kind(*(arrays[_entry(prefix, name)] for name in kind._fields))


def _entry(prefix: str, field: str) -> str:
    return f"{prefix}.{_NAME_IN_FILE.get(field, field)}"
