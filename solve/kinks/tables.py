"""A table of something that is chosen, as a formula; and whether a path keeps within its tables.

A piecewise polynomial is its first piece, plus what changes at each later knot k:

    T(s) = P(s) + Σₖ max(0, s − k)·(c₁ + c₂·(s − k) + c₃·(s − k)²)

Straight lines have only c₁, so each knot is a kink. A spline has no c₁, and so no kink. Beyond its ends a table is
carried on along its tangent, for the solver's trial points only.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ...models.formulas.expressions import arithmetic_of, parse
from ...models.formulas.piecewise import Pieces
from ...models.problem.problem import Problem
from ..checks.tolerances import VIOLATION
from ..results import Trajectory

NO_CHANGE = 1e-12
"""A change at a knot that moves the table by less than this share of its values is rounding."""
SPLINE_CORNER = 1e-6
"""A spline's max(0, s − k) is rounded over this share of a piece, which moves it by about the square of that."""


def table_formula(pieces: Pieces, argument: str) -> str:
    """The table at `argument`, which is a name."""
    first = pieces.knots[0]
    value, slope = pieces.coefficients[0][:2]
    terms = [f"{value!r} + {slope!r}*({argument} - {first!r})"]
    width = SPLINE_CORNER * min(np.diff(pieces.knots).tolist())
    for knot, change in _changes(pieces):
        past = f"({argument} - {knot!r})"
        if pieces.degree == 1:
            terms.append(f"{change[1]!r}*max(0, {past})")
        else:
            factor = " + ".join(f"{c / 2!r}*{past}^{power}" for power, c in enumerate(change[2:], 1) if c)
            terms.append(f"({past} + sqrt({past}^2 + {width**2!r}))*({factor})")
    return " + ".join(terms)


def _changes(pieces: Pieces) -> Iterator[tuple[float, list[float]]]:
    """Each knot at which the polynomial changes, with the change in ascending powers of the distance past it."""
    rows, knots = np.array(pieces.coefficients), pieces.knots
    arriving = np.zeros_like(rows)
    for row, start, (low, high) in zip(arriving, rows, pairwise(knots), strict=True):
        shifted = Polynomial(start)(Polynomial([high - low, 1])).coef
        row[: len(shifted)] = shifted
    straight = np.arange(pieces.degree + 1) < 2
    changes = np.vstack([rows, arriving[-1] * straight]) - np.vstack([rows[0] * straight, arriving])
    reach = (knots[-1] - knots[0]) ** np.arange(pieces.degree + 1)
    changes[np.abs(changes) * reach <= NO_CHANGE * (np.abs(rows) * reach).max()] = 0
    changes[:, : min(pieces.degree, 2)] = 0
    return ((knot, change) for knot, change in zip(knots, changes.tolist(), strict=True) if any(change))


def table_fault(problem: Problem, plan: Trajectory) -> str:
    """What to say if the plan needs a value that a table does not have; else empty."""
    if not problem.tables:
        return ""
    path = plan.at(plan.t)
    end = {name: values[-1:] for name, values in path.items()}
    rest = {name: np.array([plan.steady_state.get(name, values[0])]) for name, values in end.items()}
    running = problem.running_formulas
    for point, formulas in ((path, running), (rest, running), (end, problem.active_formulas[len(running) :])):
        if found := _outside(problem, point, formulas):
            name, argument = found
            low, high = problem.tables[name].pieces.span
            return (
                f"tables.{name}: runs from {low:.10g} to {high:.10g}, but the best path found needs "
                f"{name}({argument:.6g}); add points to cover it, or a bound or constraint that keeps the path inside"
            )
    return ""


def _outside(problem: Problem, point: dict[str, Any], formulas: list[Any]) -> tuple[str, float] | None:
    """A table that the formulas read outside its range, and the argument that is farthest out.

    Such a reading is made NaN, so one in the branch of an `if` that is not taken does not count.
    """
    names = {id(table.pieces): name for name, table in problem.tables.items()}
    readings: list[tuple[str, Any, Any]] = []

    def looked_up(pieces: Pieces, argument: Any) -> Any:
        low, high = pieces.span
        beyond = np.maximum(low - argument, argument - high) / (pieces.knots[-1] - pieces.knots[0])
        readings.append((names[id(pieces)], argument, beyond))
        return np.where(beyond > VIOLATION, np.nan, pieces.extended(argument))

    arithmetic = arithmetic_of(np, number=np.float64, table=looked_up)
    scope = problem.scope(point, arithmetic)
    lost = np.isnan(sum(parse(formula).evaluate(scope, arithmetic) for formula in formulas) + point["t"])
    for name, argument, beyond in readings:
        beyond = np.where(lost, np.nan_to_num(beyond), 0)
        if beyond.max() > VIOLATION:
            return name, float(np.broadcast_to(argument, beyond.shape)[beyond.argmax()])
    return None
