"""Whole periods of a seasonal problem, as problems with a finite horizon."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...models.problem.easing import without_conditions
from ...models.problem.first_guess import Guess, Scales, scales_along
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Condition, EndValue, Problem
from ..direct.infinite.exhaustion import at_the_end_only
from ..direct.infinite.tail import Job
from ..results import Options

MOST_PERIODS = 600
"""In one NLP."""
MOST_MULTIPLE = 24
"""The most periods that may pass before a stepped control's steps fall in line with them again."""
WHOLE = 1e-9


@dataclass(frozen=True, eq=False)
class Seasons(Job):
    """What every step of one seasonal solve needs.

    A stock or a cap may be `used_up` for good, with the controls that draw on it `idle` at these values. Its price
    then never repeats. The cycle is of what is left, and on the way there the limit is imposed at the end, as a quota.
    """

    used_up: tuple[Condition, ...] = ()
    idle: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def telling(self) -> list[int]:
        """The states that must repeat, with their prices: all but the tallies and those that are used up."""
        others = {*self.problem.accumulators, *(limit.left for limit in self.used_up)}
        return [i for i, name in enumerate(self.problem.states) if name not in others]

    @cached_property
    def period(self) -> float:
        """The time after which the formulas and the steps of the controls all repeat."""
        problem = self.problem
        period = problem.number(problem.objective.period)
        steps = {name: problem.number(c.step) for name, c in problem.controls.items() if c.step is not None}
        for length in period * np.arange(1, MOST_MULTIPLE + 1):
            if all(abs(math.remainder(length, step)) <= WHOLE * length for step in steps.values()):
                return float(length)
        keys = ", ".join(f"controls.{name}.step" for name in steps)
        raise problem.error(
            f"{keys}: must divide objective.period, or a whole number of periods up to {MOST_MULTIPLE}; "
            'for a month of a year type "1/12"'
        )

    def stretch(self, length: float, start: Array | None = None, end_value: EndValue | None = None) -> Numeric:
        """The problem over this length of time: its opening, or a later part that begins at the states `start`."""
        problem = self.problem
        # As a formula, the horizon keeps in step with a parameter in the period, and so do the sensitivities.
        horizon = f"{round(length / (problem.period or math.nan))}*({problem.objective.period})"
        objective = replace(problem.objective, horizon=horizon, period=None, end_value=end_value)
        problem = replace(problem, objective=objective if start is None else replace(objective, upfront=None))
        if start is None:
            return Numeric(at_the_end_only(problem, self.used_up) if self.used_up else problem)
        problem = without_conditions(problem, list(self.used_up)) if self.used_up else problem
        values = dict(zip(problem.states, start.tolist(), strict=True))
        values |= {limit.left: problem.number(limit.right) for limit in self.used_up}
        states = {name: replace(state, initial=values[name]) for name, state in problem.states.items()}
        controls = {name: replace(control, previous=None) for name, control in problem.controls.items()}
        controls |= {name: replace(controls[name], min=value, max=value) for name, value in self.idle.items()}
        return Numeric(replace(problem, states=states, controls=controls))

    def end_value(self, level: float, centre: Array, prices: Array, curvature: Array) -> EndValue:
        """A quadratic in the `telling` states. `centre` has all the states."""
        names = list(self.problem.states)
        return EndValue(
            level,
            tuple(names[i] for i in self.telling),
            tuple(centre[self.telling].tolist()),
            tuple(prices.tolist()),
            tuple(map(tuple, curvature.tolist())),
        )


def fitted(guess: Guess, numeric: Numeric) -> Guess:
    """A guess with sizes for this stretch's path conditions, which may not be those that it was made for."""
    sizes = guess.scales.states, guess.scales.controls
    slacks = scales_along(numeric, guess.t, guess.x, guess.u, sizes).slacks
    return guess if len(slacks) == len(guess.scales.slacks) else replace(guess, scales=Scales(*sizes, slacks))


def check_seasonal(problem: Problem, options: Options) -> None:
    """Raise `InputError` for what cannot be done."""
    if problem.discount <= 0:
        raise problem.error(
            "objective.discount: with a period it must be above zero. For the best cycle without discounting, take one "
            'period as the horizon, and give each state initial = "x0" and final = "x0" with a decision x0'
        )
    if options.rule:
        raise problem.error("objective.period: a feedback rule is not available with a period; give a finite horizon")


def has_seasons(problem: Problem) -> bool:
    """Whether there is a period, and anything that depends on it."""
    stepped = any(control.step is not None for control in problem.controls.values())
    return problem.period is not None and (stepped or not problem.autonomous)
