"""Whether a problem's numbers fit together: its bounds, steps, horizon and randomness."""

import math
from typing import Any

from ..errors import InputError
from .layout import MAX_ELEMENTS
from .parts import FreeHorizon
from .statement import Statement

MAX_RULE_STATES = 2
"""A feedback rule under randomness is found on a grid of the states."""
EXACT = 1e-9
"""How nearly probabilities must add to 1, and a count of periods be whole."""


def check_ranges(problem: Statement) -> None:
    """Raise `InputError` at the first fault. Every formula is known to have a value."""
    _check_bounds(problem)
    _check_horizon(problem)
    if problem.discrete:
        _check_periods(problem)
    if problem.random:
        _check_randomness(problem)


def _ordered(problem: Statement, prefix: str, item: Any, low: str, high: str) -> None:
    if not (problem.varies(getattr(item, low)) or problem.varies(getattr(item, high))):
        below, above = problem.number(getattr(item, low)), problem.number(getattr(item, high))
        if below > above:
            raise InputError(f"{prefix}: crossed bounds: {low} ({below:.10g}) is above {high} ({above:.10g})")


def _check_bounds(problem: Statement) -> None:
    for name, decision in problem.decisions.items():
        _ordered(problem, f"decisions.{name}", decision, "min", "max")
    for name, state in problem.states.items():
        if state.final is not None and (state.final_min is not None or state.final_max is not None):
            raise InputError(f"states.{name}.final: give either 'final' or 'final_min' and 'final_max'")
        for low in ("min", "final_min", "final"):
            for high in ("max", "final_max", "final"):
                _ordered(problem, f"states.{name}", state, low, high)
    for name, control in problem.controls.items():
        _ordered(problem, f"controls.{name}", control, "min", "max")
        if problem.number(control.step) <= 0:
            raise InputError(f"controls.{name}.step: must be above zero")
        stretch = problem.horizon_range[1] if problem.period is None else problem.period
        if control.step is not None and math.isinf(stretch):
            raise InputError(f"controls.{name}.step: needs a finite horizon, or an objective.period such as the step")
        if stretch > MAX_ELEMENTS * problem.number(control.step):
            raise InputError(f"controls.{name}.step: too many periods; the limit is {MAX_ELEMENTS:,} elements")
        if problem.number(control.max_change) < 0:
            raise InputError(f"controls.{name}.max_change: cannot be negative")
        if control.max_change is not None and (control.step is None or problem.bounds(name)[0] < 0):
            raise InputError(f"controls.{name}.max_change: needs a 'step', and a 'min' of zero or more")
        if control.previous is not None and control.max_change is None:
            raise InputError(f"controls.{name}.previous: has no effect without 'max_change'")
    if isinstance(problem.objective.horizon, FreeHorizon):
        _ordered(problem, "objective.horizon", problem.objective.horizon, "min", "max")


def _check_horizon(problem: Statement) -> None:
    shortest, longest = problem.horizon_range
    if shortest < 0 or longest <= 0:
        raise InputError("objective.horizon: must be above zero")
    if shortest < longest:
        if math.isinf(longest):
            raise InputError("objective.horizon.max: a free final time needs a finite limit")
        for name, control in problem.controls.items():
            if control.step is not None:
                raise InputError(f"controls.{name}.step: needs a fixed horizon")
    if problem.period is not None and problem.period <= 0:
        raise InputError("objective.period: must be above zero")
    if problem.period is not None and math.isfinite(longest):
        raise InputError("objective.period: goes with horizon = inf; over a finite horizon, leave it out")
    if math.isinf(longest):
        if not problem.autonomous and problem.period is None:
            raise InputError(
                "objective.horizon: inf needs an autonomous problem, and this one uses t; "
                "if its formulas repeat, as with seasons, give objective.period; "
                "in place of a factor exp(-delta*t), give objective.discount"
            )
        if problem.objective.terminal is not None:
            raise InputError("objective.terminal: there is no final time when the horizon is inf")
        for condition in problem.end_conditions:
            raise InputError(f"{condition.name}: there is no final time when the horizon is inf")


def _check_periods(problem: Statement) -> None:
    counts = {"objective.horizon": problem.horizon_range, "objective.period": [problem.period or 1]}
    counts |= {f"controls.{name}.step": [problem.number(control.step, 1)] for name, control in problem.controls.items()}
    for key, numbers in counts.items():
        for number in filter(math.isfinite, numbers):
            if abs(number - round(number)) > EXACT * number:
                raise InputError(f"{key}: with 'next' it counts periods, and {number:.10g} is not a whole number")
    if MAX_ELEMENTS < problem.horizon_range[1] < math.inf:
        raise InputError(f"objective.horizon: too many periods; the limit is {MAX_ELEMENTS:,}, or else inf")
    if (problem.period or 1) > MAX_ELEMENTS:
        raise InputError(f"objective.period: too many periods; the limit is {MAX_ELEMENTS:,}")
    if problem.discount <= -1:
        raise InputError("objective.discount: must be above -1, since period t has the weight (1 + discount)^-t")


def _check_randomness(problem: Statement) -> None:
    for name, shock in problem.shocks.items():
        for key in ("sd", "cv"):
            if problem.number(getattr(shock, key)) < 0:
                raise InputError(f"shocks.{name}.{key}: cannot be negative; give a spread of zero or more")
        if shock.distribution == "lognormal" and problem.number(shock.mean) <= 0:
            raise InputError(f"shocks.{name}.mean: must be above zero; it is the mean of the variable, not of its log")
        _ordered(problem, f"shocks.{name}", shock, "min", "max")
        chances = [problem.number(chance) for chance in shock.probabilities or [1]]
        if min(chances) < 0:
            raise InputError(f"shocks.{name}.probabilities: cannot be negative")
        if abs(sum(chances) - 1) > EXACT:
            raise InputError(
                f"shocks.{name}.probabilities: add to {sum(chances):.10g}, and must add to 1; "
                'a fraction can be typed exactly, as "1/3"'
            )
    for condition in problem.end_conditions:
        raise InputError(
            f"{condition.name}: an end condition cannot be promised under randomness; "
            "put a value on the final stock with objective.terminal instead"
        )
    if problem.controls and len(problem.states) > MAX_RULE_STATES:
        raise InputError(
            f"states.{list(problem.states)[MAX_RULE_STATES]}: under randomness the best feedback rule is found for at "
            f"most two states, and there are {len(problem.states)}; write the rule yourself as a definition, with "
            "[decisions] for its numbers and no [controls], and any number of states will do"
        )
