"""Make the paper's tables, figures and claims."""

import argparse
import sys
from dataclasses import fields
from functools import partial
from pathlib import Path

import cgpjax
from cgpjax.paper.protocol import Protocol
from cgpjax.storage import atomic

PUBLISHED = Path(__file__).parents[1] / "results"


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.paper", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="+", help="table-N, figure-N, study-NAME, claims, gap")
    add("--results", type=Path, default=Path("results"), help="a reduced run goes in its reduced/")
    add("--docs", type=Path, default=Path("docs"), help="where the full run's claims.md goes")
    add("--work", type=Path, default=Path(".work"), help="finished runs, for resuming")
    add("--reuse", type=int, default=0, help="1 keeps saved experiments whose hash still matches")
    for setting in fields(Protocol):
        name, meaning = setting.name.replace("_", "-"), setting.metadata["meaning"]
        add(f"--{name}", type=setting.metadata["type"], default=setting.default, help=meaning)
    return parser


def make(arguments: argparse.Namespace) -> None:
    import jax

    from cgpjax.display import drawing
    from cgpjax.paper import gap, gradients, saved, shared, tuning, verdicts
    from cgpjax.paper.experiment import Experiment
    from cgpjax.paper.figures import FIGURES
    from cgpjax.paper.report import Report, footer
    from cgpjax.paper.runner import run_all
    from cgpjax.paper.saved import Outcomes
    from cgpjax.paper.tables import TABLES, title

    protocol = Protocol(**{each.name: getattr(arguments, each.name) for each in fields(Protocol)})
    studies = {"study-readings": tuning.page, "study-gradient": gradients.page}
    known = [*TABLES, *FIGURES, *studies, "study-shared", "claims", "gap"]
    if unknown := [name for name in arguments.targets if name not in known]:
        raise ValueError(f"there is no {unknown[0]}; choose from {', '.join(known)}")
    reduced, leader = bool(protocol.changes), jax.process_index() == 0
    folder = arguments.results / "reduced" if reduced else arguments.results
    folder.mkdir(parents=True, exist_ok=True)

    def compute(name: str, experiments: list[Experiment]) -> Outcomes:
        reuse = folder if arguments.reuse else None
        outcomes = run_all(experiments, protocol, arguments.work, name, reuse)
        for experiment in experiments if leader and not reduced else ():
            saved.write(folder, experiment, outcomes[experiment])
        return outcomes

    def recall(name: str, experiments: list[Experiment]) -> Outcomes:
        found = {each: runs for each in experiments if (runs := saved.find(folder, each))}
        if name in ("claims", "figure-cost"):  # runs from before costs were kept cannot serve these
            found = {each: runs for each, runs in found.items() if "batch" in runs}
        return {**found, **compute(name, [each for each in experiments if each not in found])}

    def published(experiments: list[Experiment]) -> Outcomes | None:
        found = {each: runs for each in experiments if (runs := saved.find(PUBLISHED, each))}
        return found if reduced and len(found) == len(experiments) else None

    for name in arguments.targets:
        files, picture = {}, None
        jax.clear_caches()  # all the tables' programs at once would exhaust Linux's memory maps
        if name in TABLES:
            experiments = TABLES[name].experiments
            report = Report(name, protocol, compute(name, experiments), published(experiments))
            shown = report.overview()
            forms = {"md": report.markdown(), "json": report.json(), "tex": report.latex()}
            files = {folder / f"{name}.{suffix}": content for suffix, content in forms.items()}
        elif name in FIGURES:
            subject, experiments, draw = FIGURES[name]
            shown, picture = "", draw(protocol, recall(name, experiments))
            picture.suptitle(f"{title(name).removesuffix(' cost')}: {subject}")
        elif name in studies:
            run = partial(run_all, protocol=protocol, work=arguments.work, title=name)
            shown = protocol.warning + studies[name](protocol, run)
            files = {folder / f"{name}.md": f"{shown}\n{footer(name)}"}
        elif name == "study-shared":
            shown = protocol.warning + shared.page(compute(name, shared.EXPERIMENTS))
            files = {folder / f"{name}.md": f"{shown}\n{footer(name)}"}
        elif name == "claims":
            shown = protocol.warning + verdicts.page(recall(name, verdicts.EXPERIMENTS))
            files = {(folder if reduced else arguments.docs) / "claims.md": shown}
        else:
            runs = gap.run(protocol.runs, protocol.seed)
            shown, picture = protocol.warning + gap.report(runs), gap.figure(runs)
            files = {folder / "gap.md": shown}
        if not leader:
            continue
        for path, content in files.items():
            atomic.write(path, content)
        if picture:
            if reduced:
                picture.suptitle(f"{picture.get_suptitle()}\n{protocol.warning}".strip())
            drawing.save(picture, folder / f"{name}.png")
        print(shown, end="", flush=True)
        written = [*files, *([folder / f"{name}.png"] if picture else [])]
        print("Wrote", ", ".join(map(str, written)), file=sys.stderr)


if __name__ == "__main__":
    given = parser().parse_args()
    cgpjax.configure()
    try:
        make(given)
    except (ValueError, OSError) as error:
        parser().exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser().exit(130, "\nInterrupted. The same command carries on from here.\n")
