"""The stages of one solve in discrete time: the direct method, the search, verification, the verdict and the rule."""

import math
from dataclasses import asdict, replace

import numpy as np

from ...models.problem.problem import Problem
from ...models.theory.yearly import Plan
from .. import clock
from ..checks.tolerances import NLP_RESIDUAL, OBJECTIVE_GAP
from ..checks.verdict import verdict, with_optimality
from ..outcome import Inner, Outcome
from ..results import Check, Options, Result, SolveError, Trajectory
from .direct import Direct, DirectSolution
from .horizons import first_solution
from .indirect import IndirectSolution, long_run, solve_cold
from .on_grid import grid_opinion, totals
from .referee import plan_checks
from .search import Findings, find_best
from .sensitivities import sensitivities
from .tables import check_tables
from .tail import Solution
from .trajectory import plain_trajectory, shown_periods, trajectory
from .verification import indirect_checks, second_opinion


@np.errstate(all="ignore")
def solve(problem: Problem, options: Options, inner: Inner) -> Outcome:
    """Raises `InfeasibleError` or `SolveError` where there is no solution."""
    if options.elements or options.degree:
        key = "elements" if options.elements else "degree"
        raise problem.error(f"{key}: a problem with 'next' has no mesh to choose, since its periods are given")
    if options.rule and (obstacle := _no_rule(problem)):
        raise problem.error(f"a feedback rule {obstacle}")
    result, solution = (
        _indirect_only(problem, options) if options.method == "indirect" else _from_direct(problem, options)
    )
    return Outcome(_with_rule(result, solution) if options.rule else result)


def _searched(problem: Problem, options: Options) -> Findings:
    def keep(solution: DirectSolution) -> None:
        if options.time_limit is not None:
            checks = plan_checks(problem, solution)
            clock.keep(verdict(problem, options, checks, [], direct=_direct_trajectory(solution, None, direct)))

    clock.stage("the direct method")
    direct, first, best_horizon, words = first_solution(problem, options)
    findings = find_best(direct, first, options, keep)
    findings.conclusive &= best_horizon
    findings.evidence += words
    check_tables(findings.best.plan)
    return findings


def _from_direct(problem: Problem, options: Options) -> tuple[Result, Solution]:
    findings = _searched(problem, options)
    best, cycle = findings.best, long_run(findings.best)
    ours = _direct_trajectory(best, cycle, findings.direct)
    saddle = "No small change that keeps to the binding conditions gains to second order: it is not a saddle."
    checks = [
        Check("NLP residual", best.solved.point.residual, NLP_RESIDUAL, "IPOPT's optimality conditions hold."),
        *plan_checks(problem, best, cycle),
        Check("second-order condition", best.solved.curvature[0], OBJECTIVE_GAP, saddle),
    ]
    theirs, differences = None, {}
    if options.method == "both":
        clock.stage("verifying")
        indirect, more = second_opinion(best, None if findings.rivals else findings.direct.guesses[0])
        theirs = _indirect_trajectory(indirect, long_run(indirect), len(ours.t) - 1)
        checks, differences = checks + more, _differences(ours, theirs)
    rivals = tuple(plain_trajectory(rival) for rival in findings.rivals)
    notes = list(ours.messages)
    if rivals:
        others = ", ".join(f"{rival.objective:.8g}" for rival in rivals)
        notes.append(f"Different starts led to other local optima. This is the best; the next reach {others}.")
    result = verdict(
        problem,
        options,
        checks,
        notes,
        direct=ours,
        indirect=theirs,
        differences=differences,
        rivals=rivals,
        exact_arcs=True,
    )
    return with_optimality(result, findings.conclusive, findings.evidence), best


def _indirect_only(problem: Problem, options: Options) -> tuple[Result, Solution]:
    """From a first guess if that works, else from the direct solution."""

    def judged(solution: IndirectSolution, evidence: str) -> tuple[Result, Solution]:
        cycle = long_run(solution)
        checks = [*plan_checks(problem, solution, cycle), *indirect_checks(solution)]
        theirs = _indirect_trajectory(solution, cycle, shown_periods(solution))
        result = verdict(problem, options, checks, list(theirs.messages), indirect=theirs, exact_arcs=True)
        return with_optimality(result, False, evidence), solution

    clock.stage("the indirect method")
    if options.starts == 1 and problem.horizon_range[0] == problem.horizon_range[1]:
        try:
            cold = solve_cold(problem, options.tolerance)
            result, _ = judged(cold, "The indirect method was started once, and no other start was tried.")
            if result.status == "solved":
                return result, cold
        except SolveError:
            pass
    findings = _searched(problem, options)
    return judged(second_opinion(findings.best, None)[0], findings.evidence)


def _direct_trajectory(solution: DirectSolution, cycle: Plan | None, direct: Direct) -> Trajectory:
    nlp = solution.solved.nlp
    sizes = {"periods": nlp.recursion.periods, "variables": nlp.nlp.n, "constraints": nlp.nlp.m}
    return trajectory(
        solution,
        cycle,
        shown_periods(solution),
        method="transcription",
        error=solution.error,
        sensitivities=sensitivities(solution),
        statistics=sizes | asdict(direct.spent),
    )


def _indirect_trajectory(solution: IndirectSolution, cycle: Plan | None, periods: int) -> Trajectory:
    return trajectory(solution, cycle, periods, method="newton", error=solution.residual, seeded=solution.seeded)


def _differences(ours: Trajectory, theirs: Trajectory) -> dict[str, np.ndarray]:
    found = {name: ours.states[name] - theirs.states[name] for name in ours.states}
    found |= {name: ours.controls[name] - theirs.controls[name] for name in ours.controls}
    return found | {f"costate_{name}": ours.costates[name] - theirs.costates[name] for name in ours.costates}


def _no_rule(problem: Problem) -> str:
    """What stands in the way of a feedback rule, if anything."""
    if not problem.controls:
        return "needs a control"
    if len(problem.states) > 2 and len(problem.states) - len(totals(problem)) > 2:
        return "needs one or two states besides running totals"
    if math.isinf(problem.horizon_range[1]) and problem.discount <= 0:
        return "needs a discount rate above zero with horizon = inf"
    if problem.decisions:
        return "is for given decisions; solve for them first, and type their values as parameters"
    if any(control.step is not None for control in problem.controls.values()):
        return "cannot hold a control over periods; carry its last value as a state, in place of 'step'"
    return ""


def _with_rule(result: Result, solution: Solution) -> Result:
    clock.stage("the feedback rule")
    assert result.solution
    grid = grid_opinion(solution, result.solution, 2)
    if grid is None:
        return replace(
            result, messages=(*result.messages, "There is no feedback rule: its grid holds no admissible path.")
        )
    plan, rule = result.solution, grid.answer.rule
    note = rule.note + (
        " Prices stand in for the end conditions, which hold only on the plan's path." if grid.priced else ""
    )
    result = replace(result, rule=replace(rule, path={"t": plan.t, **plan.states, **plan.controls}, note=note))
    if not grid.confirms(solution):
        doubt = f"The feedback rule may be wrong, or the plan not the best. {grid.evidence}"
        return replace(result, messages=(*result.messages, doubt))
    fixed_horizon = result.problem.horizon_range[0] == result.problem.horizon_range[1]
    return with_optimality(result, True, grid.evidence) if result.optimality != "global" and fixed_horizon else result
