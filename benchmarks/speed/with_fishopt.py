"""fishopt, with its default options. Each function returns the objectives and the solver's statistics."""

from typing import Any

from fishopt.data import bundled_names, load_problem
from fishopt.solve import DirectSolver, Trajectory, cross_check, solve_direct, solve_indirect

from .works import FIXED_DEGREE, Work

__all__ = ["bundled_names"]


def _answer(path: Trajectory) -> dict[str, Any]:
    return {"objectives": [path.objective], **path.statistics}


def solve(work: Work, _: None = None) -> dict[str, Any]:
    problem = load_problem(work.problem, work.scenario)
    if not work.variants:
        return _answer(solve_direct(problem, elements=work.elements, degree=work.elements and FIXED_DEGREE))
    solver, objectives, seconds = DirectSolver(), [], 0.0
    for x0, quota in work.variants:
        path = solver.solve(problem.with_parameters({"x0": x0, "B": quota}))
        objectives.append(path.objective)
        seconds += path.statistics["ipopt_seconds"]
    return {**path.statistics, "objectives": objectives, "ipopt_seconds": seconds}


def references(work: Work) -> list[float]:
    """The objectives from Pontryagin's conditions, which share no mesh with any contender."""
    problem = load_problem(work.problem, work.scenario)
    variants = [problem.with_parameters({"x0": x0, "B": quota}) for x0, quota in work.variants]
    return [solve_indirect(variant, tolerance=1e-10).objective for variant in variants or [problem]]


def direct(name: str, scenario: str | None) -> dict[str, Any]:
    return _answer(solve_direct(load_problem(name, scenario)))


def both(name: str, scenario: str | None) -> dict[str, Any]:
    return {"status": cross_check(load_problem(name, scenario)).status}


def elements(count: int) -> dict[str, Any]:
    return _answer(solve_direct(load_problem("sardinella-quota"), elements=count, degree=FIXED_DEGREE))
