"""A finite part that is paid the value W(x(T)) of a rule for the rest of time.

The two together are a plan that can be carried out, so its value is a lower bound on the best.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....models.errors import InputError
from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array, Numeric
from ...results import SolveError
from ..arc_search import NlpSolution, guess_from
from .rules import Rule
from .simulation import Run, simulate
from .sketch import resized
from .tail import Job, Tail, continued, final_state
from .valuation import expansion

SENSITIVITY_STEP = 1e-5


class DeadEnd(SolveError):
    """The rule breaks a condition, or loses without limit."""

    def __init__(self, horizon: float) -> None:
        super().__init__(
            f"with horizon = inf the path settles at no steady state, and no way was found to go on from t = "
            f"{horizon:.4g} that keeps to every condition and has a finite value. Try a finite horizon"
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """A finite part, and the run of the rule that follows it."""

    solved: NlpSolution
    rule: Rule
    run: Run

    @property
    def horizon(self) -> float:
        return self.solved.path.horizon

    @property
    def weight(self) -> float:
        """e^(−δT)."""
        return math.exp(-self.rule.numeric.discount * self.horizon)

    @cached_property
    def value(self) -> float:
        path = self.solved.path
        paid = float(path.numeric.terminal(self.horizon, final_state(self.solved)))
        return path.objective + self.weight * (self.run.value - paid)

    @property
    def misfit(self) -> float:
        """How far the expansion of W that was paid is from W itself, relative to the objective."""
        return float(abs(self.value - self.solved.path.objective) / self.solved.path.sizes.objective)

    def as_guess(self, like: Guess) -> Guess:
        return continued(guess_from(self.solved.path, like), self.rule, self.run)

    def tail(self, missed: float) -> Tail:
        """The tail, given an estimate of what a better one would add to the objective."""
        error = float(missed / self.solved.path.sizes.objective + self.misfit)
        return Tail(self.rule, self.horizon, error, partial(_sensitivities, self.rule, final_state(self.solved)))


def plan_with(job: Job, guess: Guess, rule: Rule, attempts: int, leeway: float = 0.0) -> Plan:
    """Solve with W expanded about where the guess ends, and again about where the solution does, until they agree.

    The horizon is the guess's, give or take the `leeway`. Raises `DeadEnd`.
    """
    for _ in range(attempts):
        end_value = expansion(rule, guess.x[:, -1], job.telling)
        if not math.isfinite(end_value.level):
            raise DeadEnd(guess.t[-1])
        solved = job.solve(resized(guess), end_value, leeway)
        plan = Plan(solved, rule, simulate(rule, final_state(solved)))
        if not math.isfinite(plan.run.value):
            raise DeadEnd(guess.t[-1])
        if plan.misfit <= job.options.tolerance / 10:
            break
        guess = plan.as_guess(guess).over(plan.horizon)
    return plan


@np.errstate(all="ignore")
def _sensitivities(rule: Rule, start: Array) -> dict[str, float]:
    """∂W/∂p for each parameter with the others held. The law may stay as it is, since it is near its best."""
    problem = rule.numeric.problem
    slopes = dict.fromkeys(problem.parameters, 0.0)
    for name, value in problem.values.items():
        if math.isfinite(value):
            step = SENSITIVITY_STEP * (abs(value) or 1)
            up, down = (_value_with(rule, start, name, value + sign * step) for sign in (1, -1))
            slopes[name] = (up - down) / (2 * step)
            if math.isnan(slopes[name]):  # On one side there is no way to go on.
                level = simulate(rule, start).value
                slopes[name] = (level - down if math.isnan(up) else up - level) / step
    return slopes


def _value_with(rule: Rule, start: Array, name: str, value: float) -> float:
    problem = rule.numeric.problem
    try:
        changed = replace(problem, parameters=problem.values | {name: value})
    except InputError:
        return math.nan  # The parameter is at the edge of what it may be, as with a `min` equal to its `max`.
    return simulate(replace(rule, numeric=Numeric(changed)), start).value
