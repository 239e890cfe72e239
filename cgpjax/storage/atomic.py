"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path


def write(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves what was there untouched."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
