"""A problem with some conditions taken out, or eased: what it takes to say which of them cannot be met."""

from dataclasses import replace
from typing import Any

from ..errors import InputError
from .extras import PartTime, StandardForm
from .problem import Condition, Control, Objective, Problem


def without_conditions(problem: Problem, conditions: list[Condition]) -> Problem:
    states, constraints = dict(problem.states), dict(problem.constraints)
    if isinstance(problem, StandardForm):
        closing = tuple(condition for condition in problem.extras.closing if condition not in conditions)
        problem = replace(problem, extras=replace(problem.extras, closing=closing))
    for condition in conditions:
        table, _, rest = condition.name.partition(".")
        if table == "constraints":
            del constraints[rest]
        else:
            removed: dict[str, Any] = {rest.rpartition(".")[2]: None}
            states[condition.left] = replace(states[condition.left], **removed)
    return replace(problem, states=states, constraints=constraints)


def least_easing(problem: Problem, condition: Condition, size: float) -> Problem | None:
    """Minimise e, a control that is held over the whole horizon, subject to g + size·e ≥ 0 and to `problem`.

    g is the slack of a path condition that the problem does not have. An equality is eased on both sides.
    None where that cannot be stated.
    """
    shortest, longest = problem.horizon_range
    if shortest < longest:
        # The shortest horizon is the easiest to keep it over, but may be too short for the end conditions.
        problem = without_conditions(problem, list(problem.end_conditions))
    horizon = shortest or longest / 100
    names = [*problem.parameters, *problem.definitions, *problem.states, *problem.controls]
    ease = "_" * max(map(len, names)) + "ease"
    sides = {ease: f"{condition.slack} + {size!r}*{ease} >= 0"}
    if condition.relation == "==":
        sides[f"{ease}_"] = f"{size!r}*{ease} - ({condition.slack}) >= 0"
    if isinstance(problem, StandardForm) and isinstance(condition, PartTime):
        if condition.relation == "==":
            return None
        idle = (*problem.extras.idle, (f"constraints.{ease}", condition.idle))
        problem = replace(problem, extras=replace(problem.extras, idle=idle))
    try:
        return replace(
            problem,
            controls={**problem.controls, ease: Control(min=0, guess=1, step=horizon)},
            constraints={**problem.constraints, **sides},
            objective=Objective(horizon, minimize=f"{ease}/{horizon!r}"),
        )
    except InputError:
        return None
