"""The words for on and off."""

from collections.abc import Iterable

_PAIRS = [
    ("on", "off"),
    ("true", "false"),
    ("yes", "no"),
    ("y", "n"),
    ("t", "f"),
    ("open", "closed"),
    ("running", "stopped"),
    ("active", "inactive"),
    ("enabled", "disabled"),
    ("ein", "aus"),
    ("ja", "nein"),
    ("wahr", "falsch"),
    ("vrai", "faux"),
    ("oui", "non"),
]


def switch_levels(words: Iterable[str]) -> dict[str, float] | None:
    """Return 1 or 0 for each of the words, if all are of one pair such as on and off."""
    folded = {word: word.strip().lower() for word in words}
    if all(map(str.isdigit, folded.values())):
        return None
    for on, off in _PAIRS:
        levels = {on: 1.0, off: 0.0, "1": 1.0, "0": 0.0}
        if set(folded.values()) <= set(levels):
            return {word: levels[lower] for word, lower in folded.items()}
    return None
