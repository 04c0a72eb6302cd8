"""Solve a problem both ways, and say whether the answer is verified, and whether it is the best.

The solvers load on first use, since a process that only waits for a worker has no need of them.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ..models.problem.problem import Problem
from .results import Options, Result, SolveError, Trajectory
from .worker import Send, Worker, WorkerDied

if TYPE_CHECKING:
    from .direct_alone import DirectSolver


def cross_check(
    problem: Problem,
    *,
    method: str = "both",
    tolerance: float = 1e-8,
    elements: int | None = None,
    degree: int | None = None,
    starts: int = 1,
    solver: "DirectSolver | None" = None,
    time_limit: float | None = None,
    search: bool = True,
    rule: bool = False,
    seed: int = 0,
    level: float | None = None,
) -> Result:
    """Solve and test. The `Result` has the verdict; a problem with no solution is a status, not an exception.

    Without `search`, no better optimum is looked for. With `rule`, the result has the feedback rule too.
    With randomness, `seed` picks the simulated futures, and `level` is a stock whose chance of being crossed is wanted.
    Pass one `solver` to a series of calls to re-solve from warm starts. Its mesh, tolerance and starts then apply.
    After `time_limit` seconds the best admissible plan so far is returned as `unverified`. Such a solve runs in a
    process of its own, so that it can be ended anywhere; with a `solver` it runs here, and ends between two steps.
    """
    options = solver.options if solver else Options(method, tolerance, elements, degree, starts)
    options = replace(options, method=method, time_limit=time_limit, search=search, rule=rule, seed=seed, level=level)
    if solver or time_limit is None:
        from .pipeline import solve_in_time

        return solve_in_time(problem, options, solver)
    worker = Worker()
    try:
        answers: list[Result] = list(worker.run(partial(_task, problem, options)))
    except WorkerDied as death:
        message = f"No solution: the solver's process died ({death}); it may have run out of memory."
        return Result(status="failed", problem=problem, options=options, messages=(message,))
    finally:
        worker.stop()
    return answers[0]


def solve_indirect(problem: Problem, *, tolerance: float = 1e-8) -> Trajectory:
    """Solve Pontryagin's conditions: from a cold sweep if that works, else from the direct solution (`seeded`).

    Raises `SolveError` where they cannot be solved, or their solution fails a sign check.
    """
    from .pipeline import indirect_alone

    result = indirect_alone(problem, tolerance)
    if result.status != "solved" or not result.indirect:
        raise SolveError(" ".join(result.messages))
    return result.indirect


def _task(problem: Problem, options: Options, send: Send) -> None:
    from .pipeline import solve_in_time

    send(solve_in_time(problem, options, send=send))
