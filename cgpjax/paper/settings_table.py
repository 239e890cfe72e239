"""Table 2: every setting in use, beside the paper's."""

from dataclasses import fields
from typing import Any

from cgpjax.paper.protocol import CHOSEN, Protocol

HEADER = ["Setting", "Meaning", "In use", "Paper"]
SCOPE = (
    "The paper claims nothing here. A blank means that it does not say; "
    "`make study-readings` chooses the settings that name a method."
)


def rows(protocol: Protocol) -> list[list[Any]]:
    """A setting that is left to each method has a row for each of them."""
    found = []
    for setting in fields(protocol):
        name, meaning, paper = setting.name, setting.metadata["meaning"], setting.metadata["paper"]
        if (value := getattr(protocol, name)) is not None:
            found.append([name, meaning, value, paper])
            continue
        for variant, choice in CHOSEN.items():
            if name in choice:
                found.append([f"{name} ({variant})", meaning, choice[name], paper])
    return found
