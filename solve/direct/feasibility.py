"""Conditions that are seen to be out of reach before anything is solved."""

import numpy as np

from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import Condition, Problem
from ..results import InfeasibleError, Shortfall

CLEAR_MISS = 1e-3
"""A share of the first guess's worst breach. If the best decisions leave more than this, none will do."""


def check_start(numeric: Numeric) -> None:
    """Raise `InfeasibleError` if the initial state already breaks a state constraint."""
    problem = numeric.problem
    for k, condition in enumerate(problem.path_conditions):
        if not (numeric.mixed[k] or k in numeric.at_start or numeric.idle(np.zeros(()))[k]):
            start = (
                {"t": 0.0}
                | dict.fromkeys(problem.controls, 0.0)
                | dict(zip(problem.states, numeric.initial, strict=True))
            )
            left, right = (float(problem.evaluate(side, start)) for side in (condition.left, condition.right))
            if condition.breach(left, right) > 1e-9 * max(abs(left), abs(right)):
                unit = unit_of(problem, condition)
                raise InfeasibleError(
                    f"{condition.name} cannot be met: it asks for {condition.left} {condition.relation} "
                    f"{plainly(right)}{unit} at all times, and at the start {condition.left} is "
                    f"{plainly(left)}{unit}, which is the nearest limit that could hold",
                    Shortfall(condition.name, right, left),
                )


def check_decisions(numeric: Numeric, guess: Guess) -> None:
    """Raise `InfeasibleError` if no values of the decisions meet the constraints on them alone."""
    conditions = [condition for condition in numeric.extras.opening if condition.name.startswith("constraints.")]
    if not conditions:
        return
    sizes = guess.scales.states[numeric.decisions]

    def breaches(scaled: Array) -> Array:
        x = numeric.starting_from(scaled * sizes)
        slacks = np.array([numeric.at_one_time(condition.slack, 0.0, x) for condition in conditions])
        return np.where([condition.relation == "==" for condition in conditions], slacks, np.minimum(slacks, 0))

    low, high = numeric.decision_bounds / sizes
    start = np.clip(guess.x[numeric.decisions, 0] / sizes, low, high)
    if np.isfinite(first := breaches(start)).all() and first.any():
        from scipy.optimize import least_squares  # It is slow to load, and seldom needed.

        scale = np.abs(first).max()
        fit = least_squares(lambda scaled: breaches(scaled) / scale, start, bounds=(low, np.nextafter(high, np.inf)))
        worst = int(np.argmax(np.abs(fit.fun)))
        if fit.success and abs(fit.fun[worst]) > CLEAR_MISS:
            name, miss = conditions[worst].name, float(abs(fit.fun[worst]) * scale)
            message = f"{name} cannot be met within the other limits: at best it is missed by {plainly(miss, 4)}"
            raise InfeasibleError(message, Shortfall(name, 0.0, -miss))


def plainly(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def unit_of(problem: Problem, condition: Condition) -> str:
    unit = problem.states[condition.left].unit if condition.left in problem.states else ""
    return f" {unit}" if unit else ""
