"""The conditions that are linear in the unknowns: a·y ≥ level, or a·y = level.

Every element has its own copy of a stepped control and of a free final time, tied to its neighbour's by an equation.
So each condition touches neighbouring elements only, and Newton's matrix stays banded.
"""

from dataclasses import dataclass

import numpy as np

from ....models.problem.numeric import Array
from .pointwise import Pointwise


@dataclass(frozen=True, eq=False)
class Limits:
    """A family of conditions, one at each of some `elements`, on the unknowns in `places` (a column for each term).

    A multiplier β adds `forces` × β to the stationarity equations of those unknowns. That is a × β, but for a
    condition between two periods, which weigh differently in the objective.
    """

    elements: Array
    places: Array
    coefficients: Array
    level: Array | float
    equality: bool = False
    forces: Array | None = None


def _on(elements: Array, places: Array, sign: float, level: Array | float, equality: bool = False) -> Limits:
    """sign × y ≥ sign × level."""
    return Limits(elements, places[elements, None], np.array([sign]), sign * level, equality)


def _between(elements: Array, places: Array, low: Array, high: Array) -> list[Limits]:
    """With a lower and an upper bound for each element."""
    pinned = low == high
    found = [_on(elements[pinned], places, 1, low[pinned], equality=True)]
    for sign, bound in ((1, low), (-1, high)):
        here = np.isfinite(bound) & ~pinned
        found.append(_on(elements[here], places, sign, bound[here]))
    return [limits for limits in found if limits.elements.size]


def _tied(elements: Array, places: Array) -> Limits:
    """Each of these elements has the value of the one before."""
    pairs = np.column_stack([places[elements], places[elements - 1]])
    return Limits(elements, pairs, np.array([1.0, -1.0]), 0.0, equality=True)


def control_limits(
    point: Pointwise, c: int, places: Array, firsts: Array, times: Array, log_weights: Array
) -> list[Limits]:
    """Control c is unknown `places[e]` on element e. Its periods begin at the elements `firsts`, around `times`."""
    problem = point.numeric.problem
    control, size = list(problem.controls.values())[c], point.sizes[point.u][c]
    found = _between(firsts, places, *(side[:, c] for side in point.limits(times)))
    found.append(_tied(np.setdiff1d(np.arange(len(places)), firsts), places))
    for sign in (1, -1) if control.max_change is not None else ():
        factor, later = 1 - sign * problem.number(control.max_change), firsts[1:]
        pairs, coefficients = np.column_stack([places[later], places[later - 1]]), np.array([sign, -sign * factor])
        relative_weights = np.column_stack([np.ones(len(later)), np.exp(np.diff(log_weights))])
        found.append(Limits(later, pairs, coefficients, 0.0, forces=coefficients * relative_weights))
        if control.previous is not None:
            found.append(_on(firsts[:1], places, sign, factor * problem.number(control.previous) / size))
    return found


def end_limits(point: Pointwise, states: Array) -> list[Limits]:
    """`states[e, i]` is the unknown for state i at the end of element e."""
    problem, last, found = point.numeric.problem, np.array([len(states) - 1]), []
    for condition in problem.end_conditions:
        i, sign = list(problem.states).index(condition.left), -1 if condition.relation == "<=" else 1
        level = problem.number(condition.right) / point.sizes[i]
        found.append(_on(last, states[:, i], sign, level, equality=condition.relation == "=="))
    return found


def horizon_limits(point: Pointwise, places: Array) -> list[Limits]:
    """For a free final time, which is scaled by the seed's."""
    shortest, longest = (np.array([limit / point.seed.horizon]) for limit in point.numeric.problem.horizon_range)
    last = np.array([len(places) - 1])
    return [_tied(np.arange(1, len(places)), places), *_between(last, places, shortest, longest)]
