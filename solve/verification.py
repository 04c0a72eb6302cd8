"""Hold one direct solution against a solution of Pontryagin's conditions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..models.problem.first_guess import first_guesses
from ..models.problem.numeric import Numeric
from ..models.problem.problem import Problem
from ..models.theory.arcs import singular_controls
from ..models.theory.control_law import BeyondTheory
from .checks.comparison import NOT_COMPARED, Comparison, compare
from .checks.referee import plan_checks, price_checks
from .checks.tolerances import NLP_RESIDUAL, OBJECTIVE_GAP
from .direct.arc_search import guess_from
from .direct.feasibility import check_start
from .direct.solver import Optimum, optima, rearranged
from .indirect.extremals import Extremal, residual_check, solve_cold, solve_seeded
from .paths import Path
from .results import Check, Options, Series, SolveError, Trajectory

SECOND_TRY = 1e-2
"""Where the checks fail narrowly, the direct method runs once more with its tolerance times this."""


Direct = Callable[[Problem], list[Optimum]]


@dataclass(frozen=True, eq=False)
class Verification:
    """A direct solution, perhaps improved on the way, with the indirect one and every check on the two."""

    optimum: Optimum
    indirect: Trajectory | None
    checks: list[Check]
    messages: list[str]
    differences: Series
    exact_arcs: bool


def verify(optimum: Optimum, options: Options) -> Verification:
    """Solve Pontryagin's conditions, and put both solutions before the referee."""
    pair = _paired(optimum, options)
    checks = _all_checks(pair, options)
    for retry in () if options.elements else (_on_indirect_arcs, _more_finely):
        if pair.extremal and not all(check.passed for check in checks) and (second := retry(pair, options)):
            again = _all_checks(second, options)
            if sum(check.passed for check in again) > sum(check.passed for check in checks):
                pair, checks = second, again
    count = len(pair.optimum.trajectory.t)
    return Verification(
        pair.optimum,
        _trajectory(pair.extremal, pair.optimum) if pair.extremal else None,
        checks,
        [pair.remark if pair.extremal else f"Not verified: {pair.remark}."] if pair.remark else [],
        {name: values[:count] for name, values in pair.comparison.differences.items()},
        pair.optimum.exact_arcs and pair.comparison.agree,
    )


def solve_conditions(problem: Problem, options: Options, direct: Direct, cold: bool) -> tuple[Trajectory, list[Check]]:
    """The indirect solution with its own checks: from a `cold` start if allowed, else seeded by the `direct` one."""
    extremal, named = None, None
    if cold and math.isfinite(problem.horizon_range[1]):
        numeric = Numeric(problem)
        check_start(numeric)
        extremal = solve_cold(numeric, options.tolerance)
    if not extremal:
        pair = _seeded(direct(problem)[0], options)
        extremal, named = pair.extremal, pair.optimum
        if not extremal:
            raise SolveError(f"{pair.remark}. The direct method has a solution: use --method direct")
    return _trajectory(extremal, named), list(extremal.checks)


@dataclass(frozen=True, eq=False)
class _Pair:
    """A direct solution and the indirect one that it is held against. If there is none, `remark` says why."""

    optimum: Optimum
    extremal: Extremal | None = None
    comparison: Comparison = NOT_COMPARED
    remark: str = ""


def direct_checks(optimum: Optimum, options: Options) -> list[Check]:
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
        *plan_checks(optimum.problem, path, optimum.tail),
    ]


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
    optimum = pair.optimum
    prices = price_checks(optimum.problem, pair.extremal.path, optimum.tail) if pair.extremal else []
    return [*direct_checks(optimum, options), indirect[0], *pair.comparison.checks, *indirect[1:], *prices]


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
