"""Models of generated plants, judged as control design needs them: results/design.md."""

import contextlib
import re
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import cgpjax
from cgpjax.display import text
from cgpjax.dynamics.linear import systems
from cgpjax.runtime import machine
from cgpjax.scoring.scores import Z95
from scripts import loops
from scripts.accuracy import identification, jobs
from scripts.accuracy.jobs import Job, Results

CODE = [*identification.CODE, "scripts/loops.py", "scripts/accuracy/design.py"]
_FIRST_SEED = 1000  # the plants before it were used in development
_WITHIN = 0.2  # of the frequency response
_SPARE_STATES = 3
_STEP_ROWS = 100
# Each kind of log has a title, and a number of plants for each key.
CLOSED = {"two-loops": ("Two loops", 4), "one-loop": ("One loop", 8)}
OPEN = {
    "two-by-two": ("Linear, two inputs and outputs", 3),
    "linear": ("Linear", 7),
    "hammerstein": ("With a curve before the dynamics", 4),
    "wiener": ("With a curve after the dynamics", 4),
}


def measure(job: Job, _: Path) -> dict[str, Any]:
    if job.dataset == "guide":
        return _run_guide()
    log = _draw(job.dataset, job.key)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=cgpjax.FitWarning):
        model = cgpjax.identify(log.u, log.y, progress=False)
        found: dict[str, Any] = {
            "fit seconds": time.perf_counter() - began,
            "feedback": model.feedback,
        }
        found["winner"] = max(model.outcome.entries, key=lambda entry: entry.share).name
        found |= _intervals(model, log)
        return found | (_linearisation(model, log) if job.dataset in CLOSED else {})


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [
        Job(name, "default", _FIRST_SEED + plant)
        for name, (_, count) in (CLOSED | OPEN).items()
        for plant in range(count * keys)
    ]
    guide = Job("guide", "default")
    found = jobs.run(measure, [*wanted, guide], data, work, CODE)
    sections = [
        "# Models for control design",
        f"From `make benchmarks ONLY=design` on {machine.describe()} "
        "[Benchmarks](../docs/benchmarks.md#generated-plants) describes the plants.",
        "## Logs taken under feedback",
        "Each is plain `identify(u, y)` followed by `linearize()`. The error is the largest of the "
        "frequency response, over its size, up to the loop's bandwidth.",
        _closed_loop_table(found),
        "## Intervals",
        "These are the shares of the 95% intervals that hold the truth, at the mean inputs. The "
        "width is that of the gain's interval over the RMSE of the gains, and 3.9 would just do.",
        _interval_table(found),
        "## Predictive control",
        "[The guide's controller](../docs/identification.md#running-online-and-predictive-control) "
        f"ends {found[guide]['offset']:.1g} from its set point. On one core a step takes "
        f"{1000 * found[guide]['step']:.0f} ms in the median, after {found[guide]['first']:.0f} "
        "seconds for the first, which compiles.",
    ]
    jobs.write(results / "design.md", "\n\n".join(sections) + "\n", found)


def _run_guide() -> dict[str, Any]:
    guide = (jobs.ROOT / "docs" / "identification.md").read_text()
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)), names)
    first, *later = names["seconds"]
    offset = np.abs(names["y"][-1] - names["target"]).max()
    return {"first": first, "step": np.median(later), "offset": offset}


def _draw(name: str, seed: int) -> loops.Log:
    if name in CLOSED:
        return loops.closed_loop(seed, 2 if name == "two-loops" else 1)
    if name in ("hammerstein", "wiener"):
        return loops.open_loop(seed, curve=name)
    return loops.open_loop(seed, 2 if name == "two-by-two" else 1)


def _linearisation(model: cgpjax.DynamicModel, log: loops.Log) -> dict[str, Any]:
    linear = model.linearize()
    frequencies = np.geomspace(log.bandwidth() / 20, log.bandwidth(), 60)
    truth = log.response(frequencies)
    errors = systems.frequency_response(linear, frequencies) - truth
    sizes = np.linalg.norm([errors, truth], ord=2, axis=(2, 3))
    integrates = any(path.integrates for row in log.paths for path in row)
    return {
        "error": np.max(sizes[0] / sizes[1]),
        "spare states": len(linear.A) - log.states,
        "integrates": integrates,
        "radius": systems.spectral_radius(linear),
    }


def _intervals(model: cgpjax.DynamicModel, log: loops.Log) -> dict[str, Any]:
    """Leave out the outputs that integrate, which have no gain."""
    point = np.full(log.u.shape[1], loops.INPUT_LEVEL)
    table = model.characteristics(point)
    _, steps, std = model.step_response(_STEP_ROWS, point)
    found: dict[str, list[float]] = {"gain held": [], "gain error": [], "width": [], "steps": []}
    for d, k in np.ndindex(steps.shape[1:]):
        if any(path.integrates for path in log.paths[d]):
            continue
        path, pair = log.paths[d][k], table.iloc[d * len(point) + k]
        truth = lfilter(path.numerator, path.denominator, np.ones(_STEP_ROWS))
        found["steps"].append(np.mean(np.abs(steps[:, d, k] - truth) <= Z95 * std[:, d, k] + 1e-9))
        found["gain held"].append(
            not pair.integrates and pair.gain_low <= path.gain <= pair.gain_high
        )
        found["gain error"].append(abs(pair.gain - path.gain))
        found["width"].append(pair.gain_high - pair.gain_low)
    return found


def _closed_loop_table(found: Results) -> str:
    rows = []
    for name, (title, _) in reversed(CLOSED.items()):
        runs = [result for job, result in found.items() if job.dataset == name]
        errors = np.array([run["error"] for run in runs])
        stable = [run["radius"] < 1 - 1e-7 for run in runs if not run["integrates"]]
        rows.append(
            [
                title,
                _count([run["feedback"] for run in runs]),
                _count(list(errors <= _WITHIN)),
                f"{100 * np.median(errors):.0f}, {100 * errors.max():.0f}",
                _count(stable),
                _count([run["spare states"] <= _SPARE_STATES for run in runs]),
                round(np.median([run["fit seconds"] for run in runs])),
            ]
        )
    header = ["Log", "Feedback found", "Within 20%", "Median and worst error, %"]
    return text.table(
        [*header, "Stable if the plant is", "At most 3 spare states", "Seconds"], rows
    )


def _interval_table(found: Results) -> str:
    rows = []
    for name, (title, _) in (OPEN | CLOSED).items():
        runs = [result for job, result in found.items() if job.dataset == name]
        held, errors, widths, steps = (
            np.concatenate([run[field] for run in runs])
            for field in ("gain held", "gain error", "width", "steps")
        )
        width = np.sqrt(np.mean(widths**2) / np.mean(errors**2))
        rows.append(
            [title, len(runs), _count(list(held)), round(100 * steps.mean()), f"{width:.1f}"]
        )
    return text.table(["Log", "Plants", "Gains", "Rows of step responses, %", "Width"], rows)


def _count(flags: list[Any]) -> str:
    return f"{int(np.sum(flags))} of {len(flags)}"
