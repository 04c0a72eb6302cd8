"""The second-order condition: no small change that keeps to the binding conditions improves the plan.

At a solution of the NLP, a step d with A·d = 0 (A being the Jacobian of all that binds) changes the objective by
½ d·W·d, with W the Hessian of the Lagrangian. Pontryagin's conditions hold at a saddle too, past a conjugate point,
and there some such step gains. Lanczos's method finds the step that gains most for its mean square. Its estimate is
never above the truth, and a flat direction gives zero, so neither singular arcs nor ties raise an alarm.
Where W is concave by itself, no step gains, and none is looked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...models.problem.first_guess import Guess
from ...models.problem.numeric import Array
from ..direct.arc_search import NlpSolution
from ..results import Check
from .projection import DAMPING, projector, symmetric_factors
from .tolerances import OBJECTIVE_GAP

STEP = 0.1
"""The gain is given for a change of this share of the variables' sizes, as a root mean square."""
BINDING = 1e-3
"""Nearer than this to its limit, a variable or a condition is held there."""
LANCZOS_STEPS = 60
EXHAUSTED = 1e-7
FLAT = 1e-3 * OBJECTIVE_GAP / (STEP**2 / 2)
"""A curvature that would gain a thousandth of the limit counts as none."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """The most that a change of size `STEP` gains, relative to the objective, and that change in the variables."""

    solved: NlpSolution
    gain: float
    change: Array

    @property
    def check(self) -> Check:
        meaning = "No small change that keeps to the binding conditions gains to second order: it is not a saddle."
        return Check("second-order condition", self.gain, OBJECTIVE_GAP, meaning)

    def escapes(self, like: Guess) -> list[Guess]:
        """Starts on both sides of a saddle, well down its slopes."""
        mesh_nlp, path = self.solved.mesh_nlp, self.solved.path
        t = np.append(0, mesh_nlp.mesh.times)
        states, horizon = mesh_nlp.state_columns, mesh_nlp.horizon_column
        controls = np.hstack([mesh_nlp.control_columns[:, :1], mesh_nlp.control_columns])
        starts = []
        for sign in (3, -3):
            moved = np.append(path.point.x + sign * self.change, 0.0)  # A variable in no equation has column −1.
            length = np.clip(moved[horizon], *path.numeric.problem.horizon_range) if horizon >= 0 else t[-1]
            starts.append(replace(like, t=t * length / t[-1], x=moved[states], u=moved[controls]))
        return starts


@lru_cache(maxsize=1)  # The search asks about its best plan, and then the verdict does.
@np.errstate(all="ignore")
def curvature(solved: NlpSolution) -> Curvature:
    nlp, path, point = solved.mesh_nlp.nlp, solved.path, solved.path.point
    sizes, weights = _metric(solved)
    values, slopes = nlp.evaluate(point.x)
    rows, columns = nlp.first.rows, nlp.first.columns  # Row 0 is the objective.
    slopes, norms = slopes * sizes[columns], np.full(nlp.m + 1, 1e-300)
    np.maximum.at(norms, rows, np.abs(slopes))
    lower, upper = nlp.limits.values
    levels = np.append(point.x, values[1:])
    held = np.minimum(levels - lower, upper - levels) < BINDING * np.append(sizes, norms[1:])
    free, binding = ~held[: nlp.n], np.append(False, held[nlp.n :])
    conditions = _submatrix(slopes / norms[rows], rows, columns, binding, free)

    rows, columns = nlp.second.rows, nlp.second.columns  # One triangle.
    entries = nlp.hessian(point.x, np.append(1, -point.duals)) * path.numeric.sense / path.sizes.objective
    entries = entries * sizes[rows] * sizes[columns] / np.where(rows == columns, 2, 1)
    hessian = _submatrix(np.tile(entries, 2), np.append(rows, columns), np.append(columns, rows), free, free)

    change = np.zeros(nlp.n)
    if _is_concave(hessian, weights[free]):
        return Curvature(solved, 0.0, change)
    try:
        project = projector(conditions, weights[free])
        highest, change[free] = highest_curvature(hessian, project, weights[free], conditions)
    except (RuntimeError, np.linalg.LinAlgError):
        return Curvature(solved, np.nan, change)
    return Curvature(solved, max(highest, 0.0) * STEP**2 / 2, STEP * sizes * change)


def _submatrix(values: Array, rows: Array, columns: Array, kept_rows: Array, kept_columns: Array) -> sparse.csr_array:
    kept = kept_rows[rows] & kept_columns[columns] & (values != 0)
    places = (np.cumsum(kept_rows) - 1)[rows[kept]], (np.cumsum(kept_columns) - 1)[columns[kept]]
    return sparse.csr_array((values[kept], places), (kept_rows.sum(), kept_columns.sum()))


def _is_concave(hessian: sparse.csr_array, weights: Array) -> bool:
    """Whether d·W·d < FLAT·d·M·d for every d: by Sylvester's law, whether every pivot of FLAT·M − W is positive."""
    allowed = np.where(np.diff(hessian.indptr) > 0, FLAT * weights, 1)
    room, entries = np.sqrt(allowed - hessian.diagonal()), hessian.tocoo()
    # Most fail on a single pair of variables, which is quicker to see.
    if not (np.abs(entries.data) <= room[entries.row] * room[entries.col])[entries.row != entries.col].all():
        return False
    try:
        factors = symmetric_factors(sparse.diags_array(allowed) - hessian)
    except (RuntimeError, ValueError):
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _metric(solved: NlpSolution) -> tuple[Array, Array]:
    """Each variable's size, and its weight in a mean square over time. A switch or a final time weighs 1 by itself."""
    mesh_nlp, scales = solved.mesh_nlp, solved.path.scales
    nlp, parts, mesh = mesh_nlp.nlp, mesh_nlp.parts, mesh_nlp.mesh
    sizes, weights = np.ones(nlp.n + 1), np.ones(nlp.n + 1)
    x, u = np.zeros((len(parts.states), mesh.times.size + 1)), np.zeros((len(parts.controls), mesh.times.size))
    for variables, _, block in parts.starting_point(x, u, scales.states, scales.controls):
        sizes[nlp.columns_of(variables)] = block
    shares = mesh.weights.ravel() / mesh.horizon
    for lists, row_sizes, weight in (
        ([variables[1:] for variables in parts.states], scales.states, shares),
        (parts.controls, scales.controls, shares),
        (parts.rates, scales.states, 0.0),  # They follow from the states.
    ):
        for variables, size in zip(lists, row_sizes, strict=True):
            columns = nlp.columns_of(variables)
            sizes[columns], weights[columns] = size, weight
    return sizes[:-1], weights[:-1]


def highest_curvature(
    hessian: sparse.csr_array,
    project: Callable[[Array], Array],
    weights: Array,
    conditions: sparse.csr_array | None = None,
) -> tuple[float, Array]:
    """The largest d·W·d with d·M·d = 1 in a Krylov space of the steps that keep to the conditions, and that d.

    The damping lets a step leak off sensitive `conditions` A. What it charges for that, |A·d|²/DAMPING, is added to
    d·M·d, so that a step which gains only by leaking counts for next to nothing.
    """

    def length(step: Array) -> float:
        return float(np.sqrt(weights @ step**2))

    room = np.empty((LANCZOS_STEPS, len(weights)))
    basis = room[:0]
    step = np.random.default_rng(0).standard_normal(len(weights))
    for k in range(LANCZOS_STEPS):
        before = length(step)
        step = step - (basis @ (weights * step)) @ basis
        # What is left may be mostly rounding, which must not lead off the conditions.
        step = project(weights * step)
        step -= (basis @ (weights * step)) @ basis
        if not length(step) > EXHAUSTED * before + EXHAUSTED**2:
            break
        room[k], basis = step / length(step), room[: k + 1]
        step = project(hessian @ basis[-1])
    if not len(basis):
        return 0.0, np.zeros(len(weights))
    leaks = np.zeros((1, len(basis))) if conditions is None else conditions @ basis.T / np.sqrt(DAMPING)
    _, amounts, axes = np.linalg.svd(np.vstack([np.eye(len(basis)), leaks]), full_matrices=False)
    basis = axes @ basis / amounts[:, None]
    curvatures, vectors = np.linalg.eigh(basis @ (hessian @ basis.T))
    return float(curvatures[-1]), vectors[:, -1] @ basis
