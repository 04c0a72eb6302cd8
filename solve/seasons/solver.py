"""A seasonal problem from start to verdict: a sketch, the cycle, the way to it, a search, and the checks."""

from dataclasses import replace

import numpy as np

from ...models.problem.problem import Problem
from .. import clock
from ..checks.second_order import curvature
from ..checks.verdict import verdict, with_optimality
from ..direct.mesh_nlp import WorkDone
from ..outcome import Inner, Outcome
from ..paths import Path
from ..results import Check, Cycle, Options, Result, SolveError, Trajectory
from ..verification import Verification, direct_checks, verify
from .checks import cycle_checks, folded
from .plan import Plan
from .search import Findings, best_plan
from .stretches import Seasons, check_seasonal, has_seasons


def solve(problem: Problem, options: Options, inner: Inner, start: Plan | None = None) -> Outcome:
    """`start` is a plan for other parameter values, to begin from."""
    check_seasonal(problem, options)
    if not has_seasons(problem):
        return _without_seasons(problem, options, inner)
    findings = best_plan(Seasons(problem, options, WorkDone()), start)
    outcome = _direct_only(findings.best, options) if options.method == "direct" else _verified(findings.best, options)
    return replace(outcome, result=_concluded(outcome.result, findings))


def _direct_only(plan: Plan, options: Options) -> Outcome:
    on_cycle = [*direct_checks(plan.one_cycle, options), curvature(plan.cycle.solved).check]
    checks = [*direct_checks(plan.finite, options), curvature(plan.solved).check]
    checks = _with_tail(checks, plan, on_cycle, plan.cycle.solved.path)
    exact = plan.exact_arcs and plan.one_cycle.exact_arcs
    return Outcome(verdict(plan.problem, options, checks, [], direct=plan.trajectory, exact_arcs=exact), plan)


def _verified(plan: Plan, options: Options) -> Outcome:
    """Both methods, on the cycle and on the way to it. The indirect one needs the direct one's cycle to start from."""
    clock.stage("verifying")
    turn, way = verify(plan.one_cycle, replace(options, elements=None)), verify(plan.finite, options)
    cycle = replace(plan.cycle, solved=turn.optimum.solved)
    plan = replace(plan, solved=way.optimum.solved, approach=plan.approach.resolved(way.optimum.solved, cycle))
    checks = _with_tail(_checks_of(way), plan, _checks_of(turn), turn.indirect_path or cycle.solved.path)
    indirect = plan.for_ever(way.indirect, turn.indirect) if way.indirect else None
    found = {"direct": plan.trajectory, "differences": way.differences} if options.method == "both" else {}
    if not (found or indirect):
        raise SolveError(
            "Pontryagin's conditions could not be solved. The direct method has a solution: use --method direct"
        )
    exact = way.exact_arcs and turn.exact_arcs
    result = verdict(plan.problem, options, checks, way.messages, indirect=indirect, exact_arcs=exact, **found)
    return Outcome(result, plan, way.indirect_path)


def _checks_of(tested: Verification) -> list[Check]:
    return [*tested.checks, curvature(tested.optimum.solved).check]


def _with_tail(checks: list[Check], plan: Plan, on_cycle: list[Check], turn: Path) -> list[Check]:
    """The finite part's checks, with the tail's error added to the mesh's; and then those of the cycle."""
    checks = [replace(check, value=plan.error) if check.name == "mesh error" else check for check in checks]
    linking = cycle_checks(plan.problem, plan.path, turn, plan.cycle.prices, plan.cycle.seasons.telling)
    return [*checks, *folded(on_cycle), *linking]


def _concluded(result: Result, findings: Findings) -> Result:
    notes = list(findings.best.trajectory.messages)
    if findings.rivals:
        others = ", ".join(f"{rival.path.objective:.8g}" for rival in findings.rivals)
        notes.append(
            f"Different starts led to {len(findings.rivals) + 1} plans. This is the best; the others reach {others}."
        )
    result = replace(
        result, rivals=tuple(rival.trajectory for rival in findings.rivals), messages=(*notes, *result.messages)
    )
    return with_optimality(result, findings.conclusive, findings.evidence)


def _without_seasons(problem: Problem, options: Options, inner: Inner) -> Outcome:
    """No formula uses t, so the cycle is the steady state, if there is one."""
    outcome = inner(replace(problem, objective=replace(problem.objective, period=None)), options)

    def with_cycle(found: Trajectory | None) -> Trajectory | None:
        if not (found and found.steady_state):
            return found
        held = {name: np.full(2, value) for name, value in found.steady_state.items()}
        states, controls = (
            {name: held[name] for name in names if name in held} for names in (found.states, found.controls)
        )
        costates = {name: np.full(2, found.costates[name][-1]) for name in states}
        return replace(found, cycle=Cycle(np.array([0, problem.period]), states, controls, costates))

    result = outcome.result
    result = replace(result, problem=problem, direct=with_cycle(result.direct), indirect=with_cycle(result.indirect))
    return replace(outcome, result=result)
