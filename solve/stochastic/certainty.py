"""The same problem with its randomness off, and what the direct method makes of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from ...models.errors import InputError
from ...models.problem.problem import Problem
from .. import clock
from ..results import Check, Options, Result
from .model import Model
from .tolerances import CERTAIN_GAP, GRID_GAP

if TYPE_CHECKING:
    from ..outcome import Inner

_SAME_MEAN = 1e-8


def without_randomness(model: Model) -> Problem:
    """No noise, and each shock a parameter."""
    problem = model.problem
    return replace(
        problem,
        states={name: replace(state, noise=None) for name, state in problem.states.items()},
        parameters={**problem.parameters, **usual_shocks(model)},
        shocks={},
    )


def usual_shocks(model: Model) -> dict[str, float]:
    """For each shock, the one value that gives the expected next state (or payoff); its mean if there is no such value.

    So in exp(e)·g(x) it is exp(e) that takes its mean, and switching the shock off makes the stock no less productive.
    """
    x = [start * np.array([1.0, 0.5, 1.7]) + np.array([0, 0.1, 0.3]) * (start == 0) for start in model.start]
    limits = model.control_limits(model.scope(0, x))
    small = 0.01 * float(np.abs(x).max())
    u = [np.where(np.isfinite(high - low), 0.9 * low + 0.1 * high, np.clip(small, low, high)) for low, high in limits]
    usual = {name: shock.mean for name, shock in model.shocks.items()}
    for name in model.shocks:
        usual[name] = _usual_value(model, name, usual, x, u)
    return usual


def _usual_value(model: Model, name: str, usual: dict[str, float], x: Sequence[Any], u: Sequence[Any]) -> float:
    formulas = [motion for motion in model.motions if name in model.shocks_in([motion])]

    def outcomes(value: float) -> Any:
        scope = model.scope(0, x, u).shocked({**usual, name: np.float64(value)})
        return np.ravel([scope(formula) + np.zeros(3) for formula in formulas or [model.problem.objective.payoff]])

    points, weights = model.shocks[name].quadrature(25)
    table = np.array([outcomes(point) for point in points])
    known = np.isfinite(table).all(axis=0) & (np.ptp(table, axis=0) > 0)
    expected, sizes = weights @ table[:, known], weights @ np.abs(table[:, known])

    def misses(value: float) -> Any:
        return (outcomes(value)[known] - expected) / sizes

    if (np.abs(misses(usual[name])) <= _SAME_MEAN).all() or not misses(points[0])[0] * misses(points[-1])[0] < 0:
        return usual[name]
    root = brentq(lambda value: misses(value)[0], points[0], points[-1], xtol=1e-14 * np.ptp(points))
    if not (np.abs(misses(root)) <= _SAME_MEAN).all():
        return usual[name]
    return 0.0 if abs(root) < _SAME_MEAN * np.ptp(points) else float(f"{root:.9g}")


def solved_directly(problem: Problem, inner: "Inner", search: bool = False) -> Result:
    """A problem that the direct method refuses has the status `failed`, since it is not the user's own."""
    clock.stage("the direct method, without randomness")
    options = Options("direct", 1e-7, search=search)
    try:
        return inner(problem, options).result
    except InputError as error:
        reason = str(error).removeprefix(f"{problem.origin}: ")
        return Result(status="failed", problem=problem, options=options, messages=(f"{reason}.",))


def certainty_check(gap: float, own_error: float = 0.0) -> Check:
    """`gap` is NaN where the direct method has no solution."""
    return Check(
        "randomness off",
        gap,
        min(GRID_GAP + 2 * own_error, CERTAIN_GAP) if math.isfinite(own_error) else GRID_GAP,
        "The same solver with the randomness switched off, against the direct method.",
    )


def certainty_notes(check: Check, value: float, direct: Result) -> list[str]:
    """Why the check failed, if it did."""
    if check.passed:
        return []
    if not direct.solution:
        return [f"Without randomness the direct method finds no solution to compare with. {' '.join(direct.messages)}"]
    return [f"Without randomness this solver gives {value:.8g}, and the direct method {direct.objective:.8g}."]
