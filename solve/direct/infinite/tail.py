"""The tail of an infinite horizon, and the finite problem that it closes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....models.problem.first_guess import Guess, scales_along
from ....models.problem.numeric import Array, Numeric
from ....models.problem.problem import Condition, EndValue, FreeHorizon, Problem
from ...results import Options, SolveError
from ..arc_search import NlpSolution
from ..mesh_nlp import WorkDone
from ..starts import solve_finite
from .rules import Law, Rule
from .simulation import Run, controls_along


class NoFiniteValue(SolveError):
    """There is evidence that the objective is infinite."""


@dataclass(frozen=True, eq=False)
class Tail:
    """How a finite solution goes on for ever: from its end, under `rule`."""

    rule: Rule
    until: float
    """The finite part is shown this far, and the arcs in force here are the last."""
    error: float
    """The estimated error that the tail leaves in the objective, relative to its size."""
    sensitivities: Callable[[], dict[str, float]]
    """What each parameter does to the tail's value, which the finite problem holds fixed; not discounted."""
    steady_state: Mapping[str, float] = field(default_factory=dict)
    """The states and controls that it tends to, if it does. Tallies that grow for ever are left out."""
    same_arcs: bool = True
    """Whether the finite part's last arcs really do go on for ever."""
    message: str = ""


@dataclass(frozen=True, eq=False)
class Job:
    """What every step of one infinite-horizon solve needs."""

    problem: Problem
    options: Options
    spent: WorkDone

    def after(self, fade: float) -> float:
        """The time at which δt reaches `fade`."""
        return fade / self.problem.discount if self.problem.discount > 0 else math.inf

    def response_time(self, guess: Guess) -> float:
        return min(1 / guess.pace, self.after(1))

    def rule(self, law: Law, along: Guess) -> Rule:
        """A law made admissible, with the sizes of the path that it carries on."""
        return Rule(law, self.numeric, along.scales, self.response_time(along), self.tallies, self.spent)

    @cached_property
    def numeric(self) -> Numeric:
        return Numeric(self.problem)

    def finite(self, horizon: float | FreeHorizon, end_value: EndValue | None = None) -> Numeric:
        objective = replace(self.problem.objective, horizon=horizon, end_value=end_value)
        return Numeric(replace(self.problem, objective=objective))

    def solve(self, guess: Guess, end_value: EndValue, leeway: float = 0.0) -> NlpSolution:
        """The finite part, which is as long as the guess, give or take the `leeway`."""
        length = float(guess.t[-1])
        numeric = self.finite(FreeHorizon(length - leeway, length + leeway) if leeway else length, end_value)
        return solve_finite(numeric, replace(self.options, starts=1), self.spent, [guess])[0]

    def is_fixed_limit(self, condition: Condition) -> bool:
        """Whether a condition is a state's bound, or a constraint that is written like one."""
        problem = self.problem
        return condition.left in problem.states and condition.relation != "==" and not problem.varies(condition.right)

    def sized(self, guess: Guess) -> Guess:
        """A guess that was made for other path conditions, with the sizes of this problem's."""
        scales = guess.scales
        if len(scales.slacks) == self.numeric.k:
            return guess
        slacks = scales_along(self.numeric, guess.t, guess.x, guess.u, (scales.states, scales.controls)).slacks
        return replace(guess, scales=replace(scales, slacks=slacks))

    def starting_at(self, x: Array) -> "Job":
        states = zip(self.problem.states.items(), x.tolist(), strict=True)
        moved = {name: replace(state, initial=value) for (name, state), value in states}
        objective = replace(self.problem.objective, upfront=None)
        return replace(self, problem=replace(self.problem, states=moved, objective=objective))

    @cached_property
    def tallies(self) -> frozenset[str]:
        """The states that would be tallies but for the constraints. They need not rest until a constraint binds."""
        return frozenset(replace(self.problem, constraints={}).accumulators)

    @cached_property
    def stocks(self) -> list[int]:
        return [i for i, name in enumerate(self.problem.states) if name not in self.tallies]

    @cached_property
    def telling(self) -> list[int]:
        """The states that have a say in the value: the stocks, and the tallies that a condition depends on."""
        problem = self.problem
        used = problem.names_in(condition.slack for condition in problem.path_conditions)
        for _ in self.tallies:
            used |= problem.names_in(state.rate for name, state in problem.states.items() if name in used)
        return [i for i, name in enumerate(problem.states) if name in used or name not in self.tallies]


def final_state(solved: NlpSolution) -> Array:
    return np.array(solved.path.x[:, -1, -1])


def continued(first: Guess, rule: Rule, run: Run) -> Guess:
    """A path and the run that follows it, as one path to start from."""
    t, x = run.t[1:], run.x[:, 1:]
    u = controls_along(rule, t, x).reshape(len(first.u), len(t))
    return replace(first, t=np.append(first.t, first.t[-1] + t), x=np.hstack([first.x, x]), u=np.hstack([first.u, u]))
