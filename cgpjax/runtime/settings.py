"""JAX's settings as one thread sees them, since a context manager changes them for it alone."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax

JaxSettings = dict[str, object]


def current() -> JaxSettings:
    return jax.config.values


@contextmanager
def adopted(settings: JaxSettings) -> Iterator[None]:
    """Give this thread another thread's `settings`: all that have a public context manager."""
    own = current()
    with ExitStack() as stack:
        for name, value in settings.items():
            if value == own[name]:
                continue
            if manager := getattr(jax, name.removeprefix("jax_"), None):
                stack.enter_context(manager(value))
        yield
