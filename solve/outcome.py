"""What one kind of solver hands to another that is built on it."""

from dataclasses import dataclass
from typing import Protocol

from ..models.problem.first_guess import Guess
from ..models.problem.problem import Problem
from .direct.solver import Optimum, WarmSolver
from .paths import Path
from .results import Options, Result


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result; and in continuous time, the two methods' solutions as functions of time."""

    result: Result
    optimum: Optimum | None = None
    indirect: Path | None = None


class Inner(Protocol):
    """The whole solve, for a solver to call on a simpler problem. Having no solution is a status, not an exception.

    A smooth problem in continuous time is solved from `start`, or by `solver`, if there is one.
    """

    def __call__(
        self, problem: Problem, options: Options, start: Guess | None = None, solver: WarmSolver | None = None
    ) -> Outcome: ...
