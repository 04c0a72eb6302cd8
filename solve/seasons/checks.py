"""The referee's tests of a seasonal plan, on the problem as typed.

One period of the cycle is first verified like any finite problem. What is left to ask is whether its states repeat,
and its costates; whether the path gets there; and whether the rest of time is admissible, and worth what it was paid.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...models.problem.problem import Problem
from ..checks.fields import Array
from ..checks.sizes import path_sizes
from ..checks.tolerances import COSTATE_GAP, ON_BOUND, REPLAY_GAP, VIOLATION
from ..checks.typed import TypedProblem
from ..paths import Path, Sample, after
from ..results import Check

CYCLE_REACHED = 1e-2
"""How near the cycle a path must end, or else be heading, relative to the states' sizes."""
GAUSS_POINTS = 10
TURNS_AHEAD = (0, 1e2, 1e4, 1e8, 1e16, 1e32)


def folded(checks: list[Check]) -> list[Check]:
    """The checks on one period of the cycle: those that failed, or else the one that came nearest to failing."""
    failed = [replace(check, name=f"cycle's {check.name}") for check in checks if not check.passed]
    worst = max(checks, key=lambda check: check.value / check.limit)
    meaning = f"One period of the cycle passes all {len(checks)} checks too. The nearest to its limit is {worst.name}."
    return failed or [replace(worst, name="cycle's own checks", meaning=meaning)]


@np.errstate(all="ignore")
def cycle_checks(problem: Problem, path: Path, turn: Path, paid: Array, repeating: list[int]) -> list[Check]:
    """`turn` is one cycle, solved with the prices `paid` for its last states. States not `repeating` are tallies."""
    typed = TypedProblem(replace(problem, objective=replace(problem.objective, horizon=path.horizon, period=None)))
    at = path.dense
    all_sizes = path_sizes(typed, at.t, at.x, at.u)
    sizes = all_sizes.states[repeating]
    ends = turn.sample(np.array([0.0, turn.horizon]))
    first, last = ends.x[repeating].T
    prices = ends.costates[repeating, 0]
    # A state that is worth next to nothing has its price measured against what the others are worth.
    worths = np.abs(np.hstack([at.costates, turn.dense.costates])[repeating]).max(axis=1) * sizes
    price_sizes = np.maximum(worths, CYCLE_REACHED * max(worths.max(initial=0), _stakes(typed, turn))) / sizes

    decay = math.exp(-typed.discount * turn.horizon)
    on_cycle = (_earned(typed, turn) + decay * prices @ (last - first)) / (1 - decay)
    rest = on_cycle + prices @ (at.x[repeating, -1] - first)
    upfront = typed.number(problem.objective.upfront, 0.0)
    objective = upfront + _earned(typed, path) + math.exp(-typed.discount * path.horizon) * rest
    starts = path.sample(np.linspace(0, path.horizon, round(path.horizon / turn.horizon) + 1)).x[repeating]
    return [
        Check(
            "cycle closes",
            float(max(np.max(np.abs(last - first) / sizes, initial=0), _change_across(typed, path, turn))),
            REPLAY_GAP,
            "The cycle ends in the states that it began with, and can follow itself and the path.",
        ),
        Check(
            "cycle's prices repeat",
            float(np.max(np.abs(prices - paid) / price_sizes, initial=0)),
            COSTATE_GAP,
            "Its current-value costates at the start are the prices that its last states were paid.",
        ),
        Check(
            "cycle reached",
            _shortfall((starts.T - first) / sizes),
            CYCLE_REACHED,
            "The path ends on the cycle, or its last periods close in on it.",
        ),
        Check(
            "tail constraints",
            _crossing(typed, path, turn, repeating, all_sizes.slacks),
            VIOLATION,
            "The path keeps to every condition, and so does the cycle however often it is repeated.",
        ),
        Check(
            "tail value",
            float(abs(objective - path.objective) / max(abs(path.objective), 1e-3 * _stakes(typed, path))),
            REPLAY_GAP,
            "The path, and the cycle for ever after it, earn the objective.",
        ),
    ]


def _inside(path: Path) -> tuple[Sample, Array]:
    """The path at the points of a Gauss rule on each element, where no formula jumps; and the rule's weights."""
    points, weights = leggauss(GAUSS_POINTS)
    halves = np.diff(path.edges)[:, None] / 2
    return path.sample((path.edges[:-1, None] + halves * (points + 1)).ravel()), (halves * weights).ravel()


def _flows(typed: TypedProblem, path: Path) -> Array:
    """The discounted payoff at those points, times their weights."""
    at, weights = _inside(path)
    payoffs = typed.running(at.t, at.x, np.clip(at.u.T, typed.lower, typed.upper).T)[1]
    flows: Array = weights * np.exp(-typed.discount * at.t) * payoffs
    return flows


def _earned(typed: TypedProblem, path: Path) -> float:
    return float(_flows(typed, path).sum())


def _stakes(typed: TypedProblem, path: Path) -> float:
    return max(float(np.abs(_flows(typed, path)).sum()), path.sizes.objective)


def _crossing(typed: TypedProblem, path: Path, turn: Path, repeating: list[int], sizes: Array) -> float:
    """The furthest outside any path condition. A tally goes on from the path's end, and gains the same in each turn."""
    way, cycle, (first, last) = _inside(path)[0], _inside(turn)[0], turn.dense.x[:, [0, -1]].T
    gain, offset = last - first, path.dense.x[:, -1] - first
    gain[np.abs(gain) <= ON_BOUND * np.abs(way.x).max(axis=1)] = 0
    gain[repeating] = offset[repeating] = 0
    later = [(cycle.t, cycle.x + (offset + count * gain)[:, None], cycle.u) for count in TURNS_AHEAD]
    breaches = [typed.breaches(typed.running(t, x, u)[2]).T / sizes for t, x, u in [(way.t, way.x, way.u), *later]]
    return float(np.vstack(breaches).max(initial=0))


def _change_across(typed: TypedProblem, path: Path, turn: Path) -> float:
    """How far a stepped control breaks its `max_change` on entering the cycle, from the path or from itself."""
    following, worst = turn.sample(np.array([after(0.0)])).u[:, 0], 0.0
    for c, periods in typed.periods.items():
        if periods.max_change is not None:
            before = turn.dense.u[c, -1]
            excess = abs(following[c] - before) - periods.max_change * before
            worst = max(worst, excess / (np.abs(path.dense.u[c]).max() or 1))
    return worst


def _shortfall(gaps: Array) -> float:
    """How far from the cycle a path ends, or is heading if that is less. `gaps` has a row for the start of each cycle.

    Where it is heading is the mean of its last rows under the weights that leave the least mean step. That is exact if
    each row is one linear function of the row before (reduced-rank extrapolation).
    """
    distances = np.abs(gaps).max(axis=1, initial=0)
    if len(gaps) < 3 or distances[-1] <= CYCLE_REACHED or distances[-1] >= distances[-2]:
        return float(distances[-1])
    rows = gaps[-(gaps.shape[1] + 2) :]
    steps = np.diff(rows, axis=0)
    weights = np.linalg.lstsq(np.diff(steps, axis=0).T, -steps[-1], rcond=1e-6)[0]
    return float(min(distances[-1], np.abs(rows[-1] + weights @ steps[1:]).max()))
