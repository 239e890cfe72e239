"""Make the paper's tables, figures and claims."""

import argparse
import gc
import sys
from dataclasses import fields
from pathlib import Path

import cgpjax
from cgpjax.paper.protocol import Protocol
from cgpjax.storage import atomic

PUBLISHED = Path(__file__).parents[1] / "results"
# Tracing makes millions of objects that JAX keeps, so frequent garbage collections are wasted.
_OBJECTS_PER_COLLECTION = 100_000


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.paper", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="+", help="table-N, figure-N, study-NAME, claims, gap")
    add("--results", type=Path, default=Path("results"), help="a reduced run goes in its reduced/")
    add("--docs", type=Path, default=Path("docs"), help="where the full run's claims.md goes")
    add("--work", type=Path, default=Path(".work"), help="finished runs, for resuming")
    add("--reuse", type=int, default=0, help="1 keeps saved experiments whose hash still matches")
    for setting in fields(Protocol):
        name = setting.name.replace("_", "-")
        meaning = setting.metadata["meaning"]
        add(f"--{name}", type=setting.metadata["type"], default=setting.default, help=meaning)
    return parser


def make(arguments: argparse.Namespace) -> None:
    # These load JAX, and so wait until the devices are laid out.
    import jax

    from cgpjax.display import drawing
    from cgpjax.paper.targets import TARGETS, Reproduction

    protocol = Protocol(**{each.name: getattr(arguments, each.name) for each in fields(Protocol)})
    if unknown := [name for name in arguments.targets if name not in TARGETS]:
        raise ValueError(f"there is no {unknown[0]}; choose from {', '.join(TARGETS)}")
    reproduction = Reproduction(
        protocol,
        arguments.results,
        arguments.docs,
        arguments.work,
        PUBLISHED,
        bool(arguments.reuse),
    )
    reproduction.folder.mkdir(parents=True, exist_ok=True)

    for name in arguments.targets:
        jax.clear_caches()  # all the tables' programs at once would exhaust Linux's memory maps
        gc.collect()  # the collector seldom runs by itself, and garbage can hold on to programs
        shown, files, picture = TARGETS[name](reproduction, name)
        if jax.process_index() > 0:
            continue
        for path, content in files.items():
            atomic.write(path, content)
        written = list(files)
        if picture:
            if reproduction.is_reduced:
                picture.suptitle(f"{picture.get_suptitle()}\n{protocol.warning}".strip())
            path = reproduction.folder / f"{name}.png"
            drawing.save(picture, path)
            written.append(path)
        print(shown, end="", flush=True)
        print("Wrote", ", ".join(map(str, written)), file=sys.stderr)


if __name__ == "__main__":
    given = parser().parse_args()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    cgpjax.configure()
    try:
        make(given)
    except (ValueError, OSError) as error:
        parser().exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser().exit(130, "\nInterrupted. The same command carries on from here.\n")
