"""Choose the decisions, solve and verify the plan that goes with them, and test that they are a local optimum."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...models.problem.problem import Problem
from ..checks.tolerances import OBJECTIVE_GAP, PRICE_GAIN
from ..checks.verdict import verdict, with_optimality
from ..outcome import Inner, Outcome
from ..results import Options, Result, SolveError
from ..seasons import solver as seasons
from ..seasons.plan import Plan
from ..seasons.stretches import check_seasonal
from .checks import BESIDE_A_KINK, Surroundings
from .climb import UNBOUNDED, climb
from .limits import Limits
from .reporting import as_chosen, total_sensitivities
from .starts import beside, check_feasible, opening, spread
from .trials import Trial, Trials

MOST_ATTEMPTS = 16
"""Values tried for a first plan."""
LOOKS, SEARCH_WORK = 7, 6e5
"""Other values are tried until there have been this many, or they have taken this much work."""
OTHER_CLIMBS = 2
APART = 0.02
RESTARTS = 3


def solve(problem: Problem, options: Options, inner: Inner) -> Outcome:
    if options.rule:
        raise problem.error("decisions: a feedback rule needs them given; hold each at its value with --set NAME=VALUE")
    if problem.period:
        check_seasonal(problem, options)
    trials, starts = _first_trials(problem, options)
    peaks, looked = [climb(trials, start) for start in starts], 0
    if options.search:
        peaks, looked = _looked_around(trials, peaks)
    best = max(peaks, key=lambda peak: peak.value)
    for restart in range(RESTARTS):
        if np.abs(best.k).max() > UNBOUNDED / 1e3:
            raise SolveError(_unbounded(trials, best))
        outcome = _in_full(trials, best, inner)
        if not outcome.optimum:
            return replace(outcome, result=replace(outcome.result, problem=problem))
        # The full solve searches for a better plan, and the probes may find better decisions.
        around = Surroundings(trials, trials.taken(best.k, outcome.optimum))
        better = max([around.best, *around.probes], key=lambda trial: trial.value)
        if better.value - best.value <= OBJECTIVE_GAP / 2 or restart == RESTARTS - 1:
            break
        best = climb(trials, better)
    return replace(outcome, result=_concluded(outcome, around, [*peaks, best], looked, options))


def _first_trials(problem: Problem, options: Options) -> tuple[Trials, list[Trial]]:
    """Raises `SolveError` if no decisions are found for which there is a plan."""
    first = opening(problem, options)
    limits = Limits(problem, first.sizes)
    trials, points = Trials(limits, options, 1.0), [values / first.sizes for values in first.values]
    candidates = chain(points[: options.starts], beside(points[0]), points[options.starts :])
    candidates = chain(islice(candidates, MOST_ATTEMPTS // 2), spread(limits.bounds, points[0]))
    for count, point in enumerate(islice(candidates, max(MOST_ATTEMPTS, options.starts)), 1):
        if (k := limits.nearest(point)) is not None:
            trials.at(k)
        if trials.solved and count >= options.starts:
            solved, trials = (
                trials.solved,
                replace(trials, size=trials.solved[0].optimum.path.sizes.objective, solved=[]),
            )
            return trials, [trials.taken(trial.k, trial.optimum) for trial in solved]
    check_feasible(problem)
    if not trials.refused:
        raise SolveError("no values of the decisions were found that keep to every condition for ever")
    k, why = trials.refused[0]
    values = ", ".join(f"{name} = {value:.6g}" for name, value in limits.named(k).items())
    raise SolveError(f"none of {len(trials.refused)} values tried for the decisions has a plan. With {values}, {why}")


def _looked_around(trials: Trials, peaks: list[Trial]) -> tuple[list[Trial], int]:
    """Try values all over the decisions' ranges, and climb from those that cannot be on the slopes of a known peak."""
    best, looks, budget = max(peaks, key=lambda peak: peak.value), [], trials.work + SEARCH_WORK
    for point in islice(spread(trials.limits.bounds, best.k), LOOKS):
        if trials.work <= budget and (k := trials.limits.nearest(point)) is not None:
            looks.append(trials.at(k))
    solved, peaks = sorted(filter(None, looks), key=lambda look: -look.value), list(peaks)
    most = len(peaks) + OTHER_CLIMBS
    for look in solved:
        if len(peaks) < most and not any(_leads_to(look, peak) for peak in peaks):
            peaks.append(climb(trials, look))
    return peaks, len(looks)


def _leads_to(look: Trial, peak: Trial) -> bool:
    """Whether a trial is lower than a peak, and does not slope away from it."""
    return bool(look.value <= peak.value + OBJECTIVE_GAP and look.gradient @ (peak.k - look.k) >= -OBJECTIVE_GAP)


def _in_full(trials: Trials, best: Trial, inner: Inner) -> Outcome:
    given, options = trials.problem.with_decisions(trials.limits.named(best.k)), trials.options
    if isinstance(best.optimum, Plan):
        return seasons.solve(given, options, inner, best.optimum)
    outcome = inner(given, options, best.guess)
    # The indirect method by itself hands back no optimum, and started from this one.
    return replace(outcome, optimum=outcome.optimum or (best.optimum if outcome.result.solution else None))


def _unbounded(trials: Trials, best: Trial) -> str:
    name = list(trials.problem.decisions)[int(np.argmax(np.abs(best.k)))]
    side = "max" if best.k[np.argmax(np.abs(best.k))] > 0 else "min"
    value = trials.limits.named(best.k)[name]
    return f"the objective still improves at {name} = {value:.3g}: give decisions.{name} a `{side}`"


def _concluded(outcome: Outcome, around: Surroundings, peaks: list[Trial], looked: int, options: Options) -> Result:
    assert outcome.optimum
    given, trials, best = outcome.result, around.trials, around.best
    problem, values, balance = trials.problem, trials.limits.named(best.k), around.balance()
    own = verdict(problem, options, around.checks(outcome.optimum, outcome.indirect), [])
    notes = ["The decisions are on the edge of those for which there is any plan."] if balance.on_edge else []
    notes += ["The decisions are at a kink of the objective."] if (balance.shares > OBJECTIVE_GAP).sum() > 1 else []
    if own.status == "unverified" and any(np.abs(k - best.k).max() <= BESIDE_A_KINK for k, _ in trials.refused):
        notes.append(
            "No plan was found for decisions just beside these. They may be on an edge, but that was not shown."
        )
    rivals = [best]
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        apart = all(np.abs(peak.k - other.k).max() > APART for other in rivals)
        if apart and Surroundings(trials, peak).balance().residual <= PRICE_GAIN:
            rivals.append(peak)
    others = [as_chosen(problem, trials.limits.named(rival.k), rival.optimum.trajectory) for rival in rivals[1:]]
    if others:
        reached = ", ".join(f"{other.objective:.8g}" for other in others)
        notes.append(
            f"Different decisions led to {len(rivals)} local optima. This is the best; the others reach {reached}."
        )
    direct = given.direct and replace(given.direct, sensitivities=total_sensitivities(trials, best, balance))
    result = replace(
        given,
        problem=problem,
        status=given.status if own.status != "unverified" else "unverified",
        direct=direct and as_chosen(problem, values, direct),
        indirect=given.indirect and as_chosen(problem, values, given.indirect),
        rivals=(*others, *(as_chosen(problem, values, rival) for rival in given.rivals)),
        checks=(*given.checks, *own.checks),
        messages=(*notes, *given.messages, *own.messages),
    )
    evidence = f"The decisions are a local optimum, and none of {looked} other values across their ranges leads higher."
    if not options.search:
        evidence = "No other values of the decisions were tried."
    if given.status != "unverified":
        evidence += f" What follows is for those decisions alone. {given.optimality_evidence}"
    return with_optimality(result, False, evidence)
