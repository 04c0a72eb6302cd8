"""The dynamics under constant controls: steady states, solution curves and the direction field."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.integrate import LSODA

from .model import ABSENT, Array, Model
from .newton import SAME_ROOT, SMALL, ZERO
from .results import Curve, FixedControl
from .steady import describe, is_isolated, spectrum, steady_states

CONTINUUM = 4
"""More degenerate steady states than this are taken to be samples of a whole curve of them."""
GRID_POINTS = 61
HEADROOM = 1.5
TIME_CONSTANTS = 6
SAMPLES = 200
MOST_STEPS, FEWEST_PERIODS = 3000, 20
CORRECTIONS = 30
ESCAPE = 20
"""A solution is followed until it is this many times the size of the region shown."""


def make_flow(model: Model, controls: Array) -> FixedControl:
    """The dynamics under the scaled `controls`."""
    n, problem = model.n, model.problem
    roots = rest_points(model, controls)
    points = tuple(describe(model, z) for z in roots)
    controls = np.where(model.settling, roots[0] if len(roots) else 1, np.r_[np.zeros(n), controls])[n:]

    start = np.array([problem.number(problem.states[name].initial) for name in model.states]) / model.sizes[:n]
    extent = HEADROOM * np.abs(np.vstack([roots[:, :n], start])).max(axis=0)
    high = np.where(extent > SMALL, extent, HEADROOM)
    low = np.where(model.unsigned[:n], high / GRID_POINTS**2, -high)
    decays = [
        -spectrum(model, z)[0].real
        for z, point in zip(roots, points, strict=True)
        if point.stable and point.eigenvalues
    ]
    slowest = np.clip(min(decays, default=0.0), model.speeds.min() / 4, None)
    starts = [start, *(low + (high - low) * fraction for fraction in _spread(n))]
    follow = _orbit if problem.discrete else _solution
    curves = tuple(follow(model, x, controls, TIME_CONSTANTS / slowest, ESCAPE * high) for x in starts)

    grid, rates = {}, {}
    if n <= 2:
        axes = np.meshgrid(*np.linspace(low, high, GRID_POINTS).T)
        z = np.column_stack([*(axis.ravel() for axis in axes), np.tile(controls, (axes[0].size, 1))])
        values = model.values(_completed(model, z)) * model.row_sizes
        grid = {name: axes[i] * model.sizes[i] for i, name in enumerate(model.states)}
        rates = {name: values[:, i].reshape(axes[i].shape) for i, name in enumerate(model.states)}
    held = {model.names[k]: float(model.unscaled(np.r_[start, controls])[k]) for k in model.chosen}
    return FixedControl(controls=held, steady_states=points, curves=curves, grid=grid, rates=rates)


def rest_points(model: Model, controls: Array) -> Array:
    """The steady states under the scaled `controls`. Of a continuum of them, one stands for all."""
    roots = steady_states(model, controls)
    isolated = np.array([is_isolated(model, z) for z in roots], bool)
    if (~isolated).sum() <= CONTINUUM:
        return roots
    isolated[np.argmin(np.where(isolated, np.inf, np.abs(roots[:, : model.n]).sum(axis=1)))] = True
    return np.asarray(roots[isolated])


def _spread(n: int) -> list[Array]:
    """Starts as fractions of the region: along its one side, or round its edge."""
    if n == 1:
        return [np.array([fraction]) for fraction in (0.02, 0.1, 0.25, 0.4, 0.6, 0.8, 0.97)]
    ring = (0.08, 0.5, 0.95)
    return [np.array([a, b]) for a in ring for b in ring if n == 2 and (a, b) != (0.5, 0.5)]


def _completed(model: Model, z: Array) -> Array:
    """The points with the controls that equalities fix put right, by Newton's method; NaN where that fails."""
    if len(model.rest_rows) == model.n:
        return z
    rows, columns = model.rest_rows[model.n :], np.flatnonzero(model.settling)[model.n :]
    z, unsettled = z.copy(), np.zeros(len(z), bool)
    for _ in range(CORRECTIONS):
        values, jacobian = (part[:, rows] for part in model.evaluate(z))
        unsettled = ~(np.abs(values) < ZERO * (1 + np.abs(z).max(axis=1, keepdims=True))).all(axis=1)
        if not unsettled.any():
            break
        inverse = np.linalg.pinv(np.nan_to_num(jacobian[:, :, columns], posinf=0, neginf=0))
        z[:, columns] -= np.einsum("bij,bj->bi", inverse, values)
    return np.where(unsettled[:, None], np.nan, z)


def _rates(model: Model, x: Array, controls: Array) -> Array:
    z = np.concatenate([np.where(model.unsigned[: model.n], np.maximum(x, ABSENT), x), controls])
    return np.asarray(model.speeds * model.values(_completed(model, z[None]))[0, : model.n])


def _curve(model: Model, times: Sequence[float], path: Sequence[Array]) -> Curve:
    states = (np.array(path) * model.sizes[: model.n]).T
    return Curve(np.array(times, float), dict(zip(model.states, states, strict=True)))


def _orbit(model: Model, start: Array, controls: Array, duration: float, limit: Array) -> Curve:
    """A map's values from `start`, which end early if a stock runs out or a state escapes."""
    stocks, path = model.unsigned[: model.n], [start]
    for _ in range(int(np.clip(duration, FEWEST_PERIODS, MOST_STEPS))):
        x = path[-1] + _rates(model, path[-1], controls)
        if not (np.abs(x) < limit).all():
            break
        path.append(np.where(stocks, np.maximum(x, 0), x))
        if (x[stocks] < -ZERO).any():
            break
    return _curve(model, range(len(path)), path)


def _solution(model: Model, start: Array, controls: Array, duration: float, limit: Array) -> Curve:
    """The solution from `start`, which ends early if a stock runs out or a state escapes."""
    stocks = model.unsigned[: model.n]

    def rates(_: float, x: Array) -> Array:
        return _rates(model, x, controls)

    solver = LSODA(rates, 0, start, duration, rtol=1e-7, atol=1e-10, max_step=duration / SAMPLES)
    times, path = [0.0], [start]
    with warnings.catch_warnings(action="ignore"):
        while solver.status == "running" and len(times) < MOST_STEPS:
            solver.step()
            if solver.status == "failed" or not (np.abs(solver.y) < limit).all():
                break
            times.append(solver.t)
            path.append(np.where(stocks, np.maximum(solver.y, 0), solver.y))
            nearly_gone = stocks & (solver.y < SAME_ROOT)
            if nearly_gone.any() and (rates(0, solver.y) / model.speeds < -SMALL)[nearly_gone].any():
                break
    return _curve(model, times, path)
