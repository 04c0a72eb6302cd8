"""The steady state that a long path runs along, and the value of being near it.

At a steady state f = 0, δλ = ∂H/∂x and ∂H/∂u = 0 for each free control. Near a saddle point the optimal paths form the
stable manifold λ = λ* + P·(x − x*), so the value of the rest of time is

    V(x) = L*/δ + λ*·(x − x*) + ½ (x − x*)·P·(x − x*)
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.optimize import least_squares

from ...models.problem.numeric import Array, Numeric
from ...models.problem.problem import EndValue
from ...models.theory.arcs import FREE, MAX, MIN, Mode, holders
from ..paths import Path, Sample

STEADY = 1e-10
MAX_QUADRATIC_STATES = 60
SOFTENING = 1e-10
"""The curvature lent to a singular control, so that the Riccati equation has a solution."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    """`moving` lists the states that settle; the others only keep a tally. `curvature` is P, or zero for none."""

    mode: Mode
    x: Array
    u: Array
    costates: Array
    multipliers: Array
    payoff: float
    moving: list[int]
    curvature: Array

    def distance(self, path: Path, at: Sample) -> Array:
        """How far a path is from here, relative to its states' sizes."""
        gaps = np.abs(at.x.T - self.x) / path.scales.states
        result: Array = gaps[:, self.moving].max(axis=1, initial=0)
        return result

    def attracts(self, path: Path, within: float) -> bool:
        """Whether a long path closes in on here, and has come `within` some distance before its end draws it away."""
        x = path.sample(np.linspace(0, 0.6, 25) * path.horizon).x
        sizes = np.maximum(np.abs(x).max(axis=1), 1e-9 * path.scales.states)
        gaps = (np.abs(x.T - self.x) / sizes)[:, self.moving].max(axis=1, initial=0)
        return bool(gaps[-6:].min() < min(within, gaps[:13].max() + 1e-3))

    def value(self, numeric: Numeric) -> EndValue:
        names, moving = list(numeric.problem.states), self.moving
        return EndValue(
            self.payoff / numeric.discount if numeric.discount else 0.0,
            tuple(names[i] for i in moving),
            tuple(self.x[moving].tolist()),
            tuple(self.costates[moving].tolist()),
            tuple(map(tuple, self.curvature[np.ix_(moving, moving)].tolist())),
        )


def turnpike(path: Path) -> SteadyState | None:
    """The steady state nearest to where a long path moves least, if it has one."""
    numeric, scales = path.numeric, path.scales
    moving = [i for i, name in enumerate(numeric.problem.states) if name not in numeric.problem.accumulators]
    at = path.sample(np.linspace(0.1, 0.7, 61) * path.horizon)
    motion = np.abs(np.gradient(at.x[moving], axis=1)).T / scales.states[moving]
    start = at.take([int(np.argmin(motion.max(axis=1, initial=0) + 1e-9 * np.abs(np.linspace(-1, 1, 61))))])
    mode = next(phase.mode for phase in path.phases if phase.end >= start.t[0])
    for _ in range(4):
        point = _polished(path, start, mode, moving)
        if point is None:
            return None
        right = _right_mode(path, point, mode)
        if right == mode:
            x, u, costates, multipliers = (rows[:, 0] for rows in (point.x, point.u, point.costates, point.multipliers))
            payoff = float(numeric.running(0.0, x, u)[1])
            return SteadyState(mode, x, u, costates, multipliers, payoff, moving, _curvature(path, point, mode, moving))
        mode = right
    return None


def _polished(path: Path, start: Sample, mode: Mode, moving: list[int]) -> Sample | None:
    numeric, scales, sizes = path.numeric, path.scales, path.sizes
    n, m = numeric.n, numeric.m
    free, binding = [c for c in range(m) if mode.controls[c] == FREE], sorted(mode.binding)
    unknown = [*moving, *(n + i for i in moving), *(2 * n + c for c in free), *(2 * n + m + k for k in binding)]
    size = np.concatenate([scales.states, sizes.costates, scales.controls, sizes.multipliers])
    base = np.zeros(len(size))
    base[:n] = start.x[:, 0]
    base[2 * n : 2 * n + m] = np.where(np.array(mode.controls) == MIN, numeric.lower, numeric.upper)
    pace = sizes.hamiltonian / (sizes.costates * scales.states).max()

    row_sizes = np.concatenate([size[: 2 * n], sizes.hamiltonian / scales.controls, scales.slacks])

    def unpack(scaled: Array) -> Sample:
        values = base.copy()
        values[unknown] = scaled * size[unknown]
        x, costates, u, multipliers = np.split(values[:, None], [n, 2 * n, 2 * n + m])
        return Sample(np.zeros(1), x, u, costates, multipliers)

    def residuals(scaled: Array) -> Array:
        at = unpack(scaled)
        rates, _, slacks = numeric.running(at.t, at.x, at.u)
        by_state, by_control = numeric.slopes(at.t, at.x, at.u, at.costates, at.multipliers)
        rows = np.concatenate([rates / pace, (numeric.discount * at.costates - by_state) / pace, by_control, slacks])
        misses: Array = np.nan_to_num(rows[:, 0] / row_sizes, nan=1e3)[unknown].clip(-1e6, 1e6)
        return misses

    first = (np.concatenate([start.x, start.costates, start.u, start.multipliers])[:, 0] / size)[unknown]
    if not unknown:
        return unpack(first)
    found = least_squares(residuals, first, method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=60 * len(first))
    return unpack(found.x) if np.abs(found.fun).max() < STEADY else None


def _right_mode(path: Path, at: Sample, mode: Mode) -> Mode:
    """The mode that a steady state's own bounds and signs call for."""
    numeric = path.numeric
    switching = (numeric.sense * at.switching(numeric) / path.sizes.switching_at(at))[:, 0]
    for c, (status, value) in enumerate(zip(mode.controls, at.u[:, 0], strict=True)):
        if not numeric.lower[c] <= value <= numeric.upper[c]:
            mode = mode.with_control(c, MIN if value < numeric.lower[c] else MAX)
        elif switching[c] * {MIN: 1, MAX: -1, FREE: 0}[status] > STEADY and numeric.lower[c] < numeric.upper[c]:
            mode = mode.with_control(c, FREE)
    for k, slack in enumerate(numeric.running(at.t, at.x, at.u)[2][:, 0] / path.scales.slacks):
        mode = mode.with_binding(k, numeric.sense * at.multipliers[k, 0] >= 0 if k in mode.binding else slack < -STEADY)
    return mode


def _curvature(path: Path, at: Sample, mode: Mode, moving: list[int]) -> Array:
    """P, from the discounted Riccati equation of the problem's second-order expansion, in scaled variables."""
    numeric, n = path.numeric, path.numeric.n
    result = np.zeros((n, n))
    if not 0 < len(moving) <= MAX_QUADRATIC_STATES or any(numeric.pure[k] for k in mode.binding):
        return result
    size = np.concatenate([path.scales.states, path.scales.controls])
    point, nudges = np.concatenate([at.x, at.u]), 1e-5 * np.diag(size)
    up, down = (
        np.vstack(numeric.slopes(at.t, z[:n], z[n:], at.costates, at.multipliers))
        for z in (point + nudges, point - nudges)
    )
    cost = -numeric.sense * size[:, None] * (up - down) / 2e-5 / path.sizes.hamiltonian
    jacobian = numeric.jacobian(0.0, at.x[:, 0], at.u[:, 0]) * size
    # A control that holds a mixed constraint follows the states and the other controls.
    held = holders(numeric, mode)
    kept = [*moving, *(n + c for c, status in enumerate(mode.controls) if status == FREE and c not in held.values())]
    lift, rows, columns, k = (
        np.eye(len(size))[:, kept],
        [n + 1 + j for j in held],
        [n + c for c in held.values()],
        len(moving),
    )
    try:
        lift[columns] = -np.linalg.solve(jacobian[np.ix_(rows, columns)], jacobian[np.ix_(rows, kept)])
        cost, motion = lift.T @ np.nan_to_num(cost + cost.T) / 2 @ lift, (jacobian[:n] / size[:n, None])[moving] @ lift
        pace = np.abs(motion).max() + numeric.discount
        a, b = (
            (motion[:, :k] - numeric.discount / 2 * np.eye(k)) / pace,
            np.column_stack([motion[:, k:] / pace, np.zeros(k)]),
        )
        cost = np.pad((cost + cost.T) / 2, (0, 1)) + np.diag([*[0] * k, *[SOFTENING] * (len(kept) - k), 1])
        p = solve_continuous_are(a, b, cost[:k, :k], cost[k:, k:], s=cost[:k, k:])
    except (np.linalg.LinAlgError, ValueError):
        return result
    result[np.ix_(moving, moving)] = (
        -numeric.sense * p * path.sizes.hamiltonian / pace / np.outer(size[moving], size[moving])
    )
    return result
