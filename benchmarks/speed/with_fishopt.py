"""fishopt, with its default options. Each function returns the objectives and the solver's statistics."""

from typing import Any

from fishopt.data import bundled_names, load_problem
from fishopt.models import Control, Objective, Problem, State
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
    """The variants' objectives from Pontryagin's conditions, which share no mesh with any contender."""
    problem = load_problem(work.problem, work.scenario)
    variants = (problem.with_parameters({"x0": x0, "B": quota}) for x0, quota in work.variants)
    return [solve_indirect(variant, tolerance=1e-10).objective for variant in variants]


def direct(name: str, scenario: str | None) -> dict[str, Any]:
    return _answer(solve_direct(load_problem(name, scenario)))


def both(name: str, scenario: str | None) -> dict[str, Any]:
    return {"status": cross_check(load_problem(name, scenario)).status}


def elements(count: int) -> dict[str, Any]:
    return _answer(solve_direct(load_problem("sardinella-quota"), elements=count, degree=FIXED_DEGREE))


def patches(count: int) -> dict[str, Any]:
    """A chain of logistic stocks. Each has its own fleet, and fish drift between neighbours."""
    states, gains = {}, []
    for k in range(count):
        drift = " + ".join(f"(x{j} - x{k})" for j in (k - 1, k + 1) if 0 <= j < count)
        states[f"x{k}"] = State(0.5 + 0.4 * k / (count - 1), f"r*x{k}*(1 - x{k}) - E{k}*x{k} + m*({drift})")
        gains.append(f"E{k}*x{k} - c1*E{k} - c2/2*E{k}^2")
    problem = Problem(
        parameters={"r": 1.42, "m": 0.3, "c1": 0.18, "c2": 0.5},
        states=states,
        controls={f"E{k}": Control(min=0, max=2) for k in range(count)},
        objective=Objective(maximize=" + ".join(gains), discount=0.15, horizon=5),
    )
    return _answer(solve_direct(problem))
