"""Newton's method from many starts at once, for scaled systems that may have more unknowns than equations."""

from collections.abc import Callable

import numpy as np

from .model import ABSENT, Array

System = Callable[[Array], tuple[Array, Array]]
"""Residuals and Jacobians for a batch of points."""

ITERATIONS = 70
SMALL = 1e-3
"""Below this size a scaled number is measured absolutely, and above it relatively."""
CONVERGED_STEP = 1e-10
RESIDUAL = 1e-11
SAME_ROOT = 1e-6
"""A double root can be placed only to the square root of the rounding error."""
ZERO = 1e-12
RUNAWAY = 1e9
RANK = 1e-11
"""A singular value this far below the largest counts as zero."""


def find_roots(system: System, starts: Array, unsigned: Array, free: Array | None = None) -> Array:
    """The roots reached from the rows of `starts`, moving only `free` unknowns and keeping `unsigned` ones positive.

    Each step is the shortest that solves the linearised equations, so a start is drawn to a nearby root even where
    roots form a curve. An unsigned unknown that vanishes comes back as `ABSENT`.
    """
    points = np.where(unsigned, np.maximum(starts, ABSENT), starts)
    previous, steps = points.copy(), np.full(len(points), np.inf)
    moving = np.arange(len(points))
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS):
            if not len(moving):
                break
            residual, jacobian = system(points[moving])
            defined = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            astray, good = moving[~defined], moving[defined]
            points[astray] = (points[astray] + previous[astray]) / 2
            here = previous[good] = points[good]
            step = _step(here, residual[defined], jacobian[defined], unsigned, free)
            points[good] = np.where(unsigned, np.maximum(here + step, np.maximum(here / 10, ABSENT)), here + step)
            steps[good] = np.max(np.abs(step) / (np.abs(here) + SMALL), axis=1)
            moving = moving[(steps[moving] > CONVERGED_STEP) & (np.abs(points[moving]).max(axis=1) < RUNAWAY)]
        points = points[steps < SAME_ROOT]
        points = np.where(np.abs(points) < ZERO, np.where(unsigned, ABSENT, 0.0), points)
        residual, jacobian = system(points)
        terms = np.einsum("bij,bj->bi", np.abs(np.nan_to_num(jacobian, posinf=0, neginf=0)), np.abs(points))
        return np.asarray(points[(np.abs(residual) <= RESIDUAL * (terms + 1)).all(axis=1)])


def _step(points: Array, residual: Array, jacobian: Array, unsigned: Array, free: Array | None) -> Array:
    reach = np.abs(points) + np.where(unsigned, SMALL, 1.0)
    jacobian = jacobian * reach[:, None, :]
    rows = np.maximum(np.abs(jacobian).max(axis=2), ZERO)
    moved, step = slice(None) if free is None else free, np.zeros(points.shape)
    step[:, moved] = -np.einsum("bij,bj->bi", _inverses(jacobian[:, :, moved] / rows[:, :, None]), residual / rows)
    # Far from a root the linearisation is trusted no further than three times the present size.
    return np.asarray(reach * step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 3))


def _inverses(matrices: Array) -> Array:
    """Pseudo-inverses. Elimination is several times as quick as the SVD, and serves for most square matrices."""
    if matrices.shape[1] != matrices.shape[2]:
        return np.linalg.pinv(matrices, RANK)
    inverses, regular = np.full(matrices.shape, np.inf), np.linalg.det(matrices) != 0
    inverses[regular] = np.linalg.inv(matrices[regular])
    condition = np.sqrt((matrices**2).sum(axis=(1, 2)) * (inverses**2).sum(axis=(1, 2)))
    if (doubtful := ~(condition * RANK < 1)).any():
        inverses[doubtful] = np.linalg.pinv(matrices[doubtful], RANK)
    return inverses


def distinct(points: Array, columns: int | None = None) -> Array:
    """One of each group of points that coincide in their first `columns`."""
    kept = []
    while len(points):
        kept.append(points[0])
        first, rest = points[0, :columns], points[:, :columns]
        points = points[(np.abs(rest - first) > SAME_ROOT * (np.abs(first) + SMALL)).any(axis=1)]
    return np.array(kept).reshape(-1, points.shape[1])


def has_full_rank(matrix: Array) -> bool:
    """Whether the rows of a scaled matrix are independent."""
    if not np.isfinite(matrix).all():
        return False
    rows = np.maximum(np.abs(matrix).max(axis=1, keepdims=True, initial=0), 1)
    return not len(matrix) or bool(np.linalg.matrix_rank(matrix / rows, tol=100 * RANK) == len(matrix))
