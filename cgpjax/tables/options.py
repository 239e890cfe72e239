"""What the user says about how a file is to be read."""

from dataclasses import dataclass

from cgpjax.tables.cells import Missing
from cgpjax.tables.stamps.zones import check_zone

# In order of preference. A file of one column is split at a character that text does not hold.
NO_SEPARATOR = "\x1f"
SEPARATORS = {
    "tab": "\t",
    "semicolon": ";",
    "comma": ",",
    "bar": "|",
    "space": " ",
    "none": NO_SEPARATOR,
}


@dataclass(frozen=True)
class ReadOptions:
    """The checked options of `cgpjax.files.read_table`. None leaves a choice to the file."""

    missing: Missing
    separator: str | None  # the character, not its name
    decimal: str | None
    dates: str | None
    header: int | None
    encoding: str | None
    sheet: str | None
    variable: str | None
    member: str | None
    zone: str | None
    intervals: str | None

    def __post_init__(self) -> None:
        if self.separator not in (None, *SEPARATORS.values()):
            names = ", ".join(SEPARATORS)
            raise ValueError(f"--separator must be one of {names}, not {self.separator!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.dates not in (None, "dmy", "mdy", "ymd", "none"):
            raise ValueError(f"--dates must be dmy, mdy, ymd or none, not {self.dates!r}")
        if self.intervals not in (None, "start", "end", "none"):
            raise ValueError(f"--intervals must be start, end or none, not {self.intervals!r}")
        if self.zone is not None:
            check_zone(self.zone)
        if self.header is not None and self.header < 0:
            raise ValueError(f"--header must be a row number, or 0 for none, not {self.header}")
