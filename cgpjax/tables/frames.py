"""A data frame as a `Table`, so that it is then treated as a file is."""

from typing import Any

from cgpjax.times.names import is_time_name


def as_pandas(data: Any) -> Any:
    """Convert the tables of polars, Arrow and xarray, and return anything else as it is."""
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        return _from_xarray(data)
    if library not in ("polars", "pyarrow"):
        return data
    if not hasattr(data, "to_pandas"):
        raise TypeError(
            f"cannot take a {type(data).__name__} of {library}; make it a table, as .collect() does"
        )
    try:
        return data.to_pandas()
    except ImportError:
        raise TypeError(
            "a polars frame is converted by its .to_pandas(), which needs pyarrow; install that, "
            "or pass pandas.DataFrame(frame.to_dict(as_series=False))"
        ) from None


def _from_xarray(data: Any) -> Any:
    """Rows are along the time, and columns are the variables or the other dimension."""
    dimensions = list(data.sizes)
    most = 1 if hasattr(data, "data_vars") else 2
    if not 1 <= len(dimensions) <= most:
        raise TypeError(
            f"cannot tell the rows of an xarray {type(data).__name__} with the dimensions "
            f"{dimensions}; choose with .sel(...), or convert it with .to_dataframe()"
        )
    last = dimensions[-1]
    if data[last].dtype.kind in "Mm" or is_time_name(str(last)):
        data = data.transpose(last, ...)
    return data.reset_coords(drop=True).to_pandas()
