"""The dynamics under constant controls: steady states, solution curves and the direction field."""

import warnings

import numpy as np
from scipy.integrate import LSODA

from .model import ABSENT, Array, Model
from .newton import SAME_ROOT, SMALL
from .results import Curve, FixedControl
from .steady import describe, is_isolated, steady_states

CONTINUUM = 4
"""More degenerate steady states than this are taken to be samples of a whole curve of them."""
GRID_POINTS = 61
HEADROOM = 1.5
TIME_CONSTANTS = 6
SAMPLES = 200
MOST_STEPS = 3000
ESCAPE = 20
"""A solution is followed until it is this many times the size of the region shown."""


def make_flow(model: Model, controls: Array) -> FixedControl:
    """The dynamics under the scaled `controls`. Of a continuum of steady states, one stands for all."""
    n, problem = model.n, model.problem
    roots = steady_states(model, controls)
    isolated = np.array([is_isolated(model, z) for z in roots], bool)
    if (~isolated).sum() > CONTINUUM:
        isolated[np.argmin(np.where(isolated, np.inf, np.abs(roots[:, :n]).sum(axis=1)))] = True
        roots = roots[isolated]
    points = tuple(describe(model, z) for z in roots)

    start = np.array([problem.number(problem.states[name].initial) for name in model.states]) / model.sizes[:n]
    extent = HEADROOM * np.abs(np.vstack([roots[:, :n], start])).max(axis=0)
    high = np.where(extent > SMALL, extent, HEADROOM)
    low = np.where(model.unsigned[:n], high / GRID_POINTS**2, -high)
    decays = [-s.real for point in points if point.stable for s in point.eigenvalues[:1]]
    slowest = np.clip(min(decays, default=0.0), model.speeds.min() / 4, None)
    starts = [start, *(low + (high - low) * fraction for fraction in _spread(n))]
    curves = tuple(_solution(model, x, controls, TIME_CONSTANTS / slowest, ESCAPE * high) for x in starts)

    grid, rates = {}, {}
    if n <= 2:
        axes = np.meshgrid(*np.linspace(low, high, GRID_POINTS).T)
        z = np.column_stack([*(axis.ravel() for axis in axes), np.tile(controls, (axes[0].size, 1))])
        values = model.evaluate(z)[0] * model.row_sizes
        grid = {name: axes[i] * model.sizes[i] for i, name in enumerate(model.states)}
        rates = {name: values[:, i].reshape(axes[i].shape) for i, name in enumerate(model.states)}
    held = dict(zip(problem.controls, model.unscaled(np.r_[start, controls])[n:].tolist(), strict=True))
    return FixedControl(controls=held, steady_states=points, curves=curves, grid=grid, rates=rates)


def _spread(n: int) -> list[Array]:
    """Starts as fractions of the region: along its one side, or round its edge."""
    if n == 1:
        return [np.array([fraction]) for fraction in (0.02, 0.1, 0.25, 0.4, 0.6, 0.8, 0.97)]
    ring = (0.08, 0.5, 0.95)
    return [np.array([a, b]) for a in ring for b in ring if n == 2 and (a, b) != (0.5, 0.5)]


def _solution(model: Model, start: Array, controls: Array, duration: float, limit: Array) -> Curve:
    """The solution from `start`, which ends early if a stock runs out or a state escapes."""
    stocks = model.unsigned[: model.n]

    def rates(_: float, x: Array) -> Array:
        z = np.r_[np.where(stocks, np.maximum(x, ABSENT), x), controls]
        return np.asarray(model.speeds * model.evaluate(z[None])[0][0, : model.n])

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
    return Curve(np.array(times), dict(zip(model.states, (np.array(path) * model.sizes[: model.n]).T, strict=True)))
