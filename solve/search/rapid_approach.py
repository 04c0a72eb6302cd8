"""The most rapid approach: a sufficient condition for one stock and one control that enters linearly.

With dx/dt = f₀(x) + f₁(x)·u and a payoff of L₀(t, x) + L₁(t, x)·u in present value, choose S(t, x) with
∂S/∂x = −L₁/f₁. The control then cancels from L + dS/dt, and every plan is worth

    J = ∫ M(t, x) dt + φ(x(T)) − S(T, x(T)) + S(0, x₀),    where M = L₀ + f₀·∂S/∂x + ∂S/∂t.

A plan that ends at some stock must keep to a funnel: what can be reached from the start, and can still reach that end.
It earns no more than the largest M in the funnel at each time. If that bound is nowhere above the plan's own value,
whatever the final stock, then no plan is better. No concavity is needed, and no steps in time.

A quota is replaced by its shadow price, as on the grid, which can only raise the bound.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.integrate import odeint

from ...models.problem.numeric import Array
from ..checks.tolerances import OBJECTIVE_GAP
from ..direct.solver import Optimum
from ..dynamic.interpolation import Interpolant, locate
from ..dynamic.model import GridModel, grid_model
from ..dynamic.pricing import prices_of
from ..paths import Path

NODES = 2500
"""Of the tables over the stock."""
TIMES, ENDS = 96, 33
"""Evenly spaced times and final stocks. More are added beside the plan's own junctions and final stock."""
NONE_LEFT = 1e-12
"""A stock that is fished down towards zero is followed to this share of its start."""
MOST_PEAKS = 6
"""Of M at any time, or of the bound against the final stock. More are left to the grid."""


@np.errstate(all="ignore")
def most_rapid_approach(optimum: Optimum) -> str:
    """The evidence in words; empty if the condition does not apply or hold. It counts only for a verified plan."""
    model, path = _model(optimum), optimum.path
    if model is None or not (funnels := _Funnels(model, path)).sound:
        return ""
    (i,), (low, high) = model.gridded, funnels.reach[-1]
    low, high = max(low, model.targets[0, i]), min(high, model.targets[1, i])
    near = (high - low) * 4.0 ** -np.arange(3, 8)
    ends = np.concatenate([np.linspace(low, high, ENDS), funnels.own[-1] + np.concatenate([-near, [0], near])])
    ends = np.unique(np.clip(ends, low, high))
    gains = funnels.gains(ends)
    peaks = np.flatnonzero(_is_peak(gains))
    if not len(peaks) <= MOST_PEAKS:
        return ""
    beside = ends[np.clip(peaks + np.array([[-1], [1]]), 0, len(ends) - 1)]
    closer = np.linspace(beside[0], beside[1], 9)[1:-1].ravel()
    unused = sum(model.prices[k] * model.miss(k, path.dense.x[k, -1]) for k in model.targeted)
    if not np.append(gains, funnels.gains(closer)).max() + unused <= OBJECTIVE_GAP * path.sizes.objective:
        return ""
    return (
        "The sufficient condition of the most rapid approach holds: the control enters linearly, and whatever the "
        "final stock, no stocks within reach on the way would pay more than the plan's."
    )


def _model(optimum: Optimum) -> GridModel | None:
    """The problem with its quotas priced, if it is of this kind."""
    problem, numeric = optimum.problem, optimum.path.numeric
    shortest, longest = problem.horizon_range
    if numeric.linear != (True,) or numeric.steps or numeric.stated is not problem or not shortest == longest < np.inf:
        return None
    model = grid_model(problem, 1)
    if model is None or model.conditions or not model.problem.autonomous or np.isinf(numeric.upper - numeric.lower):
        return None
    prices = prices_of(model, optimum.trajectory)
    prices[list(model.gridded)] = 0  # The stock's own end condition is kept as it is.
    return replace(model, prices=prices)


class _Funnels:
    """Tables over the stocks `x`, at the times `t`: the plan's `own` stock, and the least and greatest in `reach`."""

    def __init__(self, model: GridModel, path: Path) -> None:
        numeric, self.t = model.numeric, _times(path)
        self.own, self.reach = path.sample(self.t).x[model.gridded[0]], _reach(model, self.t)
        self.x = x = _nodes(self.reach.min(), self.reach.max())
        bounds = np.array([numeric.lower, numeric.upper])
        flow = model.flow(0.0, [x], [bounds])
        rates, payoffs, tallies = np.broadcast_arrays(flow.rates[0], flow.payoff, flow.tallied, x, bounds)[:3]
        self._slowest, self._fastest = np.sort(rates, axis=0)
        # S and M each have a part that is discounted, and one from the quotas' prices that is not.
        grip, self._discounts = rates[1] - rates[0], np.exp(-numeric.discount * self.t)[:, None]
        slopes = np.array([payoffs[0] - payoffs[1], tallies[0] - tallies[1]]) / grip
        s = _integral(x, slopes)
        discounted = payoffs[0] + slopes[0] * rates[0] - numeric.discount * s[0]
        tallied = tallies[0] + slopes[1] * rates[0]
        closing = model.end_payoff(self.t[-1], [x]) - self._discounts[-1] * s[0] - s[1]
        self._discounted, self._closing = Interpolant([x], discounted), Interpolant([x], closing)
        self._tallied = Interpolant([x], tallied) if tallied.any() else None
        self._peaks = _peaks(x, self._discounts * discounted + tallied if self._tallied else discounted[None])
        gripping = np.isfinite(discounted + tallied + closing).all() and (grip * grip[0] > 0).all()
        self.sound = gripping and len(self._peaks) <= MOST_PEAKS
        """False where a formula has no value within reach, or the control loses its grip on the stock."""

    def _pay(self, x: Array) -> Array:
        """M, at stocks by time and final stock."""
        places = locate([self.x], [x])
        pay: Array = self._discounts * self._discounted(places)
        return pay + self._tallied(places) if self._tallied else pay

    def gains(self, ends: Array) -> Array:
        """For each final stock, the most that a plan could gain on this one, with the quadrature's error added."""
        left = self.t[-1] - self.t
        low = np.maximum(self.reach[:, :1], _flow(self.x, -self._fastest, ends, left))
        high = np.minimum(self.reach[:, 1:], _flow(self.x, -self._slowest, ends, left))
        best = np.maximum(self._pay(low), self._pay(high))
        for peak in self._peaks:
            best = np.where((low <= peak) & (peak <= high), np.maximum(best, self._pay(peak)), best)
        best -= self._pay(self.own[:, None])
        fine, coarse = (np.trapezoid(best[::k], self.t[::k], axis=0) for k in (1, 2))
        closing = self._closing(locate([self.x], [np.append(ends, self.own[-1])]))
        gains: Array = fine + np.abs(fine - coarse) + closing[:-1] - closing[-1]
        return gains


def _nodes(least: float, most: float) -> Array:
    """Evenly spaced; but if the stock stays above zero, a fifth of them are spread over its decades."""
    even = np.linspace(least, most, NODES)
    if not 0 < least < most:
        return even
    x = np.geomspace(least, most, 4 * NODES)
    counts = 0.8 * (x - least) / (most - least) + 0.2 * np.linspace(0, 1, len(x))
    nodes: Array = np.interp(np.linspace(0, 1, NODES), counts, x)
    return nodes


def _integral(x: Array, values: Array) -> Array:
    """From the first node to each, by the trapezoidal rule with its end correction."""
    widths, bends = np.diff(x), np.diff(np.gradient(values, x, axis=-1))
    cells = widths * ((values[:, :-1] + values[:, 1:]) / 2 - widths * bends / 12)
    return np.hstack([np.zeros((len(values), 1)), np.cumsum(cells, axis=-1)])


def _peaks(x: Array, table: Array) -> Array:
    """Where each row has its local maxima, at the top of a parabola: by peak, row and 1. NaN pads the rows."""
    rows, nodes = np.nonzero(_is_peak(table)[:, 1:-1])
    (x0, x1, x2), (v0, v1, v2) = x[nodes + np.arange(3)[:, None]], table[rows, nodes + np.arange(3)[:, None]]
    rise, fall = (v1 - v0) / (x1 - x0), (v1 - v2) / (x2 - x1)
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    peaks = np.full((ranks.max(initial=-1) + 1, len(table), 1), np.nan)
    peaks[ranks, rows, 0] = (x0 + x1 + (x2 - x0) * rise / (rise + fall)) / 2
    return peaks


def _is_peak(values: Array) -> Array:
    """The local maxima along the last axis, its ends included."""
    rising = np.ones((*values.shape[:-1], values.shape[-1] + 1), bool)
    rising[..., 1:-1], rising[..., -1] = values[..., 1:] > values[..., :-1], False
    result: Array = rising[..., :-1] & ~rising[..., 1:]
    return result


def _times(path: Path) -> Array:
    """Crowded towards the plan's junctions and its end. Every other time is a midpoint, for the error estimate."""
    horizon, junctions = path.horizon, np.array([phase.end for phase in path.phases])
    near = horizon / TIMES * 2.0 ** -np.arange(0, 8)
    t = np.concatenate([np.linspace(0, horizon, TIMES), path.edges, *(junctions[:, None] + np.append(-near, near))])
    t = np.unique(np.clip(t, 0, horizon))
    return np.sort(np.append(t, (t[:-1] + t[1:]) / 2))


def _reach(model: GridModel, t: Array) -> Array:
    """By time, the least and the greatest stock: each bound of the control held from the start. NaN if that fails."""
    numeric, (start,), (lowest, highest) = model.numeric, model.start, model.bounds[:, model.gridded[0]]
    controls = [np.append(numeric.lower, numeric.upper)]

    def rates(x: Array, _: float) -> Array:
        result: Array = model.flow(0.0, [np.minimum(np.maximum(x, lowest), highest)], controls).rates[0] + 0 * x
        return result

    with warnings.catch_warnings(action="ignore"):
        x, report = odeint(rates, [start, start], t, rtol=1e-10, atol=1e-14 * (abs(start) or 1), full_output=True)
    failed = report["message"] != "Integration successful."
    x = np.clip(np.where(failed, np.nan, x), lowest, highest)
    return np.sort(np.where(np.abs(x) < NONE_LEFT * abs(start), NONE_LEFT * start, x), axis=1)


def _flow(nodes: Array, rates: Array, starts: Array, t: Array) -> Array:
    """By time and start: where dx/dt = rate(x) leads, exactly, for a rate that is linear between the nodes."""
    rising, result = np.interp(starts, nodes, rates) >= 0, np.empty((len(t), len(starts)))
    result[:, rising] = _rise(nodes, rates, starts[rising], t)
    result[:, ~rising] = -_rise(-nodes[::-1], -rates[::-1], -starts[~rising], t)
    return result


def _rise(nodes: Array, rates: Array, starts: Array, t: Array) -> Array:
    """`_flow` from starts with a rate of zero or more. It stops at the last node."""
    slopes, never = np.diff(rates) / np.diff(nodes), 2 * t.max()
    slopes[slopes == 0] = 1e-100

    def time_to_cross(cells: Array, x: Array, rate: Array) -> Array:
        time = np.log1p(slopes[cells] * (nodes[cells + 1] - x) / rate) / slopes[cells]
        return np.asarray(np.where((rate > 0) & (rates[cells + 1] > 0), np.minimum(time, never), never))

    arrivals = np.append(0, np.cumsum(time_to_cross(np.arange(len(slopes)), nodes[:-1], rates[:-1])))
    first, speeds = nodes[1:-1].searchsorted(starts), np.interp(starts, nodes, rates)
    clock = arrivals[first + 1] - time_to_cross(first, starts, speeds) + t[:, None]
    cells = np.maximum(arrivals[1:-1].searchsorted(clock), first)
    still = cells == first
    x, rate = np.where(still, starts, nodes[cells]), np.where(still, speeds, rates[cells])
    growth = np.expm1(np.minimum(slopes[cells] * np.where(still, t[:, None], clock - arrivals[cells]), 500))
    result: Array = np.minimum(x + rate * growth / slopes[cells], nodes[-1])
    return result
