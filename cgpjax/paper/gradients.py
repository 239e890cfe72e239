"""The study of what a gradient costs, in plain evaluations."""

from scipy.stats import gmean

from cgpjax.display import text
from cgpjax.paper.comparison import TextRow
from cgpjax.paper.experiment import Experiment
from cgpjax.paper.problems import PlantProblem
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcome
from cgpjax.paper.tuning import PROBLEMS, SEED, Runner

_TIMED = PROBLEMS | {"Two outputs MSE": Experiment(PlantProblem("narx-exp", 200), fitness="mse")}
_GUESSED = ("seed", SEED), ("nll_gradient_cost", 3.0), ("mse_gradient_cost", 2.0)
_PAIRS = {
    title: [
        base._replace(method=method, overrides=_GUESSED, most_runs=6)
        for method in ("standard", "bfgs")
    ]
    for title, base in _TIMED.items()
}


def _microseconds(outcome: Outcome) -> float:
    """Return the time of one evaluation."""
    return 1e6 * outcome["seconds"].sum() / outcome["evaluations"].sum()


def page(protocol: Protocol, run: Runner) -> str:
    outcomes = run([each for pair in _PAIRS.values() for each in pair])
    rows: list[TextRow] = []
    ratios: dict[str, list[float]] = {"nll": [], "mse": []}
    for title, pair in _PAIRS.items():
        swarm, descent = pair
        plain = _microseconds(outcomes[swarm])
        gradient = _microseconds(outcomes[descent])
        rows.append([title, round(plain), round(gradient), round(gradient / plain, 1)])
        ratios[swarm.fitness].append(gradient / plain)
    means = [
        [name.upper(), round(gmean(each), 1), protocol.gradient_cost(name)]
        for name, each in ratios.items()
    ]
    return (
        "# The cost of a gradient\n\nMicroseconds of one core for each evaluation in whole "
        "searches: the standard swarm's, and those of BFGS, which all take the gradient. The "
        "tables use the fixed ratios below, so that no result depends on a clock.\n\n"
        f"{text.table(['Problem', 'Value', 'With its gradient', 'Ratio'], rows)}\n\n"
        f"{text.table(['Fitness', 'Geometric mean', 'In use'], means)}\n"
    )
