"""Solve a problem both ways, and say whether the answer is verified."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.problem.first_guess import first_guesses
from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from ..models.theory.arcs import singular_controls
from ..models.theory.control_law import BeyondTheory
from .checks.comparison import NOT_COMPARED, Comparison, compare
from .checks.replay import replay_checks
from .checks.tolerances import NLP_RESIDUAL, OBJECTIVE_GAP
from .direct.arc_search import guess_from
from .direct.feasibility import check_start
from .direct.rivals import shows_depensation
from .direct.solver import DirectSolver, Optimum, optima, rearranged
from .indirect.extremals import Extremal, residual_check, solve_cold, solve_seeded
from .paths import Path
from .results import Check, InfeasibleError, Options, Result, SolveError, Trajectory

SECOND_TRY = 1e-2
"""Where the checks fail narrowly, the direct method runs once more with its tolerance times this."""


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


Direct = Callable[[Problem], list[Optimum]]


@dataclass(frozen=True, eq=False)
class _Pair:
    """A direct solution and the indirect one that it is held against. If there is none, `remark` says why."""

    optimum: Optimum
    extremal: Extremal | None = None
    comparison: Comparison = NOT_COMPARED
    remark: str = ""


def _verdict(problem: Problem, options: Options, checks: list[Check], messages: list[str], **found: Any) -> Result:
    failed = [check for check in checks if not check.passed]
    messages = messages + [
        f"Check failed: {c.name} is {c.value:.2g}, above its limit of {c.limit:.2g}."
        for c in failed
        if not math.isnan(c.value)
    ]
    if not_run := [check.name for check in failed if math.isnan(check.value)]:
        messages.append(f"Could not be checked: {', '.join(not_run)}.")
    status = "unverified" if failed else "verified" if options.method == "both" else "solved"
    return Result(
        status=status, problem=problem, options=options, checks=tuple(checks), messages=tuple(messages), **found
    )


def _direct_checks(optimum: Optimum, options: Options) -> list[Check]:
    path = optimum.solved.path
    return [
        Check(
            "IPOPT residual",
            path.point.residual,
            NLP_RESIDUAL,
            "IPOPT converged: the NLP's optimality conditions hold.",
        ),
        Check(
            "mesh error",
            optimum.error,
            options.tolerance,
            "The objective's estimated error from the mesh is within the tolerance.",
        ),
        *replay_checks(path),
    ]


def _rivals_note(found: list[Optimum]) -> list[str]:
    others = ", ".join(f"{other.path.objective:.8g}" for other in found[1:])
    note = f"Different starts led to {len(found)} local optima. This is the best; the others reach {others}."
    return [note] if others else []


def _direct_only(problem: Problem, options: Options, direct: Direct) -> Result:
    found = direct(problem)
    best, *rivals = (optimum.trajectory for optimum in found)
    return _verdict(
        problem,
        options,
        _direct_checks(found[0], options),
        [*best.messages, *_rivals_note(found)],
        direct=best,
        rivals=tuple(rivals),
    )


def _indirect_only(problem: Problem, options: Options, direct: Direct) -> Result:
    extremal, named = None, None
    numeric = Numeric(problem)
    if math.isfinite(problem.horizon_range[1]) and options.starts == 1 and not shows_depensation(numeric):
        check_start(numeric)
        extremal = solve_cold(numeric, options.tolerance)
    if not extremal:
        pair = _seeded(direct(problem)[0], options)
        extremal, named = pair.extremal, pair.optimum
        if not extremal:
            raise SolveError(f"{pair.remark}. The direct method has a solution: use --method direct")
    return _verdict(problem, options, list(extremal.checks), [], indirect=_trajectory(extremal, named))


def _trajectory(extremal: Extremal, optimum: Optimum | None) -> Trajectory:
    path = extremal.path
    details = {
        "method": extremal.method,
        "seeded": extremal.seeded,
        "error": path.residual,
        "statistics": {"segments": len(path.starts)},
    }
    return optimum.named(path, **details) if optimum else path.trajectory(**details)


def _seeded(optimum: Optimum, options: Options) -> _Pair:
    seed = optimum
    if options.elements:
        # A fixed mesh smears the arcs, so it makes a poor seed; the indirect answer must not inherit that.
        seed = optima(optimum.problem, replace(options, elements=None, degree=None))[0]
    try:
        extremal = solve_seeded(
            seed.path, options.tolerance, open_end=bool(seed.tail and seed.tail.until == seed.path.horizon)
        )
    except RecursionError:
        return _Pair(optimum, remark="the formulas are nested too deeply for SymPy to derive the conditions")
    except BeyondTheory as error:
        return _Pair(
            optimum,
            remark="the indirect method does not apply"
            + ("" if str(error) == optimum.solved.doubt else f", because {error}"),
        )
    if seed.solved.doubt and not extremal.sound:
        return _Pair(optimum, remark="the indirect method needs the exact order of arcs")
    if not extremal.converged:
        return _Pair(optimum, remark="the indirect method could not solve Pontryagin's conditions on these arcs")
    return _Pair(optimum, extremal, compare(optimum.path, extremal.path))


def _paired(optimum: Optimum, options: Options) -> _Pair:
    """Try a cold start where the direct solution's arcs are of kinds that a sweep can hold."""
    path, numeric = optimum.path, optimum.path.numeric
    if not any(phase.mode.binding or singular_controls(numeric, phase.mode) for phase in path.phases) and (
        cold := solve_cold(numeric, options.tolerance)
    ):
        pair = _Pair(optimum, cold, compare(path, cold.path))
        if pair.comparison.agree or _beaten(pair):
            return pair
        seeded = _seeded(optimum, options)
        return seeded if seeded.extremal and seeded.comparison.agree else pair
    return _seeded(optimum, options)


def _beaten(pair: _Pair) -> bool:
    """Whether the indirect method found an admissible path that is better than the direct one."""
    return bool(pair.extremal and pair.extremal.sound and _better(pair.extremal.path, pair.optimum.path))


def _better(a: Path, b: Path) -> bool:
    return a.numeric.sense * (a.objective - b.objective) > OBJECTIVE_GAP * b.sizes.objective


def _all_checks(pair: _Pair, options: Options) -> list[Check]:
    indirect = pair.extremal.checks if pair.extremal else (residual_check(math.nan),)
    return [*_direct_checks(pair.optimum, options), indirect[0], *pair.comparison.checks, *indirect[1:]]


def _both(problem: Problem, options: Options, direct: Direct) -> Result:
    found = direct(problem)
    pair = _paired(found[0], options)
    checks = _all_checks(pair, options)
    for retry in () if options.elements else (_on_indirect_arcs, _more_finely):
        if pair.extremal and not all(check.passed for check in checks) and (second := retry(pair, options)):
            again = _all_checks(second, options)
            if sum(check.passed for check in again) > sum(check.passed for check in checks):
                pair, checks = second, again
    best = pair.optimum.trajectory
    messages = [
        *best.messages,
        *_rivals_note(found),
        *([pair.remark if pair.extremal else f"Not verified: {pair.remark}."] if pair.remark else []),
    ]
    return _verdict(
        problem,
        options,
        checks,
        messages,
        direct=best,
        indirect=_trajectory(pair.extremal, pair.optimum) if pair.extremal else None,
        differences={name: values[: len(best.t)] for name, values in pair.comparison.differences.items()},
        rivals=tuple(optimum.trajectory for optimum in found[1:]),
    )


def _on_indirect_arcs(pair: _Pair, options: Options) -> _Pair | None:
    """Where the objective is too flat for IPOPT to find a switch, start it from where shooting put it."""
    assert pair.extremal
    if not pair.extremal.sound or pair.comparison.agree or not (again := rearranged(pair.optimum, pair.extremal.path)):
        return None
    if _better(pair.optimum.path, again.path):
        return None
    note = "The direct method's last solve started from the switch times that the indirect method found."
    return _Pair(again, pair.extremal, compare(again.path, pair.extremal.path), note)


def _more_finely(pair: _Pair, options: Options) -> _Pair | None:
    """The direct method again, more finely, from the better of the two paths."""
    assert pair.extremal
    if pair.optimum.solved.doubt:
        return None
    optimum, finer = pair.optimum, replace(options, tolerance=max(options.tolerance * SECOND_TRY, 1e-13))
    start = pair.extremal.path if _beaten(pair) else optimum.path
    try:
        again = optima(
            optimum.problem,
            finer if optimum.tail else replace(finer, starts=1),
            [guess_from(start, first_guesses(start.numeric)[0])],
        )[0]
    except SolveError:
        return None
    return None if _better(start, again.path) else _paired(again, options)
