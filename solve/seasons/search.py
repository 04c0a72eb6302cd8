"""From the first seasonal plan to the best one, with the evidence for it.

That a plan is the best over some periods, when paid the cycle's value function, shows nothing about plans that leave
for another cycle. So each argument here is made for the whole of time: sufficient conditions along both the path and
the cycle, or Bellman's equation for a value that repeats. Other starts can only find a better plan.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.first_guess import Guess, first_guesses
from .. import clock
from ..checks.admissible import ROUGH_GAP
from ..checks.second_order import curvature
from ..checks.sufficiency import sufficient_conditions
from ..checks.tolerances import OBJECTIVE_GAP
from ..direct.arc_search import guess_from
from ..direct.rivals import DISTINCT
from ..dynamic.judgement import Judgement
from ..results import InfeasibleError, SolveError
from ..search.simulation import Simulator
from ..search.starts import varied_starts
from .grid import judge
from .plan import Plan, plan_from, plan_near
from .sketch import Sketch, first_length, rough_sketches, sketches
from .stretches import Seasons

SCOUTING_WORK, RIVALS_WORK = 5e5, 1e6
"""No rough solve from another start is begun after this much work on them, and no full one after this much."""
FEWEST_STARTS, FULL_SOLVES = 2, 2


@dataclass(frozen=True, eq=False)
class Findings:
    """`evidence` says what was done. If `conclusive`, it shows the best plan to be global, once that is verified."""

    best: Plan
    rivals: list[Plan]
    conclusive: bool
    evidence: str


def best_plan(seasons: Seasons, start: Plan | None = None) -> Findings:
    """`start` is a plan for other parameter values, to begin from. Raises `SolveError`."""
    try:
        plans = first_plans(seasons, start)
    except SolveError as error:
        if isinstance(error, InfeasibleError) or not seasons.options.search or not (plans := _rescued(seasons)):
            raise
    if argument := _by_sufficient_conditions(plans[0]):
        return Findings(plans[0], plans[1:], True, argument)
    if not seasons.options.search:
        return Findings(plans[0], plans[1:], False, "The search for a better plan was skipped, as asked.")
    judgement = _judged(seasons, plans[0])
    if judgement and judgement.guess and (judgement.outcome == "better" or _leaves(plans[0], judgement.guess)):
        first, plans = plans[0], _ranked([*plans, *_from_the_grid(seasons, judgement.guess)])
        judgement = judgement if plans[0] is first else _judged(seasons, plans[0])
    if judgement and judgement.outcome == "no better":
        return Findings(plans[0], plans[1:], True, judgement.evidence)
    others, evidence = _from_other_starts(plans[0])
    best, *rivals = _ranked([*plans, *others])
    return Findings(
        best, rivals, False, f"{judgement.evidence} {evidence}" if judgement and best is plans[0] else evidence
    )


def _judged(seasons: Seasons, plan: Plan) -> Judgement | None:
    clock.stage("dynamic programming")
    objective = plan.path.objective if plan.error <= ROUGH_GAP else None
    return judge(seasons, plan.over(first_length(seasons) * seasons.period), objective)


def _leaves(plan: Plan, guess: Guess) -> bool:
    """Whether another path parts from a plan's."""
    gaps = np.abs(plan.over(guess.t[-1]).at(guess.t)[0] - guess.x).max(axis=1)
    return bool((gaps > DISTINCT * plan.path.scales.states).any())


def _rescued(seasons: Seasons) -> list[Plan]:
    """Where the usual starts lead to no cycle, the grid's best path may."""
    clock.stage("dynamic programming")
    judgement = judge(seasons, first_guesses(seasons.stretch(first_length(seasons) * seasons.period))[0], None)
    return _from_the_grid(seasons, judgement.guess) if judgement and judgement.guess else []


def _from_the_grid(seasons: Seasons, guess: Guess) -> list[Plan]:
    with suppress(SolveError):
        return [plan_from(sketches(seasons, round(guess.t[-1] / seasons.period), guess)[0], sketches_allowed=1)]
    return []


def first_plans(seasons: Seasons, start: Plan | None) -> list[Plan]:
    """From `start`, or else from the usual starts; the best first. Raises `SolveError`."""
    if start:
        with suppress(SolveError):
            return [plan_near(seasons, start)]
    plans, failures = [], []
    for sketch in sketches(seasons, first_length(seasons)):
        try:
            plans.append(plan_from(sketch))
        except InfeasibleError:
            raise
        except SolveError as error:
            failures.append(error)
    if not plans:
        raise failures[0]
    return _ranked(plans)


def _ranked(plans: list[Plan]) -> list[Plan]:
    """The first plan stays the best unless another clearly beats it. One whose value is in doubt beats none."""
    best = plans[0]
    for plan in plans[1:]:
        gain = plan.problem.objective.sense * (plan.path.objective - best.path.objective) / best.path.sizes.objective
        if plan.error <= ROUGH_GAP and (gain > OBJECTIVE_GAP + plan.error or best.error > ROUGH_GAP):
            best = plan
    kept = [best]
    for plan in sorted(plans, key=lambda plan: -plan.problem.objective.sense * plan.path.objective):
        if plan.error <= ROUGH_GAP and all(_apart(plan, other) for other in kept):
            kept.append(plan)
    return kept


def _apart(plan: Plan, other: Plan) -> bool:
    length = max(each.path.horizon + each.cycle.length for each in (plan, other))
    t = np.linspace(0, length, 997)
    gaps = plan.over(length).at(t)[0] - other.over(length).at(t)[0]
    return bool((np.abs(gaps).max(axis=1) > DISTINCT * plan.path.scales.states).any())


def _by_sufficient_conditions(plan: Plan) -> str:
    """At the cycle's prices too, and there over all that can be reached from the initial state."""
    if not plan.approach.arrived or plan.cycle.seasons.used_up:
        return ""
    clock.stage("testing sufficient conditions")
    turn = plan.cycle.solved
    in_the_long_run = replace(plan, solved=replace(turn, path=replace(turn.path, numeric=plan.path.numeric)))
    vars(in_the_long_run)["trajectory"] = plan.trajectory
    argument = sufficient_conditions(plan)
    return argument if argument and sufficient_conditions(in_the_long_run) else ""


def _from_other_starts(plan: Plan) -> tuple[list[Plan], str]:
    """Solve roughly from varied starts, and in full from those that lead somewhere new."""
    seasons = replace(plan.cycle.seasons, used_up=(), idle={})
    periods = first_length(seasons)
    numeric, present = seasons.stretch(periods * seasons.period), plan.over(periods * seasons.period)
    like = first_guesses(numeric)[0]
    like = replace(like, scales=replace(like.scales, states=np.maximum(like.scales.states, present.scales.states)))
    starts = varied_starts(numeric.stated, Simulator(numeric, like, plan.path.sizes.objective), present)
    guesses: list[Guess] = [present, *_off_a_saddle(plan, periods * seasons.period), *(start.guess for start in starts)]
    tried: list[Sketch | None] = []
    budget = seasons.spent.work + SCOUTING_WORK
    for sketch in rough_sketches(seasons, periods, like, guesses):
        tried.append(sketch)
        if seasons.spent.work > budget and len(tried) > FEWEST_STARTS:
            break
    baseline, *others = tried
    known, plans, budget = [baseline] if baseline else [], [], seasons.spent.work + RIVALS_WORK
    # A plan may itself slide to another, on a mesh that does not impose its arcs.
    leads = sorted(filter(None, tried), key=lambda sketch: -sketch.merit)
    for sketch in leads:
        new = (
            sketch.is_apart(present, 3 * DISTINCT)
            if sketch is baseline
            else all(sketch.is_apart(k.guess, DISTINCT) for k in known)
        )
        if new and len(known) <= FULL_SOLVES and seasons.spent.work <= budget:
            known.append(sketch)
            with suppress(SolveError):
                plans.append(plan_from(sketch, sketches_allowed=1))
    return plans, f"Other starts tried: {len(others)}, of which {sum(map(bool, others))} converged."


def _off_a_saddle(plan: Plan, length: float) -> list[Guess]:
    found = curvature(plan.solved)
    escapes = found.escapes(guess_from(plan.path, plan.over(length))) if found.gain > OBJECTIVE_GAP else []
    return [guess.over(length) for guess in escapes]
