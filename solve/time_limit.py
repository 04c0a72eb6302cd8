"""Work under a time limit, always with an answer in hand: the best admissible plan so far."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ..models.problem.problem import Problem
from ..models.problem.roots import without_roots
from . import clock
from .checks.admissible import admissible
from .checks.referee import plan_checks
from .checks.verdict import verdict, with_optimality
from .direct.arc_search import NlpSolution
from .direct.solver import Optimum
from .results import Options, Result
from .substitution import restored
from .worker import Provisional, Send

T = TypeVar("T")


def within_limit(
    problem: Problem, options: Options, work: Callable[[], T], instead: Callable[[Result], T], send: Send | None = None
) -> T:
    """What `work` returns; or if `options.time_limit` passes first, what `instead` makes of the best plan so far.

    The solvers look at the clock as they go, but SymPy and native code do not. So in a `Worker`, each better plan is
    also sent to the parent, which can end the process and still have it.
    """
    if options.time_limit is None:
        return work()
    deadline, best = time.monotonic() + options.time_limit, _BestPlan(problem, options)

    def announce() -> None:
        if send:
            send(Provisional(instead(best.result), deadline - time.monotonic()))

    def consider(solution: NlpSolution | Optimum | Result) -> None:
        if best.takes(solution):
            announce()

    announce()
    try:
        with clock.watching(deadline=deadline), clock.hearing(consider):
            return work()
    except clock.OutOfTime:
        return instead(best.result)


class _BestPlan:
    """`result` is what to return if time runs out now."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options, self._worth = problem, options, -math.inf
        self._substitution = without_roots(problem)
        self._reason = f"The time limit of {options.time_limit:g} s was reached"
        message = f"{self._reason} before any plan had been shown to meet all the conditions."
        self.result = Result(status="failed", problem=problem, options=options, messages=(message,), timed_out=True)

    def takes(self, solution: NlpSolution | Optimum | Result) -> bool:
        """Keep a solution if it is of this very problem, admissible, and better than the one in hand.

        A `Result` has been shown to be admissible already.
        """
        if isinstance(solution, NlpSolution):
            solution = Optimum(solution.path.numeric.stated, solution, solution.setup.spent)
        problem = self._problem
        if isinstance(solution, Result):
            worth = problem.objective.sense * solution.objective
        else:
            # A coarse mesh can claim more than its plan earns, so each is credited with its objective less its error.
            worth = problem.objective.sense * solution.path.objective - solution.error * solution.path.sizes.objective
        substitution = self._substitution
        substituted = substitution and solution.problem == substitution.smooth
        # A random problem's later rule is from a finer grid, so it is the better even if it claims less.
        if not (substituted or solution.problem == problem) or not (worth > self._worth or problem.random):
            return False
        if isinstance(solution, Optimum):
            checks = plan_checks(solution.problem, solution.solved.path, solution.tail)
            if not admissible(problem, checks):
                return False
            solution = verdict(solution.problem, self._options, checks, [], direct=solution.trajectory)
        if substitution and substituted:
            solution = restored(substitution, solution)
        message = f"{self._reason}. This is the best admissible plan found by then, and it may not be optimal."
        stopped = replace(solution, status="unverified", timed_out=True, options=self._options)
        self.result = with_optimality(replace(stopped, messages=(message, *solution.messages)), False, "")
        self._worth = worth
        return True
