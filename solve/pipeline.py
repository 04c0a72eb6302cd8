"""The stages of one solve, in order: the direct method, the search, verification, the verdict and the rule."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from ..models.problem.first_guess import Guess
from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from . import clock
from .checks.second_order import curvature
from .checks.tolerances import OBJECTIVE_GAP
from .checks.verdict import verdict, with_optimality
from .direct.rivals import shows_depensation
from .direct.solver import Optimum, WarmSolver, optima
from .kinds import kind_of
from .outcome import Outcome
from .results import InfeasibleError, Options, Result, SolveError
from .rules import check_rule, with_rule
from .search.best import Findings, conclusive_argument, find_best
from .substitution import needs_substitution, solve_either_way
from .time_limit import within_limit
from .verification import Direct, direct_checks, solve_conditions, verify
from .worker import Send


def solve_in_time(
    problem: Problem, options: Options, solver: WarmSolver | None = None, send: Send | None = None
) -> Result:
    """The whole solve, in this process. `send` is a worker's way to its parent."""
    return within_limit(problem, options, lambda: solve_as_typed(problem, options, solver), lambda result: result, send)


def solve_as_typed(problem: Problem, options: Options, solver: WarmSolver | None = None) -> Result:
    """`solve`, by way of a substitute where a root or a log has no slope at zero."""
    return solve_either_way(problem, lambda given: solve(given, options, solver=solver).result)


@np.errstate(all="ignore")
def indirect_alone(problem: Problem, tolerance: float) -> Result:
    """Searches only where the model shows a sign of rival optima. Raises `SolveError`."""
    if kind_of(problem) or needs_substitution(problem):
        return solve_as_typed(problem, Options("indirect", tolerance, search=False))
    options = Options("indirect", tolerance, search=shows_depensation(Numeric(problem)))
    return _indirect_only(problem, options, lambda problem: optima(problem, options)).result


@np.errstate(all="ignore")
def solve(problem: Problem, options: Options, start: Guess | None = None, solver: WarmSolver | None = None) -> Outcome:
    """Any kind of problem, with no time limit of its own."""
    try:
        if kind := kind_of(problem):
            outcome: Outcome = import_module(f".{kind}.solver", __package__).solve(problem, options, solve)
            return outcome
        return _smooth(problem, options, start, solver)
    except InfeasibleError as error:
        status, message, shortfall = "infeasible", f"{error}.", error.shortfall
    except SolveError as error:
        status, message, shortfall = "failed", f"No solution: {error}.", None
    return Outcome(Result(status=status, problem=problem, options=options, messages=(message,), shortfall=shortfall))


def _smooth(problem: Problem, options: Options, start: Guess | None, solver: WarmSolver | None) -> Outcome:
    if options.rule:
        check_rule(problem)

    def direct(problem: Problem) -> list[Optimum]:
        clock.stage("the direct method")
        found = solver.optima(problem) if solver else optima(problem, options, [start] if start else None)
        clock.keep(found[0])
        return found

    if options.method == "both":
        outcome = _both(problem, options, direct, solver)
    else:
        outcome = (_direct_only if options.method == "direct" else _indirect_only)(problem, options, direct)
    return replace(outcome, result=with_rule(outcome.result)) if options.rule else outcome


def _direct_only(problem: Problem, options: Options, direct: Direct) -> Outcome:
    findings = find_best(problem, options, direct)
    best = findings.best
    checks = [*direct_checks(best, options), curvature(best.solved).check]
    result = verdict(problem, options, checks, [], direct=best.trajectory, exact_arcs=best.exact_arcs)
    return Outcome(_concluded(result, best, findings), best)


def _indirect_only(problem: Problem, options: Options, direct: Direct) -> Outcome:
    evidence = ["The indirect method was started once, and no other start was tried."]

    def seed(problem: Problem) -> list[Optimum]:
        findings = find_best(problem, options, direct)
        evidence[0] = findings.evidence
        clock.stage("the indirect method")
        return [findings.best]

    clock.stage("the indirect method")
    cold = options.starts == 1 and not shows_depensation(Numeric(problem))
    trajectory, checks = solve_conditions(problem, options, seed, cold)
    result = verdict(problem, options, checks, [], indirect=trajectory, exact_arcs=trajectory.method != "smoothed")
    return Outcome(with_optimality(result, False, evidence[0]))


def _both(problem: Problem, options: Options, direct: Direct, solver: WarmSolver | None) -> Outcome:
    findings = find_best(problem, options, direct)
    clock.stage("verifying")
    tested = verify(findings.best, options, solver.verified if solver else None)
    if solver:
        solver.verified = tested
    result = verdict(
        problem,
        options,
        [*tested.checks, curvature(tested.optimum.solved).check],
        tested.messages,
        direct=tested.optimum.trajectory,
        indirect=tested.indirect,
        differences=tested.differences,
        exact_arcs=tested.exact_arcs,
    )
    return Outcome(_concluded(result, tested.optimum, findings), tested.optimum, tested.indirect_path)


def _concluded(result: Result, final: Optimum, findings: Findings) -> Result:
    """Add the rivals and the claim to optimality. Verification may have moved on from the search's plan."""
    searched = findings.best
    gain = final.path.gain_over(searched.path)
    outdone = -gain > OBJECTIVE_GAP + searched.error and findings.candidates.is_admissible(searched)
    rivals = tuple(rival.trajectory for rival in findings.candidates.rivals(final))
    notes, conclusive, evidence = list(final.trajectory.messages), findings.conclusive, findings.evidence
    if rivals:
        kind = "plans" if result.status == "unverified" else "local optima"
        others = ", ".join(f"{rival.objective:.8g}" for rival in rivals)
        rank = "The others" if outdone else "This is the best; the others"
        notes.append(f"Different starts led to {len(rivals) + 1} {kind}. {rank} reach {others}.")
    if abs(gain) > OBJECTIVE_GAP and result.status == "verified":
        argument = conclusive_argument(final, result.options)
        lapsed = "The evidence was for an earlier plan, and does not carry over." if conclusive else evidence
        conclusive, evidence = bool(argument), argument or lapsed
    if outdone:
        notes.append(f"A better admissible plan is known, worth {searched.path.objective:.8g}.")
        conclusive = False
    result = replace(result, rivals=rivals, messages=(*notes, *result.messages))
    return with_optimality(result, conclusive, evidence)
