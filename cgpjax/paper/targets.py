"""What each of the paper's make targets computes, and the files that it writes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
from matplotlib.figure import Figure

from cgpjax.paper import gap, gradients, runner, saved, shared, tuning, verdicts
from cgpjax.paper.experiment import Experiment
from cgpjax.paper.figures import FIGURES
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.report import TableReport, footer
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import TABLES, title


class TargetOutput(NamedTuple):
    shown: str  # on the terminal
    files: dict[Path, str]
    picture: Figure | None = None


@dataclass(frozen=True)
class Reproduction:
    """A protocol, and the folders in which its runs and pages are kept."""

    protocol: Protocol
    results: Path
    docs: Path  # where the full protocol's claims.md goes
    work: Path  # finished runs, for resuming
    published: Path  # the results of the full protocol, which a reduced run quotes
    reuse: bool  # keep saved experiments whose hash still matches

    @property
    def is_reduced(self) -> bool:
        return bool(self.protocol.changes)

    @property
    def folder(self) -> Path:
        return self.results / "reduced" if self.is_reduced else self.results

    def table(self, name: str) -> TargetOutput:
        experiments = TABLES[name].experiments
        outcomes = self._compute(name, experiments)
        report = TableReport(name, self.protocol, outcomes, self._published(experiments))
        forms = {"md": report.markdown(), "json": report.json(), "tex": report.latex()}
        files = {self.folder / f"{name}.{suffix}": content for suffix, content in forms.items()}
        return TargetOutput(report.overview(), files)

    def figure(self, name: str) -> TargetOutput:
        drawing = FIGURES[name]
        picture = drawing.draw(self.protocol, self._recall(name, drawing.experiments))
        picture.suptitle(f"{title(name).removesuffix(' cost')}: {drawing.title}")
        return TargetOutput("", {}, picture)

    def tuning_study(self, name: str) -> TargetOutput:
        return self._study(name, tuning.page(self.protocol, self._runner(name)))

    def gradient_study(self, name: str) -> TargetOutput:
        return self._study(name, gradients.page(self.protocol, self._runner(name)))

    def shared_study(self, name: str) -> TargetOutput:
        return self._study(name, shared.page(self._compute(name, shared.EXPERIMENTS)))

    def claims(self, name: str) -> TargetOutput:
        page = self.protocol.warning + verdicts.page(self._recall(name, verdicts.EXPERIMENTS))
        folder = self.folder if self.is_reduced else self.docs
        return TargetOutput(page, {folder / f"{name}.md": page})

    def gap_study(self, name: str) -> TargetOutput:
        runs = gap.run(self.protocol.runs, self.protocol.seed)
        page = self.protocol.warning + gap.report(runs)
        return TargetOutput(page, {self.folder / f"{name}.md": page}, gap.figure(runs))

    def _study(self, name: str, page: str) -> TargetOutput:
        shown = self.protocol.warning + page
        return TargetOutput(shown, {self.folder / f"{name}.md": f"{shown}\n{footer(name)}"})

    def _runner(self, name: str) -> tuning.Runner:
        """Return what runs a study's experiments, which are not saved among the results."""
        return partial(runner.run_all, protocol=self.protocol, work=self.work, title=name)

    def _compute(self, name: str, experiments: list[Experiment]) -> Outcomes:
        """Run the experiments, and save them if the protocol is the full one."""
        reuse = self.folder if self.reuse else None
        outcomes = runner.run_all(experiments, self.protocol, self.work, name, reuse)
        if jax.process_index() == 0 and not self.is_reduced:
            for experiment in experiments:
                saved.write(self.folder, experiment, outcomes[experiment])
        return outcomes

    def _recall(self, name: str, experiments: list[Experiment]) -> Outcomes:
        """Take saved experiments as they are, and compute only those that are missing."""
        found = _find_saved(self.folder, experiments)
        if name in ("claims", "figure-cost"):  # runs from before costs were kept cannot serve these
            found = {each: runs for each, runs in found.items() if "batch" in runs}
        missing = [each for each in experiments if each not in found]
        return {**found, **self._compute(name, missing)}

    def _published(self, experiments: list[Experiment]) -> Outcomes | None:
        if not self.is_reduced:
            return None
        found = _find_saved(self.published, experiments)
        return found if len(found) == len(experiments) else None


TARGETS: dict[str, Callable[[Reproduction, str], TargetOutput]] = {
    **dict.fromkeys(TABLES, Reproduction.table),
    **dict.fromkeys(FIGURES, Reproduction.figure),
    "study-readings": Reproduction.tuning_study,
    "study-gradient": Reproduction.gradient_study,
    "study-shared": Reproduction.shared_study,
    "claims": Reproduction.claims,
    "gap": Reproduction.gap_study,
}


def _find_saved(results: Path, experiments: list[Experiment]) -> Outcomes:
    return {each: runs for each in experiments if (runs := saved.find(results, each))}
