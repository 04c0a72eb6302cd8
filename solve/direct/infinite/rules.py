"""Rules that give the controls for ever after the finite part, as a function of t and x.

A law proposes controls. The rule then moves them as little as it must to keep to the bounds and the path conditions:

    g(x, u) ≥ 0             for a condition with a control in it
    g + τ·dg/dt ≥ 0         for one on states alone, which can then be approached but never crossed

with = in place of ≥ for an equality. So a rule that would break a cap on the catch of all time winds the fishery
down instead, however late that is.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ....models.problem.first_guess import Scales
from ....models.problem.numeric import Array, Numeric
from ..mesh_nlp import WorkDone

Vector = list[float]

FORESIGHT = 0.01
"""τ, as a share of the states' response time. For tallies that share of the time gone is added: they have no pace."""
CORRECTIONS = 30
NUDGE = 1e-6
SECANT_STEPS = 12
SETTLED = 1e-9
"""After a secant step of this share of a control, the next would be lost in rounding."""
SMALLEST_RATIO = 1e-200
WORK_PER_CALL = 2
"""One evaluation of the formulas takes about as long as this many of `WorkDone`'s units."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """u = controls + gain·(x − states). An infinite control stands for one that stays on its bound."""

    states: Array
    controls: Array
    gain: Array

    def __call__(self, elapsed: float, x: Vector) -> Vector:
        controls: Vector = (self.controls + self.gain @ (x - self.states)).tolist()
        return controls


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """Each control is level·ratio^exponent, which is exact for steady growth or decay.

    The ratio is that of one state, the control's pivot, to its anchor. Both are measured from the state's origin: zero,
    or a limit that it closes in on.
    """

    levels: Vector
    exponents: Vector
    pivots: list[int]
    anchors: Vector
    origins: Vector

    def __call__(self, elapsed: float, x: Vector) -> Vector:
        controls = list(self.levels)
        for c, (exponent, i) in enumerate(zip(self.exponents, self.pivots, strict=True)):
            if exponent:
                ratio = (x[i] - self.origins[i]) / (self.anchors[i] - self.origins[i])
                controls[c] *= max(ratio, SMALLEST_RATIO) ** exponent
        return controls


@dataclass(frozen=True, eq=False)
class Repetition:
    """One cycle over and over. Between its `edges` the controls are polynomials on [−1, 1], highest power first."""

    edges: Vector
    powers: list[list[Vector]]

    def __call__(self, elapsed: float, x: Vector) -> Vector:
        phase = elapsed % self.edges[-1]
        piece = bisect_right(self.edges, phase) - 1
        start, end = self.edges[piece : piece + 2]
        centred = 2 * (phase - start) / (end - start) - 1
        return [reduce(lambda value, power: value * centred + power, powers) for powers in self.powers[piece]]


Law = Feedback | PowerLaw | Repetition


@dataclass(frozen=True, eq=False)
class Rule:
    """A law, made admissible. Its time is counted from the start of the tail."""

    law: Law
    numeric: Numeric
    scales: Scales
    response_time: float
    tallies: frozenset[str]
    spent: WorkDone

    @property
    def period(self) -> float | None:
        return self.law.edges[-1] if isinstance(self.law, Repetition) else None

    @property
    def scale_free(self) -> bool:
        """Whether states matter by their ratios, so that one that vanishes must still be followed to all its digits."""
        return isinstance(self.law, PowerLaw) and any(self.law.exponents)

    def __call__(self, elapsed: float, x: Vector) -> Vector:
        return self.admitted(elapsed, x, self.law(elapsed, x))

    def admitted(self, elapsed: float, x: Vector, u: Vector) -> Vector:
        """Controls near `u` that keep to every limit, by mending one broken condition after another."""
        u, mended = self._clipped(u), None
        if self._has_equalities:
            return self._mended_together(elapsed, x, u)
        for _ in range(CORRECTIONS if self.numeric.k else 0):
            broken = [k for k, margin in enumerate(self._margins(elapsed, x, u)) if margin < 0 and k != mended]
            if not broken:
                break
            mended = next((k for k in broken if mended is not None and k > mended), broken[0])
            u = self._mended(elapsed, x, u, mended)
        return u

    def _mended_together(self, elapsed: float, x: Vector, u: Vector) -> Vector:
        """The least move that brings the equalities, and any other condition that is broken on the way, to zero."""
        numeric, sizes, held = self.numeric, self.scales.controls, self.numeric.equalities.copy()
        controls, free = np.array(u), np.ones(len(u), bool)
        for _ in range(CORRECTIONS):
            margins = np.array(self._margins(elapsed, x, controls.tolist()))
            held |= margins < 0
            steps = NUDGE * np.maximum(sizes, np.abs(controls))
            steps[numeric.upper - controls < controls - numeric.lower] *= -1
            nudged = np.array([self._margins(elapsed, x, moved) for moved in (controls + np.diag(steps)).tolist()])
            slopes = ((nudged - margins) / self.scales.slacks).T * (sizes / steps * free)
            move = -sizes * np.linalg.lstsq(slopes[held], (margins / self.scales.slacks)[held], rcond=SETTLED)[0]
            wanted, controls = controls + move, np.clip(controls + move, numeric.lower, numeric.upper)
            free &= wanted == controls
            if (np.abs(move) <= NUDGE * sizes).all() and (wanted == controls).all():
                break
        mended: Vector = controls.tolist()
        return mended

    def _mended(self, elapsed: float, x: Vector, u: Vector, k: int) -> Vector:
        """Go up margin k's gradient, in the controls that have room to help, until the margin is zero."""
        margin, slopes = self._margins(elapsed, x, u)[k], []
        for c, (low, high, size) in enumerate(self._controls):
            step = NUDGE * max(size, abs(u[c])) * (1 if high - u[c] > u[c] - low else -1)
            slope = (self._margins(elapsed, x, [*u[:c], u[c] + step, *u[c + 1 :]])[k] - margin) / step
            slopes.append(slope * size if (u[c] < high if slope > 0 else u[c] > low) else 0.0)
        steepness = sum(slope * slope for slope in slopes)
        # An integrator needs the rule to be smooth to the last digits, so the secant method finishes the step.
        for _ in range(SECANT_STEPS):
            if not 0 < steepness < math.inf:
                break
            length, moves = -margin / steepness, zip(u, slopes, self._controls, strict=True)
            before, u = u, self._clipped([value + length * slope * size for value, slope, (_, _, size) in moves])
            earlier, margin = margin, self._margins(elapsed, x, u)[k]
            if not margin or all(abs(new - old) <= SETTLED * abs(new) for new, old in zip(u, before, strict=True)):
                break
            steepness = (margin - earlier) / length
        return u

    def _margins(self, elapsed: float, x: Vector, u: Vector) -> Vector:
        self.spent.work += WORK_PER_CALL
        values, count = self._guards(0.0, *x, *u), self.numeric.k
        return [
            values[k] + (fixed + growing * elapsed) * values[count + k]
            for k, (fixed, growing) in enumerate(self._foresight)
        ]

    def _clipped(self, u: Vector) -> Vector:
        return [min(max(value, low), high) for value, (low, high, _) in zip(u, self._controls, strict=True)]

    @cached_property
    def _controls(self) -> list[Vector]:
        rows: list[Vector] = np.column_stack([self.numeric.lower, self.numeric.upper, self.scales.controls]).tolist()
        return rows

    @cached_property
    def _has_equalities(self) -> bool:
        return bool(self.numeric.equalities.any())

    @cached_property
    def _guards(self) -> Callable[..., Vector]:
        return self.numeric.raw(floats=True, name="guards")

    @cached_property
    def _foresight(self) -> list[tuple[float, float]]:
        """For each path condition, τ at the start and its growth per unit of time."""
        problem = self.numeric.problem
        on_tallies = [problem.names_in([c.slack]) & self.tallies for c in problem.path_conditions]
        return [
            (FORESIGHT * self.response_time, FORESIGHT * bool(tallies)) if pure else (0.0, 0.0)
            for pure, tallies in zip(self.numeric.pure, on_tallies, strict=True)
        ]
