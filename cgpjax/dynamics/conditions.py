"""What a model remembers of its record, of what the user knew, and of how it was chosen."""

from typing import NamedTuple

from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.sampling import SampleTime
from cgpjax.storage import archive


class Conditions(NamedTuple):
    """The defaults are those of a model from a file that is older than format version 5."""

    sample_time: SampleTime | None = None
    known: Knowledge = Knowledge()
    rows: int = 1000  # of the record
    feedback: bool = False
    unstable: bool = False
    parsimonious: bool = False  # whether its orders were chosen to be the least that fit

    @property
    def row_time(self) -> float:
        """The time that a row takes, which is one if the sample time is not known."""
        return self.sample_time.value if self.sample_time else 1.0

    @property
    def time_unit(self) -> str:
        if self.sample_time is None:
            return "row"
        return "second" if self.sample_time.in_seconds else "time unit"

    @classmethod
    def unpack(cls, entries: archive.Header) -> "Conditions":
        """Rebuild it from what JSON has made of `_asdict()`."""
        plain = cls(**entries)
        order, integrator, stable = plain.known
        return plain._replace(
            sample_time=plain.sample_time and SampleTime(*plain.sample_time),
            known=Knowledge(order, integrator and tuple(integrator), stable),
        )
