"""The words for on and off."""

from collections.abc import Iterable

_PAIRS = "on/off true/false yes/no y/n t/f open/closed running/stopped active/inactive"
_PAIRS += " enabled/disabled ein/aus ja/nein wahr/falsch vrai/faux oui/non"


def switch_levels(words: Iterable[str]) -> dict[str, float] | None:
    """1 or 0 for each of the words, if all are of one pair such as on and off."""
    found = {word: word.strip().lower() for word in words}
    for pair in _PAIRS.split():
        levels = dict(zip(pair.split("/"), (1.0, 0.0), strict=True)) | {"1": 1.0, "0": 0.0}
        if set(found.values()) <= set(levels) and not all(map(str.isdigit, found.values())):
            return {word: levels[folded] for word, folded in found.items()}
    return None
