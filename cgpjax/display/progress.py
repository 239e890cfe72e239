"""A progress bar."""

from tqdm import tqdm


def bar(total: float, title: str, show: bool | None) -> tqdm:
    """Return a bar on standard error. If `show` is None it is shown only on a terminal."""
    layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}, {remaining} left{postfix}"
    hidden = None if show is None else not show
    return tqdm(total=total, desc=title, bar_format=layout, smoothing=0, disable=hidden)
