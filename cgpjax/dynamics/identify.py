"""One call from a plant's record to a model that simulates it."""

from jax import Array

from cgpjax.display import text
from cgpjax.display.progress import bar
from cgpjax.display.warn import warn
from cgpjax.dynamics import excitation, kinds, sampling
from cgpjax.dynamics.combine import combine_winners
from cgpjax.dynamics.conditions import Conditions
from cgpjax.dynamics.contest import Contest, IdentifyOptions
from cgpjax.dynamics.experiments import Logs, Plant, prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.knowledge import Flags, UserStatements
from cgpjax.dynamics.logs import sample_times
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.narx import arx, tune
from cgpjax.dynamics.narx.search import count_inducing
from cgpjax.dynamics.records import Counts
from cgpjax.dynamics.sampling import GivenSampleTime
from cgpjax.optim.keys import key_bits
from cgpjax.optim.task import METHODS
from cgpjax.prepare import checks
from cgpjax.runtime.guards import check_process
from cgpjax.runtime.threads import one_blas_thread


def identify(
    u: Logs,
    y: Logs | None = None,
    key: Array | int = 0,
    *,
    sample_time: GivenSampleTime = None,
    feedback: Flags = None,
    order: int | None = None,
    integrator: Flags = None,
    stable: bool | None = None,
    kind: str | None = None,
    y_lags: Counts = None,
    u_lags: Counts = None,
    delays: Counts = None,
    objective: str = "free-run",
    method: str = "standard",
    budget: int | None = None,
    inducing: int | None = None,
    rank: int | None = None,
    saturation: bool = True,
    screen: bool = True,
    progress: bool | None = None,
) -> DynamicModel:
    """Learn how the outputs y (T, m) of a plant answer its inputs u (T, p), sampled evenly.

    Box-Jenkins, NARX and state-space models simulate rows that were held back from them, and the
    best are averaged. A log taken under feedback is judged by one-step predictions instead. A
    `FitWarning` says when the model is poor, or when the inputs cannot show the plant.

    Args:
        u: an array or data frame, or a list of them for several experiments. An index of times
            puts the rows in order, and shows restarts and absent rows. A short gap is bridged, and
            a long one splits the record. A `FitWarning` says so.
        y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        sample_time: the time between rows, as a number or a duration such as "2s". By default it
            is that of an index of times.
        feedback: whether a controller set the inputs from the outputs, for all or for each input.
            By default each is tested.
        order: the plant's states, without those of its dead times.
        integrator: whether the outputs integrate, for all or for each.
        stable: True rules out unstable poles and integrators, and False asks for an unstable pole.
        kind: "linear", "narx" or "state-space", to try no other. "transfer-function" is the
            Box-Jenkins model alone, which takes seconds.
        delays: each input's dead time in rows, as one number or one for each; 0 lets u(t) act on
            y(t). By default they are found from the record.
        saturation: keep predictions within any level at which the record shows an output stuck.
        screen: leave out wild outputs, and marks such as -9999.
        progress: show a bar on standard error; by default only on a terminal.
        budget: evaluations of the NARX search, a gradient counting as four. By default 32, or 16
            beyond 4096 rows.

    The rest describe a NARX model, and giving any of them chooses that kind:
        y_lags: past values of each output that the model sees: one number, or one for each.
        u_lags: values of each input, from its delay backwards. By default neither is above 10.
        objective: "free-run", the error of simulating held-back rows, or "nll", which is quicker
            and suits one-step prediction.
        method: the search for the free-run objective, as in `minimize`.
        inducing: rows on which the GP rests.
        rank: latent functions that the outputs' GPs share, as in `fit`. By default none.
    """
    check_process()
    options = IdentifyOptions(kind, inducing, objective, method, budget, rank)
    _check_options(options)
    has_lags = y_lags is not None or u_lags is not None
    options = options._replace(kind=_implied_kind(options, has_lags))
    lags = {"y": y_lags, "u": u_lags, "delay": delays}
    said = UserStatements(feedback, order, integrator, stable)
    plant = prepare(u, y, saturation, lags, screen, said)
    _check_knowledge(plant, options)
    count_inducing(plant, inducing)  # refuses too large a model before any work is done
    step = sampling.choose(sample_time, sample_times(u, y))

    with bar(10, "identify", progress) as shown, one_blas_thread():
        folds = Folds.of(plant.record, plant.feedback.is_found)
        arx_lags = arx.choose_lags(folds, plant.fixed, plant.highest_order)
        contest = Contest(plant, folds, arx_lags, options, key_bits(key), shown.update)
        contest.hold(arx.candidate(arx_lags, plant, folds), kinds.KINDS)
        ensemble, bands, model_error, outcome, parsimonious = combine_winners(contest)
        shown.update(shown.total - shown.n)

    doubts = _doubts(plant)
    if poor := outcome.poor_outputs(plant):
        names = text.listing([repr(name) for name in poor])
        doubts.append(f"the model is poor: in free run it explains little of {names}")
    for doubt in doubts:
        warn(doubt)
    outcome.notes.extend(f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts)
    conditions = Conditions(
        sample_time=step,
        known=plant.known,
        rows=len(plant.record.y),
        feedback=plant.feedback.is_found,
        unstable=contest.is_unstable,
        parsimonious=parsimonious,
    )
    return DynamicModel(plant.channels, ensemble, bands, outcome, model_error, conditions)


def _doubts(plant: Plant) -> list[str]:
    """Say what the record cannot show."""
    names = plant.channels.input_names
    doubts = excitation.warnings(plant.record, names)
    if any(plant.feedback.only_reacts):
        doubts.append(plant.feedback.warning(names))
    return doubts


def _check_knowledge(plant: Plant, options: IdentifyOptions) -> None:
    if options.kind in ("narx", "arx") and plant.known.rules_out_lags:
        raise ValueError(
            "order, integrator=True and stable=False are not for ARX and NARX models; "
            "y_lags sets their order"
        )


def _check_options(options: IdentifyOptions) -> None:
    checks.check_choice("objective", options.objective, ("free-run", "nll"))
    checks.check_choice("method", options.method, METHODS)
    if options.budget is not None:
        checks.check_count("budget", options.budget, 2 * tune.PARTICLES)
    if options.inducing is not None:
        checks.check_count("inducing", options.inducing, 1)
    if options.rank is not None:
        checks.check_count("rank", options.rank, 0)
    if options.kind is not None:
        checks.check_choice("kind", options.kind, kinds.choices())


def _implied_kind(options: IdentifyOptions, has_lags: bool) -> str | None:
    """Return the kind that the options ask for together, or raise if they contradict each other."""
    kind = options.kind
    describes_narx = (
        options.objective != "free-run"
        or options.method != "standard"
        or options.inducing is not None
        or options.rank is not None
    )
    if kind in (None, "narx"):
        return "narx" if describes_narx or has_lags else kind
    if describes_narx:
        raise ValueError(f"objective, method, inducing and rank are for a NARX model, not {kind!r}")
    if has_lags and kind != "linear":
        raise ValueError(f"a {kind} model has no y_lags or u_lags")
    return "arx" if has_lags else kind
