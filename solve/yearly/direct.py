"""The direct method in discrete time, for any horizon."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...models.problem.problem import Problem
from ...models.yearly.guess import Start, first_guesses, sizes_along
from ...models.yearly.recursion import Recursion
from ..bridge.nlp import OVERFLOWING
from ..direct.mesh_nlp import COLD, LOCAL, NotSolved, WorkDone
from ..results import SolveError
from .late import sharpened
from .moves import Scout
from .nlp import Solved, YearlyNlp
from .tail import NoFiniteValue, Solution, first_length, for_ever

UNBOUNDED = "the objective seems unbounded; give the controls bounds, and a stock that cannot go negative `min = 0`"


@dataclass(frozen=True, eq=False)
class DirectSolution(Solution):
    solved: Solved = field(kw_only=True)


class Direct:
    """Solves one problem from any number of starts. An NLP is built once for each length."""

    def __init__(self, problem: Problem, tolerance: float, spent: WorkDone | None = None, periods: int = 0) -> None:
        self.problem, self.tolerance, self.spent = problem, tolerance, spent or WorkDone()
        self.recursion = Recursion(problem, periods or first_length(problem))
        self._nlps: dict[int, YearlyNlp] = {}

    @cached_property
    def guesses(self) -> list[Start]:
        return first_guesses(self.recursion)

    @property
    def longest(self) -> int:
        """The most periods that have been tried."""
        return max(self._nlps, default=self.recursion.periods)

    def first(self) -> DirectSolution:
        """From the first start that leads anywhere. Raises `SolveError`."""
        errors = []
        for start, settings in self._attempts():
            try:
                return self.solve(start, settings)
            except NoFiniteValue:
                raise
            except SolveError as error:
                errors.append(error)
        raise next((error for error in errors if str(error) == UNBOUNDED), errors[0])

    def _attempts(self) -> Iterator[tuple[Start, Mapping[str, Any]]]:
        """Where pulses pay, an even plan is a saddle, and a slow one to leave."""
        first, *others = self.guesses
        scout = Scout(self.recursion, first, sizes_along(self.recursion, first))
        yield from ((start, LOCAL) for start in scout.better_pulses())
        yield from ((guess, COLD) for guess in (first, *others[:1]))
        yield from ((start, LOCAL) for start in scout.starts()[:1])
        yield from ((guess, COLD) for guess in others[1:])

    def solve(self, start: Start, settings: Mapping[str, Any] = COLD, rival: Solution | None = None) -> DirectSolution:
        """Raises `SolveError`. An infinite horizon is not lengthened for a plan that is sure to lose to the `rival`."""
        if math.isinf(self.problem.horizon_range[1]):
            return for_ever(lambda start: self.finite(start, settings), start, self.tolerance, rival)
        found = self.finite(start, settings)
        return replace(found, plan=sharpened(found.solved, self.spent))

    def finite(self, start: Start, settings: Mapping[str, Any] = COLD) -> DirectSolution:
        """Over as many periods as the start has."""
        periods = start.u.shape[1]
        if periods not in self._nlps:
            recursion = self.recursion if periods == self.recursion.periods else Recursion(self.problem, periods)
            self._nlps[periods] = YearlyNlp(recursion, self.spent)
        try:
            solved = self._nlps[periods].solve(start, settings)
        except NotSolved as error:
            raise SolveError(_reason(error)) from None
        return DirectSolution(solved.plan, solved.start, solved.sizes, solved=solved)


def _reason(error: NotSolved) -> str:
    if error.point.diverging or abs(error.point.objective) > OVERFLOWING:
        return UNBOUNDED
    if error.point.invalid:
        return "IPOPT met a formula or a slope with no value; give the controls bounds, a stock `min = 0`, or a `guess`"
    if error.point.infeasible:
        return "no plan was found that keeps to all the limits, though none of them could be shown to be out of reach"
    return (
        f"IPOPT stopped short ({error.point.message.rstrip('.')}); if the objective may be unbounded, give the "
        "controls bounds, and a stock that cannot go negative `min = 0`"
    )
