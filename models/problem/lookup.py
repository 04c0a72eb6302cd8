"""A table of values, which formulas use as a function: `price(t)`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

from ..errors import InputError, nearest
from ..formulas.piecewise import ROUNDING, Pieces
from .parts import Formula, freeze_lists

MAX_POINTS = 20_000
BETWEEN = ("step", "linear", "spline")


@dataclass(frozen=True)
class Table:
    """`values` at the points `at`, joined by steps, straight lines or a cubic spline, and repeated every `repeat`.

    A step holds from its point to the next. The spline is not-a-knot, or periodic with `repeat`. With `repeat` and
    no `at`, the values divide the period evenly from 0. `file` records where the numbers were read from.
    """

    values: Sequence[Formula] = ()
    at: Sequence[Formula] | None = None
    between: str = "linear"
    repeat: Formula | None = None
    file: str = field(default="", compare=False)
    label: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        freeze_lists(self, "values", "at")

    @property
    def has_formulas(self) -> bool:
        """Whether any entry is text. Within a `Problem` none is: they have been worked out."""
        return any(isinstance(entry, str) for entry in (*self.values, *(self.at or ()), self.repeat))

    @cached_property
    def pieces(self) -> Pieces:
        """The function as polynomials between knots."""
        values = [float(value) for value in self.values]
        repeat = None if self.repeat is None else float(self.repeat)
        knots = [float(x) for x in self.at or ()] or [(repeat or 0) * k / len(values) for k in range(len(values))]
        if repeat:
            count = len(knots) - _closes(knots, repeat)
            knots, values = [*knots[:count], knots[0] + repeat], [*values[:count], values[0]]
        rows: list[Any]
        if self.between == "spline":
            from scipy.interpolate import CubicSpline

            rows = CubicSpline(knots, values, bc_type="periodic" if repeat else "not-a-knot").c[::-1].T.tolist()
        elif self.between == "linear":
            rows = [(a, (b - a) / (y - x)) for (x, y), (a, b) in zip(pairwise(knots), pairwise(values), strict=True)]
        else:
            rows = [(value,) for value in values[:-1]]
        return Pieces(tuple(knots), tuple(map(tuple, rows)), values[-1], repeat)


def _closes(points: Sequence[float], repeat: float) -> bool:
    """Whether the last point is the first one again, a period later."""
    return math.isclose(points[-1] - points[0], repeat, rel_tol=1e3 * ROUNDING)


def check_table_layout(key: str, table: Table) -> None:
    """Raise `InputError` unless the lists are there, and match. Their entries may still be formulas."""
    if table.between not in BETWEEN:
        hint = nearest(str(table.between), BETWEEN)
        raise InputError(f'{key}.between: must be "step", "linear" or "spline"; {hint}')
    if not isinstance(table.file, str):
        raise InputError(f"{key}.file: must be the name of a file in quotes")
    if table.file and table.values == ():
        raise InputError(f"{key}.file: has not been read; in Python, make the table with fishopt.data.read_table")
    for name, entries in (("values", table.values), ("at", table.at)):
        if not isinstance(entries, tuple) and (name == "values" or entries is not None):
            raise InputError(f"{key}.{name}: must be a list of numbers, such as [0, 1, 2]")
        if len(entries or ()) > MAX_POINTS:
            raise InputError(f"{key}.{name}: is too long; the limit is {MAX_POINTS:,} points")
        for k, entry in enumerate(entries or (), 1):
            _check_entry(f"{key}.{name} (entry {k})", entry)
    if table.repeat is not None:
        _check_entry(f"{key}.repeat", table.repeat)
    if not table.values:
        raise InputError(f"{key}.values: is missing or empty; give 'values' and 'at', or a two-column 'file'")
    if table.at is None and table.repeat is None:
        raise InputError(f"{key}.at: is missing; give a point for each value, or 'repeat' to space them evenly")
    if table.at is not None and len(table.at) != len(table.values):
        raise InputError(f"{key}.at: has {len(table.at)} points, and 'values' has {len(table.values)}")
    if len(table.values) < 2 and table.repeat is None:
        raise InputError(f"{key}.values: a table needs at least two points")


def _check_entry(key: str, entry: Any) -> None:
    if isinstance(entry, str):
        return
    if isinstance(entry, bool) or not isinstance(entry, Real):
        raise InputError(f"{key}: must be a number, or a formula in quotes")
    if not abs(entry) < 1e300:  # type: ignore[operator]
        raise InputError(f"{key}: must be a finite number")


def check_table_numbers(key: str, table: Table) -> None:
    """Raise `InputError` unless the points rise, and fit within `repeat`."""
    points = [float(x) for x in table.at or ()]
    place = f"{key}.file ({table.file})" if table.file else f"{key}.at"
    for before, after in pairwise(points):
        if after <= before:
            raise InputError(f"{place}: the points must be sorted and rise, but {after:.10g} follows {before:.10g}")
        if after - before <= 4 * ROUNDING * max(abs(points[0]), abs(points[-1])):
            raise InputError(f"{place}: {before!r} and {after!r} are too close to tell apart; for a jump, use steps")
    if table.repeat is None:
        return
    repeat = float(table.repeat)
    if repeat <= 0:
        raise InputError(f"{key}.repeat: must be above zero")
    if points and _closes(points, repeat):
        if table.values[-1] != table.values[0] and (table.between != "step" or table.values[-1] != table.values[-2]):
            raise InputError(
                f"{place}: the last point is the first one again, a 'repeat' later, but its value differs; leave it out"
            )
    elif points and points[-1] - points[0] > repeat:
        raise InputError(f"{key}.repeat: is {repeat:.10g}, but the points span {points[-1] - points[0]:.10g}")
