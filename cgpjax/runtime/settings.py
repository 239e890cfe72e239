"""JAX's settings as one thread sees them, since a context manager changes them for it alone."""

from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from operator import itemgetter

import jax

# A setting with one of these in its name changes no program. Every other one is taken to.
_HARMLESS = ("cache", "_log_", "logging", "no_tracing", "traceback_filtering")
_DECISIVE = sorted(
    name for name in jax.config.values if not any(word in name for word in _HARMLESS)
)
_decisive_values = itemgetter(*_DECISIVE)


def key() -> Hashable:
    """Return a value that changes with every setting that could change a compiled program."""
    return _decisive_values(jax.config.values), jax.sharding.get_abstract_mesh()


def has_default_placement() -> bool:
    """Return whether programs run on the first device, as they do with no device or mesh chosen."""
    chosen_device = jax.config.values["jax_default_device"]
    return chosen_device is None and jax.sharding.get_abstract_mesh().empty


def current() -> dict[str, object]:
    return jax.config.values


@contextmanager
def adopted(settings: dict[str, object]) -> Iterator[None]:
    """Give this thread another thread's `settings`: all that have a public context manager."""
    own = current()
    with ExitStack() as stack:
        for name, value in settings.items():
            if value == own[name]:
                continue
            manager = getattr(jax, name.removeprefix("jax_"), None)
            if manager is not None:
                stack.enter_context(manager(value))
        yield
