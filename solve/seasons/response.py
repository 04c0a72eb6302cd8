"""How the solution of one period answers to a change in its first states, or in the prices paid for its last.

Moving the first states by dx and the last prices by dq moves the last states and the first costates by

    dx(P) = A·dx + B·dq,        dλ(0) = C·dx + D·dq

All four matrices come from one factorisation of the NLP's optimality conditions. They give Newton's step towards the
cycle, the curvature of the value function on it, and the rate at which other paths close in on it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.problem.numeric import Array
from ..direct.arc_search import NlpSolution

DAMPING = 1e-12
"""Lets conditions be redundant, and controls be without effect."""
FIRMNESS = 1e-4
"""B is lessened by this share. On a singular arc the value function leaves x(P) open, and I − B·X is zero."""
PAST_CONJUGATE = 0.05
"""I − B·X has an eigenvalue below minus this only past a conjugate point, where leaving the cycle pays."""
DOUBLINGS = 16
"""The value function is that of 2 to this power periods, after which no end has any bearing."""


@dataclass(frozen=True, eq=False)
class Response:
    """A, B, C and D, in the user's units."""

    end_by_start: Array
    end_by_price: Array
    costates_by_start: Array
    costates_by_price: Array

    def for_ever(self, end_curvature: Array) -> tuple[Array, Array]:
        """The value function's curvature Q, and what A would be if that were the curvature of the end value.

        X = Q − `end_curvature` solves the Riccati equation X = (C − `end_curvature`) + D·X·(I − B·X)⁻¹·A. Each pass
        joins two stretches into one of twice the length. Raises `np.linalg.LinAlgError` where there is no such X.
        """
        one_period = self.end_by_price * (1 - FIRMNESS)
        a, b, d = self.end_by_start, one_period, self.costates_by_price
        added, identity = self.costates_by_start - end_curvature, np.eye(len(a))
        for _ in range(DOUBLINGS):
            if np.linalg.eigvals(identity - b @ added).real.min(initial=0) < -PAST_CONJUGATE:
                raise np.linalg.LinAlgError("the cycle is a saddle")
            through = np.linalg.inv(identity - b @ added)
            longer = added + d @ added @ through @ a
            if not np.isfinite(longer).all() or np.allclose(longer, added, rtol=1e-10, atol=0):
                break
            a, b, d, added = a @ through @ a, b + a @ through @ b @ d, d @ through.T @ d, longer
        return end_curvature + (added + added.T) / 2, np.linalg.solve(identity - one_period @ added, self.end_by_start)


def response(solved: NlpSolution, states: list[int], state_sizes: Array, worth: float) -> Response:
    """For some of the states, given their sizes and what one size is worth. Raises `np.linalg.LinAlgError`.

    With W the Hessian of the Lagrangian, and G the gradients of the variables and constraints that have limits,

        W·dz − Gᵀ·dy = −d(∇objective),        G·dz + (slack/y)·dy = d(limit)

    The second equation keeps slack × multiplier as it is, so no list of the limits that bind is needed.
    """
    if not states:
        return Response(*np.zeros((4, 0, 0)))
    mesh_nlp, nlp, path = solved.mesh_nlp, solved.mesh_nlp.nlp, solved.path
    point, sizes, worth = path.point, _sizes(solved, states, state_sizes), path.numeric.sense * worth
    scaling = sparse.diags_array(sizes)

    values, slopes = nlp.evaluate(point.x)
    jacobian = sparse.csr_array((slopes, (nlp.first.rows, nlp.first.columns)), (nlp.m + 1, nlp.n))[1:]
    gradients = sparse.vstack([scaling, jacobian @ scaling], format="csr")
    norms = np.maximum(abs(gradients).max(axis=1).toarray().ravel(), 1e-300)
    levels, (lower, upper) = np.append(point.x, values[1:]), nlp.limits.values
    slacks = np.where(lower == upper, 0, np.maximum(np.minimum(levels - lower, upper - levels), 0)) / norms
    multipliers = np.abs(np.append(point.reduced, point.duals) * norms / worth)
    limited = np.flatnonzero((slacks == 0) | (multipliers > DAMPING * slacks))
    give = slacks[limited] / np.maximum(multipliers[limited], 1e-300)
    conditions = (sparse.diags_array(1 / norms) @ gradients).tocsr()[limited]

    entries = nlp.hessian(point.x, np.append(1, -point.duals)) / worth
    triangle = sparse.csr_array((entries, (nlp.second.rows, nlp.second.columns)), (nlp.n, nlp.n))
    hessian = scaling @ (triangle + sparse.tril(triangle, -1).T) @ scaling - DAMPING * sparse.eye_array(nlp.n)
    matrix = sparse.block_array([[hessian, -conditions.T], [conditions, sparse.diags_array(-give - DAMPING)]])

    first, last = nlp.n + np.array(mesh_nlp.initial_rows)[states], mesh_nlp.state_columns[states, -1]
    first_rows, count = nlp.n + np.searchsorted(limited, first), len(states)
    changes = np.zeros((matrix.shape[0], 2 * count))
    changes[first_rows, np.arange(count)] = 1 / norms[first]
    changes[last, count + np.arange(count)] = -math.exp(-path.numeric.discount * path.horizon) * sizes[last] / worth
    try:
        moves = splu(matrix.tocsc()).solve(changes)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    ends, costates = moves[last] * sizes[last, None], moves[first_rows] * worth / norms[first, None]
    return Response(ends[:, :count], ends[:, count:], costates[:, :count], costates[:, count:])


def _sizes(solved: NlpSolution, states: list[int], state_sizes: Array) -> Array:
    """Of the NLP's variables. A stock that is all but gone keeps the size that it had on the way."""
    nlp, parts, scales = solved.mesh_nlp.nlp, solved.mesh_nlp.parts, solved.path.scales
    points, sizes = solved.mesh_nlp.mesh.times.size, np.ones(nlp.n + 1)
    x, u = np.zeros((len(parts.states), points + 1)), np.zeros((len(parts.controls), points))
    largest = scales.states.copy()
    largest[states] = np.maximum(largest[states], state_sizes)
    for variables, _, block in parts.starting_point(x, u, largest, scales.controls):
        sizes[nlp.columns_of(variables)] = block
    return sizes[:-1]
