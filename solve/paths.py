"""A solution as a function of time, whichever method found it, and the sizes that its errors are measured against."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..models.problem.first_guess import Scales
from ..models.problem.numeric import Array, Numeric
from ..models.theory.arcs import FREE, MAX, MIN, Mode, Phase, changed_controls, holders, kind_of
from .checks.tolerances import OBJECTIVE_GAP, ON_BOUND
from .results import Arc, Trajectory

SAMPLES = 300
LEAP = 0.05
"""A control that changes by this share of its size at a junction cannot be taken for continuous."""
WIDE_RANGE = 1e-2
"""A state that matters even at this share of its scale needs a size for each time."""


@dataclass(frozen=True, eq=False)
class Sample:
    """States, controls, costates and the path conditions' multipliers at some times; the name is the first axis."""

    t: Array
    x: Array
    u: Array
    costates: Array
    multipliers: Array

    def take(self, index: Any) -> "Sample":
        return Sample(
            self.t[index], self.x[:, index], self.u[:, index], self.costates[:, index], self.multipliers[:, index]
        )

    def switching(self, numeric: Numeric, constrained: bool = True) -> Array:
        """∂H/∂u; if `constrained`, with the binding constraints' terms, so that it is zero for a free control."""
        return numeric.slopes(self.t, self.x, self.u, self.costates, self.multipliers * constrained)[1]


def after(t: Any) -> Any:
    """The next instant: where to sample the right-hand limit at a junction."""
    return np.nextafter(t, math.inf)


class Path(ABC):
    """A solved path. At a junction `sample` gives the left-hand limit."""

    numeric: Numeric
    scales: Scales
    objective: float
    phases: list[Phase]
    edges: Array
    """Times between which the path is smooth and changes little."""
    skipped: frozenset[tuple[int, float, bool]] = frozenset()
    """`Mesh.skipped`, with times for edges: places where a path condition touches and yet has no multiplier."""

    @abstractmethod
    def sample(self, t: Array) -> Sample: ...

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    def fading(self, t: Array) -> Array:
        """e^(−δt/2): what an error in the path counts for, since the objective feels its discounted square."""
        weights: Array = np.exp(-max(self.numeric.discount, 0) * t / 2)
        return weights

    @cached_property
    def dense(self) -> Sample:
        """The path at rising times, finely enough to plot, with both limits wherever something may jump."""
        numeric, lengths = self.numeric, np.diff(self.edges)
        counts = np.maximum(np.ceil(SAMPLES * lengths / self.horizon), min(6, math.ceil(10 * SAMPLES / len(lengths))))
        t = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), self.edges)
        jumps = np.concatenate(
            [[phase.start for phase in self.phases], *map(self.period_starts, numeric.steps), numeric.breaks]
        )
        return self.sample(np.union1d(t, after(jumps[jumps > 0])))

    def period_starts(self, c: int) -> Array:
        """A stepped control's period starts, to the last bit as they are among the edges."""
        starts = self.numeric.period_starts(c)
        found: Array = self.edges[np.searchsorted(self.edges, starts - 1e-9 * self.horizon)]
        return found

    @cached_property
    def sizes(self) -> "Sizes":
        return Sizes(self.numeric, self.dense, self.scales, self.objective, self.numeric.discount)

    def gain_over(self, other: "Path") -> float:
        """How much more this path is worth than another, relative to the size of that one's objective."""
        return float(self.numeric.sense * (self.objective - other.objective) / other.sizes.objective)

    def beats(self, other: "Path") -> bool:
        """Whether this path is worth more than another, by more than two methods may differ."""
        return self.gain_over(other) > OBJECTIVE_GAP

    def jumps(self, before: Phase, following: Phase) -> bool:
        """Whether a control jumps at the junction of two phases, as opposed to turning a corner."""
        return any(
            self._jumps(c, before.mode, following.mode, before.end)
            for c in changed_controls(self.numeric, before.mode, following.mode)
        )

    def _jumps(self, c: int, before: Mode, following: Mode, time: float) -> bool:
        numeric = self.numeric
        if FREE not in (before.controls[c], following.controls[c]) or time in numeric.breaks:
            return True
        lower, upper = numeric.limits(time)
        at = self.sample(np.array([time, after(time)]))
        if not numeric.linear[c]:
            # The maximiser of a strictly concave Hamiltonian moves continuously.
            u = np.repeat(at.u[:, :1], 5, axis=1)
            left, right = [
                {MIN: lower[c], MAX: upper[c]}.get(mode.controls[c], at.u[c, k])
                for k, mode in enumerate((before, following))
            ]
            u[c] = np.linspace(left, right, 5)
            if (numeric.sense * numeric.curvatures(time, at.x[:, :1], u, at.costates[:, :1])[c] < 0).all():
                # Unless the interior arc that must lie between two others is missing; a switch will show where.
                interior = "interior" in (kind_of(numeric, mode, c) for mode in (before, following))
                return not interior and bool(abs(right - left) > LEAP * self.scales.controls[c])
        elif any(numeric.pure[j] and c in numeric.levers[j] for j in before.binding - following.binding):
            # A path also leaves a state constraint where the control that holds it there runs into a bound.
            bound = {MIN: lower[c], MAX: upper[c]}.get(following.controls[c], math.inf)
            return bool(abs(at.u[c, 0] - bound) > LEAP * self.scales.controls[c])

        def side(mode: Mode) -> float:
            """+1 where the control is as high as it may be, −1 as low, NaN otherwise."""
            for j, holder in holders(numeric, mode).items():
                if holder == c and not numeric.pure[j]:
                    return -float(
                        np.sign(numeric.jacobian(time, at.x[:, 0], at.u[:, 0])[numeric.n + 1 + j, numeric.n + c])
                    )
            return {MIN: -1.0, MAX: 1.0}.get(mode.controls[c], math.nan)

        return side(before) != side(following)

    def arcs(self, c: int) -> list[Arc]:
        """One control's arcs."""
        if c in self.numeric.steps:
            pieces = self._period_arcs(c)
        else:
            pieces = [Arc(kind_of(self.numeric, phase.mode, c), phase.start, phase.end) for phase in self.phases]
        arcs = pieces[:1]
        for arc in pieces[1:]:
            arcs[-1:] = [Arc(arc.kind, arcs[-1].start, arc.end)] if arc.kind == arcs[-1].kind else [arcs[-1], arc]
        return arcs

    def _period_arcs(self, c: int) -> list[Arc]:
        """A period is `constrained` when its value is off its bounds and yet ∫ ∂H/∂u dt could not set it."""
        numeric, close = self.numeric, 10 * ON_BOUND * self.scales.controls[c]
        control, bounds = list(numeric.problem.controls.values())[c], np.append(self.period_starts(c), self.horizon)
        first, last = self.sample(after(bounds[:-1])), self.sample(bounds[1:])
        values = last.u[c]
        before = np.append(numeric.problem.number(control.previous), values[:-1])
        tied = np.abs(np.abs(values - before) - numeric.problem.number(control.max_change) * before) < close
        lower, upper = numeric.limits((bounds[:-1] + bounds[1:]) / 2)
        on = {MIN: values - lower[c] < close, MAX: upper[c] - values < close}
        for at, relevant in ((last, [True] * numeric.k), (first, [c in mixed for mixed in numeric.mixed])):
            touching = numeric.running(at.t, at.x, at.u)[2] < 10 * ON_BOUND * self.scales.slacks[:, None]
            tied |= touching[np.array(relevant, bool)].any(axis=0)
            for k, (bounded, side) in numeric.bounding.items():
                on[side] |= touching[k] & (bounded == c)
        kinds = np.select([on[MIN], on[MAX], tied], [MIN, MAX, "constrained"], "interior")
        return [Arc(str(kind), float(a), float(b)) for kind, a, b in zip(kinds, bounds, bounds[1:], strict=False)]

    def trajectory(self, **details: Any) -> Trajectory:
        """The path under the user's names."""
        numeric, problem, dense = self.numeric, self.numeric.problem, self.dense
        names, u = list(problem.states), np.clip(dense.u, *numeric.limits(dense.t))
        chosen = np.clip(dense.x[numeric.decisions, 0], *numeric.decision_bounds)
        stocks = [i for i in range(numeric.n) if i not in numeric.decisions]
        fields: dict[str, Any] = {
            "objective": self.objective,
            "horizon": self.horizon,
            "t": dense.t,
            "states": {names[i]: dense.x[i] for i in stocks},
            "controls": dict(zip(problem.controls, u, strict=True)),
            "decisions": {names[i]: value for i, value in zip(numeric.decisions, chosen.tolist(), strict=True)},
            "costates": {names[i]: dense.costates[i] for i in stocks},
            "switching": dict(zip(problem.controls, dense.switching(numeric, constrained=False), strict=True)),
            "multipliers": dict(zip((c.name for c in problem.path_conditions), self._gains(), strict=True)),
            "arcs": {name: tuple(self.arcs(c)) for c, name in enumerate(problem.controls)},
        }
        return Trajectory(**fields | details)

    def _gains(self) -> Array:
        """From easing each path condition. Where a varying bound is a plain one, that is what ∂H/∂u has left over."""
        numeric, dense = self.numeric, self.dense
        gains: Array = numeric.sense * dense.multipliers
        for k, (c, side) in numeric.bounding.items():
            sign, bound = (-1, numeric.limits(dense.t)[0][c]) if side == MIN else (1, numeric.limits(dense.t)[1][c])
            on = numeric.idle(dense.t)[k] & (np.abs(dense.u[c] - bound) < 10 * ON_BOUND * self.scales.controls[c])
            if c not in numeric.steps:
                gains[k, on] = np.maximum(sign * numeric.sense * dense.switching(numeric)[c, on], 0)
        return gains


class Sizes:
    """What counts as large on a path. Each has a floor from the others, for the paths on which it is zero.

    For many cases at once, every array has the case as its last axis, and so have the objective and the discount rate.
    """

    def __init__(self, numeric: Numeric, along: Sample, scales: Scales, objective: Any, discount: Any) -> None:
        self.numeric, self.scales, self.discount = numeric, scales, discount
        t, x, u, sizes = along.t, along.x, along.u, scales.states[:, None]
        rates, payoff = map(_finite, numeric.running(t, x, u)[:2])
        # A stock that spans many powers of ten is dear only while it is small. One that stays tiny is rounding.
        least, most = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
        held = np.where((least > 0) & (most > WIDE_RANGE * sizes), x, sizes)
        moves = np.where(least < WIDE_RANGE**2 * sizes, held, sizes)
        nudged = numeric.running(t, x + 0.1 * moves, u + 0.1 * scales.controls[:, None])[1]
        stakes = np.abs(payoff) + 0.1 * _finite(np.abs(nudged - payoff))
        turnover = np.trapezoid(np.exp(-discount * t) * stakes, t, axis=0)

        prices = self._present(t, along.costates)
        wealth = _or_one(np.maximum((prices * sizes).max(axis=(0, 1)), 0.1 * turnover))
        at_one_time = _or_one(np.maximum((prices * held).max(axis=(0, 1)), 0.1 * turnover))
        flows = self._present(t, stakes + np.abs(along.costates * rates).sum(axis=0))
        self.costates: Array = np.maximum(prices.max(axis=1), 1e-2 * wealth / scales.states)
        self.hamiltonian = _plain(np.maximum(flows.max(axis=0), 1e-3 * wealth / (t[-1] - t[0])))
        self.objective = _plain(np.maximum(np.abs(objective), np.maximum(1e-3 * turnover, 1e-4 * at_one_time)))

    def _present(self, t: Array, values: Array) -> Array:
        present: Array = np.abs(values) * np.minimum(np.exp(-self.discount * t), 1)
        return present

    def states_at(self, at: Sample) -> Array:
        """Each state's size at each time. That is its scale, unless it spans many powers of ten and matters throughout.

        Then it is the state's own value, or the change that would be worth the whole objective if that is more.
        """
        scales, prices = _spread(self.scales.states, at), self._present(at.t, at.costates)
        telling = np.maximum(np.abs(at.x), self.objective / np.maximum(prices, 1e-100)) / scales
        wide = (telling < WIDE_RANGE).any(axis=_time_axes(self.scales.states, at), keepdims=True)
        sizes: Array = np.where(wide, np.fmin(telling, 1), 1) * scales
        return sizes

    def costates_at(self, at: Sample) -> Array:
        """A quota's current-value costate grows as e^(δt), so the size follows the path."""
        sizes: Array = np.maximum(np.abs(at.costates), _spread(self.costates, at))
        return sizes

    def switching_at(self, at: Sample) -> Array:
        """|∂L/∂u| + Σ|λ·∂f/∂u|: the size of the terms that cancel in a switching function."""
        n, terms = self.numeric.n, np.zeros(at.u.shape)
        for (row, column), values in self.numeric.partials(at.t, at.x, at.u).items():
            if column >= n and row <= n:
                terms[column - n] += _finite(np.abs(values if row == n else values * at.costates[row]))
        sizes: Array = terms + 1e-2 * self.hamiltonian / _spread(self.scales.controls, at)
        return sizes

    @property
    def multipliers(self) -> Array:
        sizes: Array = self.hamiltonian / self.scales.slacks
        return sizes


def _plain(size: Array) -> Any:
    """A Python number for one case, so that what is compared with it can be written as JSON."""
    return size if size.ndim else float(size)


def _finite(values: Array) -> Array:
    """A formula may have no value at a few samples, as log(t) at the start. Those add nothing to a size."""
    return np.where(np.isfinite(values), values, 0.0)


def _or_one(size: Array) -> Array:
    return np.where(size == 0, 1.0, size)


def _time_axes(sizes: Array, at: Sample) -> tuple[int, ...]:
    """The axes of a sample's values that sizes lack: one of times, or those of elements and points."""
    return tuple(range(1, 1 + at.x.ndim - sizes.ndim))


def _spread(sizes: Array, at: Sample) -> Array:
    return np.expand_dims(sizes, _time_axes(sizes, at))
