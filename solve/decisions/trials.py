"""The best plan for given decisions, by the direct method. Its sensitivities are the value's gradient."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.errors import InputError
from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Array
from ...models.problem.problem import Problem
from .. import clock
from ..checks.admissible import ROUGH_GAP
from ..direct.arc_search import NlpSolution, guess_from
from ..direct.infinite.tail import NoFiniteValue
from ..direct.mesh_nlp import WorkDone
from ..direct.solver import Optimum, optima
from ..results import Options, SolveError
from ..seasons.plan import Plan
from ..seasons.search import first_plans
from ..seasons.stretches import Seasons, has_seasons
from .limits import Limits

NEAR = 0.3
"""A trial starts from an earlier one's plan if no decision differs by more than this share of its size."""
LEAST_ALLOWANCE, COSTLY = 1e6, 5
"""A trial is given up after this much work, or this many times the first trial's if that is more."""


class _NoPlan(Exception):
    """No `SolveError`, which the direct method would try to work round."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`value` and its `gradient` in k are signed to be maximised, and are relative to the objective's size."""

    k: Array
    optimum: Optimum
    value: float
    gradient: Array
    noise: float
    """What `value` may be wrong by."""

    @property
    def guess(self) -> Guess:
        path = self.optimum.path
        return guess_from(path, first_guesses(path.numeric)[0])


@dataclass(eq=False)
class Trials:
    """Solves for one set of decisions after another, and remembers them. `size` is the objective's."""

    limits: Limits
    options: Options
    size: float
    solved: list[Trial] = field(default_factory=list)
    refused: list[tuple[Array, Exception]] = field(default_factory=list)
    """The decisions for which there was no plan, and why."""
    work: int = 0

    @property
    def problem(self) -> Problem:
        return self.limits.problem

    @property
    def units(self) -> Array:
        """What turns the objective's derivatives into a trial's gradient."""
        units: Array = self.problem.objective.sense * self.limits.sizes / self.size
        return units

    def at(self, k: Array, near: Trial | None = None) -> Trial | None:
        """None if no admissible plan is found. The solve starts from the plan of the `near` trial, if it is near."""
        values = self.limits.named(k)
        clock.stage("trying " + ", ".join(f"{name} = {value:.7g}" for name, value in list(values.items())[:4]))
        try:
            given = self.problem.with_decisions(values)
            with clock.hearing(self._stop_if_hopeless):
                return self.taken(k, self._solve(given, near if near and np.abs(near.k - k).max() <= NEAR else None))
        except (InputError, SolveError, _NoPlan) as error:
            if isinstance(error, NoFiniteValue) and self.problem.discount > 0:
                raise
            self.refused.append((k, error))
            return None

    def _stop_if_hopeless(self, solved: NlpSolution | Optimum) -> None:
        """Just beyond an edge the direct method toils. And a control that is not the problem's eases a condition, to
        show how far out of reach it is, which is slow work too.
        """
        allowed = max(LEAST_ALLOWANCE, COSTLY * self.solved[0].optimum.spent.work) if self.solved else math.inf
        toiling = isinstance(solved, NlpSolution) and solved.setup.spent.work > allowed
        if toiling or solved.path.numeric.stated.controls.keys() - self.problem.controls.keys():
            raise _NoPlan("IPOPT found no plan that keeps to every condition")

    def _solve(self, given: Problem, near: Trial | None) -> Optimum:
        options = replace(self.options, starts=1, elements=None)
        if has_seasons(given):
            start = near.optimum if near and isinstance(near.optimum, Plan) else None
            optimum: Optimum = first_plans(Seasons(given, options, WorkDone()), start)[0]
        else:
            steady = replace(given, objective=replace(given.objective, period=None))
            optimum = optima(steady, options, [near.guess] if near else None)[0]
        self.work += optimum.spent.work
        if not optimum.error <= ROUGH_GAP:
            raise SolveError("no plan was found that keeps to every condition for ever")
        return optimum

    def taken(self, k: Array, optimum: Optimum) -> Trial:
        """Note a solution. Raises `SolveError` if it has no gradient."""
        gradient = self.units * [optimum.trajectory.sensitivities[name] for name in self.problem.decisions]
        if not np.isfinite(gradient).all():
            raise SolveError("the objective has no derivative in the decisions there")
        value = self.problem.objective.sense * optimum.path.objective / self.size
        noise = max(optimum.error, self.options.tolerance) * optimum.path.sizes.objective / self.size
        self.solved.append(Trial(k, optimum, value, gradient, noise))
        return self.solved[-1]
