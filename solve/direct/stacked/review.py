"""Whether the seed's arcs and mesh are right for each case, by the tests of `arc_search`, `arc_faults` and `corners`.

Nothing is mended here, so it is enough to know that something is wrong.
"""

from collections.abc import Iterator

import numpy as np

from ....models.problem.numeric import Array
from ....models.theory.arcs import MAX, MIN, bound_side, changed_controls
from ...checks.tolerances import ON_BOUND, VIOLATION, WRONG_SIGN, path_tolerance
from ..arc_faults import NOISE
from ..arc_reading import NEAR_BOUND
from ..arc_search import CORNER_SETTLED, VANISHED
from .paths import StackedPaths, along

_BESIDE = 1e-3
"""The share of an element over which a slope at its end is measured."""
_AT_START = 1e-10
"""The most by which rounding may put the initial state beyond a constraint."""


def corner_steps(paths: StackedPaths) -> Array:
    """By edge and case: one Newton step for each corner, and zero elsewhere.

    The step closes the gap between the controls on the two sides; or, for a control that cannot overshoot its bound,
    it takes ∂H/∂u on the bound's side to zero.
    """
    mesh, numeric, steps = paths.mesh, paths.seed.path.numeric, np.zeros(paths.edges.shape)
    if not mesh.modes or not mesh.corners:
        return steps
    shares = np.array([0, _BESIDE, 1 - _BESIDE, 1])
    controls = paths.controls(shares) / along(paths.scales.controls)
    for edge in mesh.corners:
        modes, (before, following) = mesh.modes[edge - 1 : edge + 1], paths.lengths[edge - 1 : edge + 1, 0]
        changed, bound = changed_controls(numeric, *modes), bound_side(*modes)
        walled = bound is not None and np.isfinite(numeric.walls[:, changed]).any()
        values = (paths.relative_switching(paths.sample(shares)) if walled else controls)[changed]
        left, right = values[:, edge - 1] * (not walled or bound == 0), values[:, edge] * (not walled or bound == 1)
        gap = left[:, 3] - right[:, 0]
        slope = ((left[:, 3] - left[:, 2]) / before - (right[:, 1] - right[:, 0]) / following) / _BESIDE
        step = np.clip(-(gap * slope).sum(axis=0) / (slope**2).sum(axis=0), -2 * before, 2 * following)
        steps[edge] = np.where(np.abs(gap).max(axis=0, initial=0) <= ON_BOUND / 10, 0, step)
    return steps


def spans(paths: StackedPaths) -> Array:
    """The time between each two knots."""
    return np.diff(paths.edges[paths.mesh.knots], axis=0)


def placed(paths: StackedPaths, steps: Array) -> Array:
    """In which cases the corners are in place."""
    changes = np.abs(np.diff(steps[paths.mesh.knots], axis=0))
    return np.asarray((changes <= CORNER_SETTLED * np.minimum(spans(paths), paths.seed.setup.time_scale)).all(axis=0))


def stands(paths: StackedPaths) -> Array:
    """In which cases the mesh resolves the path, no arc has vanished, and no other arc is called for."""
    setup = paths.seed.setup
    passed: Array = (paths.error <= setup.tolerance) & (paths.roughness.max(axis=0) <= path_tolerance(setup.tolerance))
    passed &= (spans(paths) >= VANISHED * setup.time_scale).all(axis=0) & placed(paths, corner_steps(paths))
    for holds in _signs(paths):
        passed &= holds.all(axis=(0, 1))
    return passed


def _signs(paths: StackedPaths) -> Iterator[Array]:
    """Where each inequality is as it should be: with a price where it is imposed, and kept where it is not.

    A plain mesh imposes none, and stands only while it keeps clear of them all, but for bounds that meet.
    """
    numeric, scales, at, modes = paths.seed.path.numeric, paths.scales, paths.probes, paths.mesh.modes
    least_slack, rough = -VIOLATION / 2 if modes else NEAR_BOUND, paths.roughness.max(axis=0)

    def sound(imposed: list[bool], slack: Array, multiplier: Array | float, noise: float) -> Array:
        priced = multiplier >= -np.maximum(noise * rough, WRONG_SIGN / 10)
        return np.where(np.reshape(imposed or False, (-1, 1, 1)), priced, slack > least_slack)

    lower, upper = paths.limits
    switching = np.where(lower == upper, 0, paths.relative_switching(at)) if modes else np.zeros(numeric.m)
    for c in (c for c in range(numeric.m) if not (modes and c in numeric.steps)):
        for side, sign, bound in ((MIN, -1, lower[c]), (MAX, 1, upper[c])):
            imposed = [mode.controls[c] == side for mode in modes or ()]
            slack = np.where(lower[c] < upper[c], sign * (bound - at.u[c]) / scales.controls[c], np.inf)
            yield sound(imposed, slack, sign * switching[c], NOISE)
    if not numeric.k:
        return
    slacks = paths.numeric.running(at.t, at.x, at.u)[2] / along(scales.slacks)
    for k in range(numeric.k):
        if not numeric.mixed[k]:
            yield (-np.abs(slacks[k]) if numeric.equalities[k] else slacks[k])[:1, :1] >= -_AT_START
        if not numeric.equalities[k]:
            size = np.maximum(paths.sizes.multipliers[k], np.abs(at.multipliers[k]))
            imposed, noise = [k in mode.binding for mode in modes or ()], NOISE**2 if numeric.pure[k] else NOISE
            yield sound(imposed, slacks[k], numeric.sense * at.multipliers[k] / size, noise)
