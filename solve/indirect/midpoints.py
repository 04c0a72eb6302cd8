"""A sparse stand-in for the Jacobian of the segments, in a model of many states.

A segment's end depends on every part of its start, so its true Jacobian Φ is dense. But a change δ at the start becomes
e = Φ·δ at the end by linear equations that are as sparse as the model. By the midpoint rule they are

    e − δ = h·(F_z·(δ + e)/2 + F_w·δw)        0 = G_z·(δ + e)/2 + G_w·δw

where F are the rates and G = 0 is the mode's law. These take the place of the segment's rows, with δw and the hubs as
further unknowns. Only Newton's steps are approximate: the residuals are still those of the eighth-order step.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...models.problem.numeric import Array
from ...models.theory.arcs import Mode
from .shot import Shot

Entries = list[tuple[Any, Any, Any]]
"""Rows, columns and values of a sparse matrix, in any shapes that broadcast together."""


def with_midpoints(shot: Shot, w: Array, segments: list[tuple[Mode, Array, Array]], jacobian: Any) -> tuple[Any, Any]:
    """The new Jacobian, and the matrix that turns the residuals into its own.

    `segments` has each mode's first nodes, and their rows of `jacobian` by part of z.
    Those rows lack their term Φ·δ, so a step must bring them to −e, in units of the sizes at the segment's end.
    """
    system, (height, width) = shot.system, jacobian.shape
    by_rows: Entries = [(np.arange(height), np.arange(height), 1.0)]
    by_unknowns: Entries = []
    extra = 0
    for mode, nodes, rows in segments:
        starts, ends = shot.z_sizes[:, nodes], shot.z_sizes[:, nodes + 1]
        equations, variables, values = _linear_equations(shot, w, mode, nodes)
        count = int(equations.max(initial=system.size - 1)) + 1 - system.size
        new = extra + np.arange(count * len(nodes)).reshape(count, len(nodes))
        own_rows, columns = np.vstack([rows, height + new]), nodes * system.size + np.arange(system.size)[:, None]
        on_z = variables < system.size
        i, j, halves = equations[on_z], variables[on_z], values[on_z] / 2
        by_rows.append((own_rows[i], rows[j], -halves))
        by_unknowns += [
            (rows, columns, starts / ends),
            (own_rows[i], columns[j], halves * (starts / ends)[j]),
            (own_rows[equations[~on_z]], width + new[variables[~on_z] - system.size], values[~on_z]),
        ]
        extra += new.size
    mixing = matrix_of(by_rows, (height + extra, height))
    whole = matrix_of(by_unknowns, (height + extra, width + extra))
    return whole + mixing @ jacobian @ sparse.eye_array(width, width + extra), mixing


def _linear_equations(shot: Shot, w: Array, mode: Mode, nodes: Array) -> tuple[Array, Array, Array]:
    """Rows, columns and scaled values by segment. Both count z first, then the law's unknowns, then the hubs."""
    system, law, following = shot.system, shot.system.law(mode), nodes + 1
    t, z = (shot.t[nodes] + shot.t[following]) / 2, (shot.z[:, nodes] + shot.z[:, following]) / 2
    (slopes, code), moving, size = law.motion, system.pulls.start, system.size
    values = system.call(code, t, z, system.controls(mode, t, z, (w[:, nodes] + w[:, following]) / 2))
    unknowns = np.append(shot.scales.controls, shot.seed_sizes.multipliers)[law.rows, None] + np.zeros(len(t))
    sizes = slopes.with_hub_sizes(values, np.vstack([shot.z_sizes[:moving, following], unknowns]))
    sizes = np.vstack([shot.z_sizes[:, following], sizes[moving:]])

    pulls, hubs = np.arange(moving, size), np.arange(size + len(law.rows), len(sizes))
    rows = np.concatenate([slopes.rows, pulls, hubs])
    columns = np.concatenate([slopes.columns + len(pulls) * (slopes.columns >= moving), pulls, hubs])
    diagonal = np.repeat([system.numeric.discount, -1], [len(pulls), len(hubs)])
    values = np.vstack([values, diagonal[:, None] + np.zeros(len(t))]) * sizes[columns]
    row_sizes = np.full(sizes.shape, 1e-300)
    np.maximum.at(row_sizes, rows, np.abs(values))
    row_sizes[:size] = sizes[:size] / (shot.t[following] - shot.t[nodes])
    return rows, columns, values / row_sizes[rows]


def matrix_of(entries: Entries, shape: tuple[int, int]) -> sparse.csr_array:
    """Entries in one place add up."""
    rows, columns, values = (
        np.concatenate(part, axis=None) for part in zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
    )
    return sparse.csr_array((values, (rows, columns)), shape)
