"""The referee's own interpolation in a table, from the points and values as they were typed."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .tolerances import VIOLATION

Array = NDArray[Any]

ON_KNOT = 1e-12
"""An argument that falls short of a knot by this share of the knots' size is on it: 3·0.1 is 0.3."""


class Curve:
    """A polynomial between each two `knots`. Beyond them it repeats, or else has no value.

    A state may ride on a bound at the table's very end, so the end pieces reach as far as a bound may be crossed.
    """

    def __init__(self, knots: Array, heights: Array, between: str, repeat: float | None) -> None:
        self.repeat, self.rounding = repeat, ON_KNOT * float(np.abs(knots).max())
        self.knots, self.powers = knots, _powers(knots, heights, between, bool(repeat))
        reach = VIOLATION * (knots[-1] - knots[0])
        self.lowest, self.highest = knots[0] - reach, knots[-1] + reach
        self._lists = knots.tolist(), self.powers.T.tolist()

    def of_float(self, x: float) -> float:
        knots, powers = self._lists
        if self.repeat:
            x -= self.repeat * math.floor((x + self.rounding - knots[0]) / self.repeat)
        if not self.lowest <= x <= self.highest:
            raise ValueError("outside the table")
        piece, value = min(max(bisect_right(knots, x + self.rounding) - 1, 0), len(powers) - 1), 0.0
        for coefficient in powers[piece]:
            value = value * (x - knots[piece]) + coefficient
        return value

    def values(self, x: Any) -> Any:
        piece, offset, _ = self._located(x)
        return sum(row[piece] * offset**power for power, row in enumerate(self.powers[::-1])) + 0 * offset

    def slopes(self, x: Any) -> Any:
        piece, offset, _ = self._located(x)
        terms = enumerate(self.powers[-2::-1])
        return sum((power + 1) * row[piece] * offset**power for power, row in terms) + 0 * offset

    def pieces(self, x: Any) -> Any:
        """A number that changes wherever x passes a knot."""
        piece, offset, rounds = self._located(x)
        return piece + rounds * len(self.knots) + 0 * offset

    def _located(self, x: Any) -> tuple[Any, Any, Any]:
        """The piece, how far into it x lies (NaN outside the table), and how many times the table has repeated."""
        rounds = 0.0
        if self.repeat:
            rounds = np.floor((x + self.rounding - self.knots[0]) / self.repeat)
            x = x - self.repeat * rounds
        piece = np.clip(np.searchsorted(self.knots, x + self.rounding, "right") - 1, 0, self.powers.shape[1] - 1)
        return piece, np.where((self.lowest <= x) & (x <= self.highest), x - self.knots[piece], math.nan), rounds


def curve_of(table: Any) -> Curve:
    """From a table's fields. One that repeats is closed by its first value, a period on."""
    heights, repeat = np.array(table.values, float), table.repeat
    knots = np.array(table.at, float) if table.at else np.arange(len(heights)) * repeat / len(heights)
    if repeat:
        inside = knots - knots[0] < repeat * (1 - 1e3 * ON_KNOT)
        knots, heights = np.append(knots[inside], knots[0] + repeat), np.append(heights[inside], heights[0])
    return Curve(knots, heights, table.between, repeat)


def _powers(knots: Array, heights: Array, between: str, repeats: bool) -> Array:
    """Each piece as a column: its coefficients in the distance from its first knot, the highest power first."""
    if between == "step":
        return heights[None]
    if between == "linear":
        return np.array([np.diff(heights) / np.diff(knots), heights[:-1]])
    from scipy.interpolate import make_interp_spline  # Few problems need it.

    # Not-a-knot, which through two or three points is a line or a parabola.
    degree = 3 if repeats else min(len(knots) - 1, 3)
    spline = make_interp_spline(knots, heights, degree, bc_type="periodic" if repeats else None)
    return np.array([spline(knots[:-1], order) / math.factorial(order) for order in range(degree, -1, -1)])
