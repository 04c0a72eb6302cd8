"""The optima in hand: which is the best, and which others count as rivals."""

import math
from dataclasses import replace
from functools import cache

from ...models.problem.first_guess import Guess
from ...models.problem.problem import Problem
from .. import clock
from ..checks.admissible import ROUGH_GAP, admissible
from ..checks.referee import plan_checks
from ..checks.second_order import curvature
from ..checks.tolerances import NLP_RESIDUAL, OBJECTIVE_GAP
from ..direct.arc_search import NlpSolution
from ..direct.rivals import apart
from ..direct.solver import Optimum, optima
from ..results import Options, SolveError

OVERSTATEMENT = 10
"""A plan's value may owe this many times its worst replay check to the fault that the check shows."""
LEAST_ALLOWANCE = 2e6
"""A solve from another start is given up after this much work, or 1.5 times the first solve's if that is more."""


class _TooCostly(Exception):
    """No `SolveError`, which the direct method would try to work round."""


class Candidates:
    """The first plan given is the best until another clearly beats it, so that rounding never decides."""

    def __init__(self, problem: Problem, options: Options, found: list[Optimum]) -> None:
        self.problem, self._options = problem, replace(options, starts=1)
        self.best: Optimum | None = found[0] if found else None
        self._others = found[1:]
        self._allowance = max(LEAST_ALLOWANCE, 1.5 * found[0].spent.work if found else 0)
        self._checks = cache(lambda optimum: plan_checks(problem, optimum.solved.path, optimum.tail))

    def solve_from(self, guess: Guess) -> bool:
        """Run the direct method from a start, and say whether that gave a new best."""
        try:
            with clock.hearing(self._count_work):
                found = optima(self.problem, self._options, [guess])[0]
        except (SolveError, _TooCostly):
            return False
        return self.offer(found)

    def _count_work(self, solved: NlpSolution | Optimum) -> None:
        if isinstance(solved, NlpSolution) and solved.setup.spent.work > self._allowance:
            raise _TooCostly

    def offer(self, optimum: Optimum) -> bool:
        """Take in another solution, and say whether it is the new best."""
        if self._fault(optimum) > ROUGH_GAP:
            return False
        clock.keep(optimum)
        if self.best and not self._beats(optimum, self.best):
            self._others.append(optimum)
            return False
        self._others += [self.best] if self.best else []
        self.best = optimum
        return True

    def _fault(self, optimum: Optimum) -> float:
        """The worst of the replay's checks that fail; infinite if one could not be run."""
        failed = [check.value for check in self._checks(optimum) if not check.passed]
        return max((math.inf if math.isnan(value) else value for value in failed), default=0.0)

    def _beats(self, new: Optimum, old: Optimum) -> bool:
        gain = new.path.gain_over(old.path)
        if self._fault(old) > ROUGH_GAP:
            # The old plan could not be carried out. It stays only if it would still be better once that is mended.
            return gain > -OVERSTATEMENT * self._fault(old)
        # Two versions of one optimum differ by their errors. Between two optima, the smallest sure gain counts.
        margin = self._options.tolerance if apart(new.path, old.path) else max(self._options.tolerance, OBJECTIVE_GAP)
        return gain > margin + new.error + OVERSTATEMENT * self._fault(new)

    def is_admissible(self, optimum: Optimum) -> bool:
        return admissible(self.problem, self._checks(optimum))

    def rivals(self, best: Optimum) -> list[Optimum]:
        """The other optima that are distinct, converged, admissible and no saddles, best first."""
        kept = [best]
        for other in sorted(self._others, key=lambda other: -self.problem.objective.sense * other.path.objective):
            distinct = all(apart(other.path, known.path) for known in kept)
            converged = other.solved.path.point.residual <= NLP_RESIDUAL and other.error <= ROUGH_GAP
            if distinct and converged and self.is_admissible(other) and curvature(other.solved).check.passed:
                kept.append(other)
        return kept[1:]
