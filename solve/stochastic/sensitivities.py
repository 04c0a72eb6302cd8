"""∂objective/∂parameter, by central differences on one grid or one set of futures."""

import math
from collections.abc import Callable, Mapping

from ...models.errors import InputError
from ...models.problem.problem import Problem

STEP = 5e-3
"""As a share of the parameter."""
_BINDS = 1e-5


def sensitivities(
    problem: Problem, decided: Mapping[str, float], binding: bool, value: Callable[[Problem], float]
) -> dict[str, float]:
    """`value` gives the objective of a problem whose decisions are fixed.

    Small changes in the best decisions have no effect (the envelope theorem), unless a limit holds them. A decision
    on a bound moves with it. If a constraint is `binding`, no sensitivity is given.
    """
    found = {}
    for name, size in problem.values.items() if not binding else ():
        step, sides = STEP * abs(size) or STEP**2, {}
        for shift in (step, -step):
            try:
                changed = problem.with_parameters({name: size + shift})
                sides[shift] = value(changed.with_decisions(_on_same_bounds(problem, changed, decided)))
            except InputError:  # A count cannot change by a little, and a variance cannot fall below zero.
                continue
        if len(sides) == 1:
            sides[0.0] = value(problem.with_decisions(decided))
        if sides:
            (one, at_one), (other, at_other) = sides.items()
            if math.isfinite(slope := (at_one - at_other) / (one - other)):
                found[name] = float(slope)
    return found


def _on_same_bounds(before: Problem, after: Problem, decided: Mapping[str, float]) -> dict[str, float]:
    moved = dict(decided)
    for name, value in decided.items():
        for old, new in zip(before.bounds(name), after.bounds(name), strict=True):
            if math.isclose(value, old, rel_tol=_BINDS):
                moved[name] = new
    return moved
