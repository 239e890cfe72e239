"""Opening a model file of any kind."""

import os
from typing import Any

from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.version1 import Version1Model
from cgpjax.regression.model import Model
from cgpjax.series.model import SeriesModel
from cgpjax.storage import archive

_KINDS: dict[str, Any] = {
    "regression": Model,
    "series": SeriesModel,
    "dynamic": Version1Model,
    "plant": DynamicModel,
}


def load(path: archive.Path) -> Any:
    """The model that `model.save(path)` wrote. A ValueError says why a file cannot be used."""
    try:
        header, arrays = archive.read(path)
        return _KINDS[header["kind"]].restore(header, arrays)
    except ValueError as error:
        cause = str(error).splitlines()[0]
    except (KeyError, IndexError, TypeError) as error:
        cause = f"it is damaged ({type(error).__name__}: {str(error).splitlines()[0]})"
    raise ValueError(f"cannot load the model {os.fspath(path)}: {cause}")
