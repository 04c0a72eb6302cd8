"""Feed the direct method's control to an adaptive ODE integrator, and test what happens on the problem as typed."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from ..direct.polynomial_path import PolynomialPath
from ..paths import Sample
from ..results import Check
from .stakes import end_stakes, flow_stakes
from .tolerances import REPLAY_GAP, VIOLATION
from .typed import SAME_TIME, Array, PathSizes, Periods, TypedProblem

MAX_GROWTH = math.log(100)
"""An unstable system magnifies any integrator's error. Past this much, the replay restarts from the solution."""
LOOKS, FEWEST_LOOKS = 2000, 9
"""The limits are looked at about this many times along the path, and at least this many in each element."""
BREAK_EVEN = 1e-3
"""An objective nearer to zero than this share of the stakes is measured against that share."""


@dataclass(frozen=True, eq=False)
class Replay:
    """The integrator's states and discounted payoff. `drift` is its largest gap from the solution at any restart."""

    x: Array
    payoff: float
    drift: float


def replay_checks(typed: TypedProblem, path: PolynomialPath, rest: float | None = None) -> list[Check]:
    """`rest` is the value at the path's end of all that follows, where the horizon is infinite."""
    lengths = np.diff(path.edges)
    shares = np.linspace(0, 1, max(LOOKS // len(lengths), FEWEST_LOOKS))
    t = path.edges[:-1, None] + lengths[:, None] * shares
    t[:, 0], t[:, -1] = np.nextafter(path.edges[:-1], math.inf), path.edges[1:]
    claimed = path.sample(t.ravel())
    sizes = typed.sizes(claimed.t, claimed.x, claimed.u)
    objective_size = _objective_size(typed, sizes, claimed, path.objective)

    replay = _replay(typed, path, shares, sizes.states, objective_size)
    final = replay.x[:, -1]
    terminal = typed.terminal(path.horizon, final)[0] if rest is None else rest
    objective = replay.payoff + np.exp(-typed.discount * path.horizon) * terminal

    ends = [
        replay.drift,
        (np.abs(claimed.x[:, 0] - typed.initial) / sizes.states).max(),
        _outside(final, typed.final_lower, typed.final_upper, sizes.states),
        _outside(path.horizon, typed.shortest, typed.longest, path.horizon) if rest is None else 0,
    ]
    crossings = [
        _outside(claimed.u.T, typed.lower, typed.upper, sizes.controls),
        (-typed.running(claimed.t, replay.x, claimed.u)[2].T / sizes.slacks).max(initial=0),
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
    stakes = flows + discounts[-1] * end_stakes(typed, sizes, at.t[-1], at.x[:, -1])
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


def _replay(typed: TypedProblem, path: PolynomialPath, shares: Array, sizes: Array, objective_size: float) -> Replay:
    """Integrate element by element, since the control may jump between them. All is NaN if that fails."""
    n, flows, lengths = typed.n, typed.flows(), np.diff(path.edges)
    growths, ends = _growths(typed, path), path.sample(path.edges[1:]).x
    tolerances = 1e-12 * np.append(sizes, objective_size)
    x, state = np.empty((n, len(lengths), len(shares))), np.append(typed.initial, 0.0)
    grown = drift = 0.0
    for e, powers in enumerate(path.control_powers().tolist()):
        rate = _rate(flows, typed.discount, float(path.edges[e]), float(lengths[e]), powers)
        values = _integrate(rate, state, shares, tolerances)
        if values is None:
            return Replay(np.full((n, len(lengths) * len(shares)), math.nan), math.nan, math.nan)
        x[:, e], state = values[:, :n].T, values[-1]
        grown = max(grown + growths[e], 0)
        if grown > MAX_GROWTH or e == len(lengths) - 1:
            gap = (np.abs(state[:n] - ends[:, e]) / sizes).max()
            drift = float(np.maximum(drift, gap / math.exp(min(grown, 50))))
            state[:n], grown = ends[:, e], 0.0
    return Replay(x.reshape(n, -1), float(state[n]), drift)


def _growths(typed: TypedProblem, path: PolynomialPath) -> Array:
    """The logarithm of how much each element magnifies an error: its length times ∂f/∂x's leading eigenvalue."""
    middle = path.sample((path.edges[:-1] + path.edges[1:]) / 2)
    matrices = np.nan_to_num(typed.state_matrices(middle.t, middle.x, middle.u), posinf=0, neginf=0)
    growths: Array = np.linalg.eigvals(matrices).real.max(axis=-1) * np.diff(path.edges)
    return growths


def _integrate(
    rate: Callable[[Array, float], list[float]], state: Array, shares: Array, tolerances: Array
) -> Array | None:
    """The state at these shares of the way across one element, by LSODA."""
    try:
        with warnings.catch_warnings(action="ignore"):
            values, report = odeint(
                rate, state, shares, rtol=1e-11, atol=tolerances, tcrit=[1.0], mxstep=5000, full_output=True
            )
    except (ArithmeticError, ValueError):
        return None
    return np.asarray(values) if report["message"] == "Integration successful." else None


def _rate(
    flows: Callable[[list[float]], list[float]], discount: float, start: float, length: float, powers: list[list[float]]
) -> Callable[[Array, float], list[float]]:
    """The right-hand side on one element, in the share s of its length; the last state is the discounted payoff."""

    def rate(y: Array, s: float) -> list[float]:
        t, centred, point = start + length * s, 2 * s - 1, y.tolist()[:-1]
        for coefficients in powers:
            control = 0.0
            for coefficient in coefficients:
                control = control * centred + coefficient
            point.append(control)
        values = flows([*point, t])
        values[-1] *= math.exp(-discount * t)
        return [length * value for value in values]

    return rate
