"""Solve a problem both ways, and say whether the answer is verified."""

from dataclasses import replace

import numpy as np

from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from .checks.verdict import verdict
from .direct.rivals import shows_depensation
from .direct.solver import DirectSolver, Optimum, optima
from .results import InfeasibleError, Options, Result, SolveError, Trajectory
from .verification import Direct, direct_checks, solve_conditions, verify


@np.errstate(all="ignore")
def cross_check(
    problem: Problem,
    *,
    method: str = "both",
    tolerance: float = 1e-8,
    elements: int | None = None,
    degree: int | None = None,
    starts: int = 1,
    solver: DirectSolver | None = None,
) -> Result:
    """Solve and test. The `Result` has the verdict; a problem with no solution is a status, not an exception.

    Pass one `solver` to a series of calls to re-solve from warm starts. Its options then replace these.
    """
    options = replace(solver.options, method=method) if solver else Options(method, tolerance, elements, degree, starts)
    run = {"both": _both, "direct": _direct_only, "indirect": _indirect_only}[options.method]
    try:
        return run(problem, options, solver.optima if solver else lambda problem: optima(problem, options))
    except InfeasibleError as error:
        return Result(
            status="infeasible", problem=problem, options=options, messages=(f"{error}.",), shortfall=error.shortfall
        )
    except SolveError as error:
        return Result(status="failed", problem=problem, options=options, messages=(f"No solution: {error}.",))


@np.errstate(all="ignore")
def solve_indirect(problem: Problem, *, tolerance: float = 1e-8) -> Trajectory:
    """Solve Pontryagin's conditions: from a cold sweep if that works, else from the direct solution's arcs (`seeded`).

    Raises `SolveError` where they cannot be solved, or their solution fails a sign check.
    """
    options = Options("indirect", tolerance)
    result = _indirect_only(problem, options, lambda problem: optima(problem, options))
    if result.status != "solved" or not result.indirect:
        raise SolveError(" ".join(result.messages))
    return result.indirect


def _rivals_note(found: list[Optimum]) -> list[str]:
    others = ", ".join(f"{other.path.objective:.8g}" for other in found[1:])
    note = f"Different starts led to {len(found)} local optima. This is the best; the others reach {others}."
    return [note] if others else []


def _direct_only(problem: Problem, options: Options, direct: Direct) -> Result:
    found = direct(problem)
    best, *rivals = (optimum.trajectory for optimum in found)
    return verdict(
        problem,
        options,
        direct_checks(found[0], options),
        [*best.messages, *_rivals_note(found)],
        direct=best,
        rivals=tuple(rivals),
        exact_arcs=found[0].exact_arcs,
    )


def _indirect_only(problem: Problem, options: Options, direct: Direct) -> Result:
    cold = options.starts == 1 and not shows_depensation(Numeric(problem))
    trajectory, checks = solve_conditions(problem, options, direct, cold)
    return verdict(problem, options, checks, [], indirect=trajectory, exact_arcs=trajectory.method != "smoothed")


def _both(problem: Problem, options: Options, direct: Direct) -> Result:
    found = direct(problem)
    tested = verify(found[0], options)
    best = tested.optimum.trajectory
    return verdict(
        problem,
        options,
        tested.checks,
        [*best.messages, *_rivals_note(found), *tested.messages],
        direct=best,
        indirect=tested.indirect,
        differences=tested.differences,
        rivals=tuple(optimum.trajectory for optimum in found[1:]),
        exact_arcs=tested.exact_arcs,
    )
