"""Place the corners: junctions at which the mode changes and the controls do not jump.

The objective cannot place a corner, for it is flat to third order there. What is linear in the corner's error is the
gap between the controls on its two sides, so each corner takes Newton steps on that.
"""

import numpy as np

from ...models.numeric import Array
from ...models.structure import bound_side, changed_controls
from ..paths import after
from ..tolerances import ON_BOUND
from .collocated import Collocated


def corner_edges(path: Collocated) -> Array:
    """The mesh's edges, with each corner moved by one Newton step of at most two elements."""
    mesh, edges = path.mesh, path.edges.copy()
    assert mesh.modes
    for edge in mesh.corners:
        modes = mesh.modes[edge - 1 : edge + 1]
        changed, side = changed_controls(path.numeric, *modes), bound_side(*modes)
        walled = side is not None and np.isfinite(path.numeric.walls[:, changed]).any()
        gap, slope = _switching(path, edge, changed, side or 0) if walled else _control_gap(path, edge, changed)
        if np.abs(gap).max(initial=0) > ON_BOUND / 10:
            step = -float(gap @ slope) / max(float(slope @ slope), 1e-300)
            edges[edge] += np.clip(np.nan_to_num(step), -2 * mesh.lengths[edge - 1], 2 * mesh.lengths[edge])
    return edges


def _control_gap(path: Collocated, edge: int, changed: list[int]) -> tuple[Array, Array]:
    """The left control less the right one, and its slope. P_k is (±1)^k at ±1, with slope (±1)^(k+1)·k(k+1)/2."""
    order = np.arange(path.mesh.degree + 1)
    signs, slopes = (-1.0) ** order, order * (order + 1)
    left, right = (path.control_series(e)[changed] / path.scales.controls[changed, None] for e in (edge - 1, edge))
    before, following = path.mesh.lengths[edge - 1 : edge + 1]
    return left.sum(axis=1) - right @ signs, left @ slopes / before + right @ (signs * slopes) / following


def _switching(path: Collocated, edge: int, changed: list[int], side: int) -> tuple[Array, Array]:
    """A control that cannot overshoot its bound shows no gap. ∂H/∂u on the bound's side does, and is zero at the corner."""
    step = 1e-3 * path.mesh.lengths[edge - 1 + side] * (2 * side - 1)
    time = after(path.edges[edge]) if side else path.edges[edge]
    at = path.sample(np.array([time, time + step]))
    values = (at.switching(path.numeric) / path.sizes.switching_at(at)[:, :1])[changed]
    return values[:, 0], (values[:, 1] - values[:, 0]) / step
