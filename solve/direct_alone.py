"""The direct method by itself: a plain solve, with no search and no verdict."""

from dataclasses import replace

from ..models.problem.problem import Problem
from .direct.solver import WarmSolver
from .kinds import kind_of
from .results import InfeasibleError, SolveError, Trajectory
from .substitution import needs_substitution


def solve_direct(
    problem: Problem,
    *,
    tolerance: float = 1e-8,
    elements: int | None = None,
    degree: int | None = None,
    starts: int = 1,
) -> Trajectory:
    """Solve by collocation, refining the mesh until the objective's estimated relative error is within `tolerance`.

    `elements` fixes a uniform mesh instead. Raises `InfeasibleError` or `SolveError` where there is no solution.
    """
    return DirectSolver(tolerance=tolerance, elements=elements, degree=degree, starts=starts).solve(problem)


class DirectSolver(WarmSolver):
    """Solves one problem after another, reusing the last model and solution where only parameter values differ.

    Each answer meets the same tests as a fresh one. Where there are rival optima it stays with the last one's.
    """

    def solve(self, problem: Problem) -> Trajectory:
        if not (kind_of(problem) or needs_substitution(problem)):
            return self.optima(problem)[0].trajectory
        from .pipeline import solve_as_typed  # It loads SymPy, which a smooth problem has no need of.

        result = solve_as_typed(problem, replace(self.options, search=False), self)
        if result.status == "infeasible":
            raise InfeasibleError(" ".join(result.messages).removesuffix("."), result.shortfall)
        if not result.solution:
            raise SolveError(" ".join(result.messages).removeprefix("No solution: ").removesuffix("."))
        return result.solution
