"""Read the order of arcs off a solution on a plain mesh, where every junction is smeared over an element or so."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import (
    FREE,
    MAX,
    MIN,
    Mode,
    Phase,
    phases_from_elements,
    repainted,
    runs,
    statuses,
    tidied,
    without,
)
from ...models.transcription.mesh import Mesh, radau
from ..checks.tolerances import SWITCH_GAP
from ..paths import Sample

NEAR_BOUND = 1e-5
"""A control or slack this near its bound is read as on it."""
NEAR_BOUND_LINEAR = 1e-3
"""The same for a linear control, which IPOPT's barrier holds further off where the switching function is small."""
SLIVER = 1e-4
"""A phase shorter than this share of its element is no phase."""
SMEAR = 2
"""Up to this many elements with a linear control between its bounds are a smeared switch, not a singular arc."""


def cell_edges(mesh: Mesh) -> Array:
    """The ends of the stretch of time that each collocation point stands for."""
    edges = mesh.edges[:-1, None] + mesh.lengths[:, None] * np.cumsum(radau(mesh.degree).weights)
    edges[:, -1] = mesh.edges[1:]
    return np.append(0, edges)


def read_phases(numeric: Numeric, mesh: Mesh, nodes: Sample, scales: Scales) -> list[Phase]:
    """The phases that a solution's values at the collocation points suggest."""
    phases = [Phase(Mode((FREE,) * numeric.m), 0.0, mesh.horizon)]
    cells = cell_edges(mesh)
    slacks = numeric.running(nodes.t, nodes.x, nodes.u)[2] / scales.slacks[:, None, None]
    touching = (slacks < NEAR_BOUND) & ~numeric.equalities[:, None, None]
    # On its own, the last point is an end condition and no arc.
    flat = touching.reshape(numeric.k, nodes.t.size)
    flat[:, -1] &= ~np.array(numeric.pure, bool) | (flat[:, -2:-1].any(axis=1))
    by_element = {k for k, levers in enumerate(numeric.levers) if levers and all(numeric.linear[c] for c in levers)}
    for k in set(range(numeric.k)) - by_element:
        for touches, start, end in runs(flat[k]) if numeric.levers[k] else ():
            phases = repainted(phases, cells[start], cells[end], partial(Mode.with_binding, k=k, binds=touches))
    for c in set(range(numeric.m)) - numeric.steps.keys():
        size = min(scales.controls[c], numeric.upper[c] - numeric.lower[c])
        if numeric.linear[c]:
            means = nodes.u[c] @ radau(mesh.degree).weights
            for a, b in pairwise([0, *mesh.breaks, mesh.size]):
                holding = {k: touching[k, a:b].any(axis=1) for k in by_element if c in numeric.levers[k]}
                part = Mesh(mesh.edges[a : b + 1], mesh.degree)
                for piece in _linear_pieces(numeric, part, c, means[a:b], size, holding):
                    phases = repainted(phases, piece.start, piece.end, partial(piece.paint, c))
        else:
            # Where a constraint and a bound say the same, as on an exhausted stock, both are held well off.
            twice = flat[[c in levers for levers in numeric.levers]].any(axis=0)
            near = size * np.where(twice, NEAR_BOUND_LINEAR, NEAR_BOUND)
            for status, start, end in runs(statuses(numeric, c, nodes.t.ravel(), nodes.u[c].ravel(), near)):
                phases = repainted(phases, cells[start], cells[end], partial(Mode.with_control, c=c, status=status))
    # Controls that switch together are read a rounding error apart.
    lengths = mesh.lengths[np.searchsorted(mesh.edges, [phase.end for phase in phases]).clip(1, mesh.size) - 1]
    slivers = [k for k, phase in enumerate(phases) if phase.length < SLIVER * lengths[k]]
    return tidied(numeric, without(phases, slivers, numeric.breaks))


def read_refined_phases(numeric: Numeric, mesh: Mesh, nodes: Sample, scales: Scales) -> list[Phase]:
    """The same on a mesh that is refined at the junctions, where each element's means will do."""
    u, near = nodes.u.mean(axis=-1).T, NEAR_BOUND_LINEAR * scales.controls
    slacks = numeric.running(nodes.t, nodes.x, nodes.u)[2].mean(axis=-1).T / scales.slacks
    lower, upper = numeric.limits(mesh.edges[1:])
    at_min, at_max = u - lower.T < near, upper.T - u < near
    phases = phases_from_elements(numeric, mesh.edges, at_min.T, at_max.T, slacks.T < NEAR_BOUND)
    return without(
        phases, [k for k, phase in enumerate(phases) if phase.length < SWITCH_GAP * mesh.horizon], numeric.breaks
    )


@dataclass(frozen=True)
class _Piece:
    status: str
    binding: frozenset[int]
    start: float
    end: float

    def paint(self, c: int, mode: Mode) -> Mode:
        return replace(mode.with_control(c, self.status), binding=mode.binding | self.binding)


def _linear_pieces(
    numeric: Numeric, mesh: Mesh, c: int, means: Array, size: float, holding: dict[int, Array]
) -> list[_Piece]:
    """A linear control's arcs from its mean on each element. Switches are placed so as to keep its integral."""
    labels = statuses(numeric, c, mesh.edges[1:], means, NEAR_BOUND_LINEAR * size).astype(object)
    for e in np.flatnonzero(labels == FREE):
        labels[e] = frozenset(k for k, holds in holding.items() if holds[e]) or FREE
    edges, pieces = mesh.edges, []
    for label, start, end in runs(labels):
        if label == FREE and end - start <= SMEAR < mesh.size:
            mean = float(np.average(means[start:end], weights=mesh.lengths[start:end]))
            sides = [(labels[e], means[e]) for e in (start - 1, end) if 0 <= e < mesh.size]
            pieces += _unsmeared(numeric, c, mean, sides, float(edges[start]), float(edges[end]), edges)
            continue
        times = [float(edges[start]), float(edges[end])]
        lead: list[_Piece] = []
        trail: list[_Piece] = []
        for side, inner, outer, extra in ((0, start, start - 1, lead), (1, end - 1, end, trail)):
            if (
                label not in (MIN, MAX)
                and end - start > SMEAR
                and 0 <= outer < mesh.size
                and labels[outer] in (MIN, MAX)
            ):
                level = means[2 * inner - outer]
                share = float(np.clip((means[inner] - level) / ((means[outer] - level) or 1), 0, 1))
                moved = times[side] + (inner - outer) * share * float(mesh.lengths[inner])
                extra.append(_piece(labels[outer], *sorted((times[side], moved))))
                times[side] = moved
        pieces += [*lead, _piece(label, *times), *trail]
    return pieces


def _piece(label: Any, start: float, end: float) -> _Piece:
    return _Piece(FREE, label, start, end) if isinstance(label, frozenset) else _Piece(label, frozenset(), start, end)


def _unsmeared(
    numeric: Numeric, c: int, mean: float, sides: list[tuple[Any, float]], start: float, end: float, edges: Array
) -> list[_Piece]:
    """What a few elements of intermediate control stand for: one switch, or a short spell at a bound."""
    (left, before), (right, following) = sides[0], sides[-1]
    if left != right and min(before, following) < mean < max(before, following):
        switch = start + (end - start) * (mean - following) / (before - following)
        return [_piece(left, start, switch), _piece(right, switch, end)]
    base = (before + following) / 2
    lower, upper = numeric.limits(end)
    status, bound = (MAX, upper[c]) if mean > base else (MIN, lower[c])
    if not np.isfinite(bound) or bound == base:
        return [_piece(FREE, start, end)]
    width = (end - start) * min((mean - base) / (bound - base), 1)
    a = start if start == edges[0] else end - width if end == edges[-1] else (start + end - width) / 2
    b = end if end == edges[-1] and start > edges[0] else a + width
    return [_piece(left, start, a), _piece(status, a, b), _piece(right, b, end)]
