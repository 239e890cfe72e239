"""The container of a model file: a NumPy .npz of plain arrays, with a JSON header and no pickle."""

import inspect
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar  # noqa: TID251  (a header is JSON)

import numpy as np

from cgpjax.storage import atomic
from cgpjax.version import __version__

FORMAT_VERSION = 5  # the newest; a file bears the oldest version that can hold it
MOST_BYTES = 2**31  # unpacked
Path = str | os.PathLike[str]
Header = dict[str, Any]  # parsed JSON
Arrays = dict[str, Any]  # whatever NumPy makes an array of
Fields = TypeVar("Fields")
_NAME_IN_FILE = {"std": "spread"}  # for the fields that the format calls otherwise
_SIGNS_OF_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def pack(arrays: Mapping[str, object]) -> bytes:
    """Return the content of a compressed .npz file."""
    buffer = io.BytesIO()
    # Not np.savez, which before NumPy 2.2 cannot be told to refuse a pickle.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, array in arrays.items():
            with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(path: Path) -> dict[str, np.ndarray]:
    """Return every array of an .npz file, or raise a ValueError that says why not."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as bundle:
                return _read_members(bundle)
        except _SIGNS_OF_DAMAGE as error:
            raise ValueError(f"it is cut short, damaged or no .npz file ({error})") from None


def _read_members(bundle: zipfile.ZipFile) -> dict[str, np.ndarray]:
    if sum(member.file_size for member in bundle.infolist()) > MOST_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES // 2**30} GiB")
    arrays = {}
    for name in bundle.namelist():
        content = io.BytesIO(bundle.read(name))  # read whole, so that its checksum is verified
        arrays[name.removesuffix(".npy")] = _read_array(content)
    return arrays


def _read_array(content: io.BytesIO) -> np.ndarray:
    try:
        return np.lib.format.read_array(content, allow_pickle=False)
    except MemoryError as error:
        # NumPy allocates what the array's header claims. A false claim is damage.
        claimed = math.prod(getattr(error, "shape", ()))
        if claimed > content.getbuffer().nbytes:
            raise EOFError("an array claims more values than it holds") from None
        raise


def write(path: Path, header: Header, arrays: Mapping[str, object]) -> None:
    """Write a model file, whole or not at all."""
    header = {"format": "cgpjax", "version": 1, "written_by": __version__, **header}
    atomic.write(path, pack({"header": np.array(json.dumps(header)), **arrays}))


def read(path: Path) -> tuple[Header, dict[str, np.ndarray]]:
    """Return a model file's header and arrays, or raise a ValueError that says what is wrong."""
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


def flatten(prefix: str, record: Any) -> Arrays:
    """Return the fields of a named tuple, each under the name prefix.field."""
    return {_entry(prefix, name): value for name, value in record._asdict().items()}


def gather(prefix: str, kind: Callable[..., Fields], arrays: Mapping[str, np.ndarray]) -> Fields:
    """Rebuild the named tuple that `flatten` took apart."""
    fields = inspect.signature(kind).parameters
    return kind(*(arrays[_entry(prefix, name)] for name in fields))


def _entry(prefix: str, field: str) -> str:
    return f"{prefix}.{_NAME_IN_FILE.get(field, field)}"
