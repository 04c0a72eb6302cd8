"""Feed the direct method's control to an adaptive ODE integrator, and test what happens on the problem as typed."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import odeint
from scipy.sparse.linalg import expm_multiply

from ..direct.polynomial_path import PolynomialPath
from ..paths import Sample, after
from ..results import Check
from .cells import inner_ends, with_breaks
from .fields import SAME_TIME, Array, Periods
from .sizes import PathSizes, path_sizes
from .stakes import end_stakes, flow_stakes, start_stakes
from .tolerances import REPLAY_GAP, VIOLATION
from .typed import TypedProblem

MAX_GROWTH = math.log(100)
"""An unstable system magnifies any integrator's error. Past this much, the replay restarts from the solution."""
LOOKS, FEWEST_LOOKS = 2000, 9
"""The limits are looked at about this many times along the path, and at least this many in each element."""
BREAK_EVEN = 1e-3
"""An objective nearer to zero than this share of the stakes is measured against that share."""
MOST_DENSE = 50
"""With more states than this, no matrix of them is decomposed."""

Span = list[float]


@dataclass(frozen=True, eq=False)
class Replay:
    """The integrator's states and discounted payoff. `drift` is its largest gap from the solution at any restart."""

    x: Array
    final: Array
    payoff: float
    drift: float


@dataclass(frozen=True, eq=False)
class _Control:
    """The controls from `start` to `end`, as polynomials on [−1, 1] with the highest power first.

    Where a formula has no value, as u^1.5 at u = −1e-12, they are cut off at their `bounds`, as the reported plan is.
    """

    powers: list[list[float]]
    bounds: list[list[float]]
    start: float
    end: float


def replay_checks(typed: TypedProblem, path: PolynomialPath, rest: float | None = None) -> list[Check]:
    """`rest` is the value at the path's end of all that follows, where the horizon is infinite."""
    edges = with_breaks(typed, path)
    shares = np.linspace(0, 1, max(LOOKS // (len(edges) - 1), FEWEST_LOOKS))
    t = edges[:-1, None] + np.diff(edges)[:, None] * shares
    t[:, 0], t[:, -1] = inner_ends(typed, edges)
    claimed, first = path.sample(t.ravel()), path.sample(after(np.zeros(1))).x[:, 0]
    sizes = path_sizes(typed, claimed.t, claimed.x, claimed.u)
    objective_size = _objective_size(typed, sizes, claimed, path.objective)

    start = typed.start(first)[0]
    replay = _replay(typed, path, start, edges, t, 1e-12 * np.append(sizes.states, objective_size), sizes.states)
    terminal = typed.terminal(path.horizon, replay.final)[0] if rest is None else rest
    objective = typed.upfront(start)[0] + replay.payoff + np.exp(-typed.discount * path.horizon) * terminal

    end_slacks, end_slopes = typed.end_slacks(path.horizon, replay.final)
    ends = [
        replay.drift,
        (np.abs(first - start) / sizes.states).max(),
        _outside(replay.final, typed.final_lower, typed.final_upper, sizes.states),
        _outside(end_slacks, 0, math.inf, np.abs(end_slopes[:, :-1]) @ sizes.states),
        _outside(path.horizon, typed.shortest, typed.longest, path.horizon) if rest is None else 0,
    ]
    crossings = [
        _outside(claimed.u.T, typed.lower, typed.upper, sizes.controls),
        (typed.breaches(typed.running(claimed.t, replay.x, claimed.u)[2]).T / sizes.slacks).max(initial=0),
        *(_period_fault(periods, path, claimed, c) / sizes.controls[c] for c, periods in typed.periods.items()),
    ]
    return [
        Check(
            "replayed objective",
            float(abs(objective - path.objective) / objective_size),
            REPLAY_GAP,
            "An adaptive ODE integrator, fed the direct control, earns the same objective.",
        ),
        Check(
            "replayed end state",
            float(np.max(ends)),
            REPLAY_GAP,
            "From the typed start it arrives at the same final state, and meets the end conditions and the horizon.",
        ),
        Check(
            "replayed constraints",
            float(np.max(crossings)),
            VIOLATION,
            "It keeps to every bound, constraint and period as typed, between the mesh's points too.",
        ),
    ]


def _outside(values: Array | float, lower: Array | float, upper: Array | float, sizes: Array | float) -> float:
    """The furthest that any value lies outside its limits, relative to its size."""
    return float(np.max(np.maximum(lower - values, values - upper) / sizes, initial=0))


def _objective_size(typed: TypedProblem, sizes: PathSizes, at: Sample, objective: float) -> float:
    discounts = np.exp(-typed.discount * at.t)
    flows = np.trapezoid(discounts * flow_stakes(typed, sizes, at.t, at.x, at.u, 0 * at.x), at.t)
    stakes = start_stakes(typed, sizes, at.x[:, 0]) + flows
    stakes += discounts[-1] * end_stakes(typed, sizes, at.t[-1], at.x[:, -1])
    return float(max(abs(objective), BREAK_EVEN * stakes)) or 1.0


def _period_fault(periods: Periods, path: PolynomialPath, at: Sample, c: int) -> float:
    """The most that control c varies within a period, or changes between two by more than it may."""
    edges, rounding = periods.edges, SAME_TIME * path.horizon
    levels = path.sample((edges[:-1] + edges[1:]) / 2).u[c]
    period = np.searchsorted(edges[1:-1], at.t)
    inside = (at.t - edges[period] > rounding) & (edges[period + 1] - at.t > rounding)
    faults = np.abs(at.u[c] - levels[period])[inside]
    if periods.max_change is not None:
        levels = levels if periods.previous is None else np.append(periods.previous, levels)
        faults = np.append(faults, np.abs(np.diff(levels)) - periods.max_change * levels[:-1])
    return float(faults.max(initial=0))


def _replay(
    typed: TypedProblem, path: PolynomialPath, start: Array, edges: Array, t: Array, tolerances: Array, sizes: Array
) -> Replay:
    """Integrate cell by cell, since the control and the formulas may jump between them. All is NaN if that fails.

    `t` has the times to report, by cell.
    """
    n, flows, lengths = typed.n, typed.flows(), np.diff(edges)
    growths, ends, powers = (
        _growths(typed, path, edges, sizes),
        path.sample(edges[1:]).x,
        path.control_powers().tolist(),
    )
    elements = np.searchsorted(path.edges, edges[:-1], "right") - 1
    shares = np.pad((t - edges[:-1, None]) / lengths[:, None], ((0, 0), (1, 1)), constant_values=(0, 1))
    shares = np.where(shares < SAME_TIME, 0, np.where(shares > 1 - SAME_TIME, 1, shares))
    x, state = np.empty((n, *t.shape)), np.append(start, 0.0)
    bounds = np.column_stack([typed.lower, typed.upper]).tolist()
    grown = drift = 0.0
    for cell, e in enumerate(elements):
        control = _Control(powers[e], bounds, *path.edges[e : e + 2].tolist())
        rate = _rate(flows, typed.discount, control, edges[cell : cell + 2].tolist(), t[cell, [0, -1]].tolist())
        values = _integrate(rate, state, shares[cell], tolerances)
        if values is None:
            return Replay(np.full((n, t.size), math.nan), np.full(n, math.nan), math.nan, math.nan)
        x[:, cell], state = values[1:-1, :n].T, values[-1].copy()
        grown = max(grown + growths[cell], 0)
        if grown > MAX_GROWTH or cell == len(lengths) - 1:
            gap = (np.abs(state[:n] - ends[:, cell]) / sizes).max()
            drift = float(np.maximum(drift, gap / math.exp(min(grown, 50))))
            state[:n], grown = ends[:, cell], 0.0
    assert values is not None
    return Replay(x.reshape(n, -1), values[-1, :n], float(state[n]), drift)


def _growths(typed: TypedProblem, path: PolynomialPath, edges: Array, sizes: Array) -> Array:
    """The logarithm of how much each cell magnifies an error: its length times ∂f/∂x's leading eigenvalue.

    With many states, one error is carried from cell to cell instead, and soon points the way that grows most.
    """
    middle, lengths = path.sample((edges[:-1] + edges[1:]) / 2), np.diff(edges)
    if typed.n <= MOST_DENSE:
        matrices = np.nan_to_num(typed.state_matrices(middle.t, middle.x, middle.u), posinf=0, neginf=0)
        return np.array(np.linalg.eigvals(matrices).real.max(axis=-1) * lengths)
    partials = {at: slope for at, slope in typed.partials(middle.t, middle.x, middle.u).items() if max(at) < typed.n}
    rows, columns = np.array(list(partials), int).reshape(-1, 2).T
    slopes = np.nan_to_num(np.reshape(list(partials.values()), (-1, len(lengths))), posinf=0, neginf=0)
    error, growths = np.full(typed.n, typed.n**-0.5), []
    for entries in lengths[:, None] * slopes.T * sizes[columns] / sizes[rows]:
        error = expm_multiply(sparse.csr_array((entries, (rows, columns)), (typed.n, typed.n)), error)
        growths.append(float(np.linalg.norm(error)) or 1.0)
        error /= growths[-1]
    return np.log(growths)


def _integrate(
    rate: Callable[[Array, float], list[float]], state: Array, shares: Array, tolerances: Array
) -> Array | None:
    """The state at these shares of the way across one cell, by LSODA."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values, report = odeint(
                rate, state, shares, rtol=1e-11, atol=tolerances, tcrit=[1.0], mxstep=5000, full_output=True
            )
    except (ArithmeticError, ValueError):
        return None
    return np.asarray(values) if report["message"] == "Integration successful." else None


def _rate(
    flows: Callable[[list[float]], list[float]], discount: float, control: _Control, cell: Span, inner: Span
) -> Callable[[Array, float], list[float]]:
    """The right-hand side on one cell, in the share s of its length; the last state is the discounted payoff.

    The formulas are read only at the `inner` times, so that rounding cannot take them to the far side of a break.
    """
    (start, end), (earliest, latest) = cell, inner
    length, powers = end - start, control.powers
    stretch = 2 * length / (control.end - control.start)
    offset = 2 * (start - control.start) / (control.end - control.start) - 1

    def rate(y: Array, s: float) -> list[float]:
        t, centred, point = start + length * s, offset + stretch * s, y.tolist()[:-1]
        for coefficients in powers:
            value = 0.0
            for coefficient in coefficients:
                value = value * centred + coefficient
            point.append(value)
        inside = earliest if t < earliest else latest if t > latest else t
        try:
            values = flows([*point, inside])
        except ValueError:
            limited = zip(point[len(y) - 1 :], control.bounds, strict=True)
            values = flows([*point[: len(y) - 1], *(min(max(u, low), high) for u, (low, high) in limited), inside])
        values[-1] *= math.exp(-discount * t)
        return [length * value for value in values]

    return rate
