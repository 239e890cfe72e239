"""Table 2: every setting in use, beside the paper's."""

from dataclasses import fields

from cgpjax.paper.comparison import TextRow
from cgpjax.paper.protocol import CHOSEN, Protocol

HEADER = ["Setting", "Meaning", "In use", "Paper"]
SCOPE = (
    "The paper claims nothing here. A blank means that it does not say; "
    "`make study-readings` chooses the settings that name a method."
)


def rows(protocol: Protocol) -> list[TextRow]:
    """A setting that is left to each method has a row for each of them."""
    found: list[TextRow] = []
    for setting in fields(protocol):
        name = setting.name
        meaning, paper = setting.metadata["meaning"], setting.metadata["paper"]
        value = getattr(protocol, name)
        if value is not None:
            found.append([name, meaning, value, paper])
            continue
        for variant, choice in CHOSEN.items():
            if name in choice:
                found.append([f"{name} ({variant})", meaning, choice[name], paper])
    return found
