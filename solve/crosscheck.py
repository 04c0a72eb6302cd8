"""Solve a problem both ways, and say whether the answer is verified."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from . import clock
from .checks.verdict import verdict
from .direct.rivals import shows_depensation
from .direct.solver import DirectSolver, Optimum, optima
from .results import InfeasibleError, Options, Result, SolveError, Trajectory
from .time_limit import within_limit
from .verification import Direct, direct_checks, solve_conditions, verify
from .worker import Send, Worker, WorkerDied


def cross_check(
    problem: Problem,
    *,
    method: str = "both",
    tolerance: float = 1e-8,
    elements: int | None = None,
    degree: int | None = None,
    starts: int = 1,
    solver: DirectSolver | None = None,
    time_limit: float | None = None,
) -> Result:
    """Solve and test. The `Result` has the verdict; a problem with no solution is a status, not an exception.

    Pass one `solver` to a series of calls to re-solve from warm starts. Its options then replace these.
    After `time_limit` seconds the best admissible plan so far is returned as `unverified`. Such a solve runs in a
    process of its own, so that it can be ended anywhere; with a `solver` it runs here, and ends between two steps.
    """
    options = solver.options if solver else Options(method, tolerance, elements, degree, starts)
    options = replace(options, method=method, time_limit=time_limit)
    if solver or time_limit is None:
        return _in_time(problem, options, solver)
    worker = Worker()
    try:
        answers: list[Result] = list(worker.run(partial(_task, problem, options)))
    except WorkerDied as death:
        message = f"No solution: the solver's process died ({death}); it may have run out of memory."
        return Result(status="failed", problem=problem, options=options, messages=(message,))
    finally:
        worker.stop()
    return answers[0]


def _task(problem: Problem, options: Options, send: Send) -> None:
    send(_in_time(problem, options, None, send))


def _in_time(problem: Problem, options: Options, solver: DirectSolver | None, send: Send | None = None) -> Result:
    return within_limit(problem, options, partial(_solve, problem, options, solver), lambda result: result, send)


@np.errstate(all="ignore")
def _solve(problem: Problem, options: Options, solver: DirectSolver | None) -> Result:
    run = {"both": _both, "direct": _direct_only, "indirect": _indirect_only}[options.method]

    def direct(problem: Problem) -> list[Optimum]:
        clock.stage("the direct method")
        found = solver.optima(problem) if solver else optima(problem, options)
        clock.keep(found[0])
        return found

    try:
        return run(problem, options, direct)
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
    clock.stage("the indirect method")
    cold = options.starts == 1 and not shows_depensation(Numeric(problem))
    trajectory, checks = solve_conditions(problem, options, direct, cold)
    return verdict(problem, options, checks, [], indirect=trajectory, exact_arcs=trajectory.method != "smoothed")


def _both(problem: Problem, options: Options, direct: Direct) -> Result:
    found = direct(problem)
    clock.stage("verifying")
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
