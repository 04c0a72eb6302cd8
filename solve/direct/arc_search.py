"""Solve with an order of arcs imposed; mend the order, move the corners and refine the mesh until nothing is amiss."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.problem.first_guess import Guess, Scales
from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import Mode, Phase, changed_controls, repainted, tidied, without
from ...models.transcription.mesh import Mesh
from ...models.transcription.pyomo_model import SHORTEST_SHARE
from .. import clock
from ..checks.tolerances import path_tolerance
from ..paths import Path
from .arc_faults import faults, mended
from .arc_reading import NEAR_BOUND
from .corners import corner_moves, moved_phases, steadied
from .limits import chatters, impulse
from .mesh_nlp import COLD, NEAR, MeshNlp, NotSolved, Start, WorkDone
from .meshing import Density, arc_mesh, first_density, wanted
from .polynomial_path import PolynomialPath

MAX_ROUNDS = 16
PATIENCE = 4
"""After this many rounds, ask whether any finite list of arcs could be right."""
MAX_CORNER_MOVES = 10
HALVINGS = 5
MAX_AUTOMATIC_POINTS = 15_000
"""Refinement stops at this many collocation points."""
VANISHED = 1e-6
"""An arc shorter than this share of the problem's time scale has shrunk to nothing."""
CORNER_SETTLED = 1e-7
"""A corner is in place once it moves by less than this share of the time scale, or of a shorter arc."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What every step of one direct solve needs. `time_scale` is the horizon, or the states' response time if less."""

    numeric: Numeric
    tolerance: float
    degree: int
    floors: Array
    time_scale: float
    spent: WorkDone
    budget: float = math.inf
    """The `WorkDone.work` at which to stop looking for the arcs."""
    cold: Mapping[str, Any] = field(default_factory=lambda: COLD)
    """IPOPT's options for the first solve."""

    def nlp_on(self, mesh: Mesh) -> MeshNlp:
        return MeshNlp(self.numeric, mesh, self.floors, self.spent)

    def resolved(self, path: PolynomialPath) -> bool:
        return path.error <= self.tolerance and path.roughness.max() <= path_tolerance(self.tolerance)

    def finished(self, survey: PolynomialPath) -> bool:
        """Whether a solution on a plain mesh is already the answer: one interior arc, clear of every bound."""
        numeric, scales = self.numeric, survey.scales
        if survey.mesh.held or not self.resolved(survey):
            return False
        at = survey.dense
        room = np.minimum(at.u.T - numeric.lower, numeric.upper - at.u.T) / scales.controls
        slacks = numeric.running(at.t, at.x, at.u)[2].T / scales.slacks
        return bool(room.min() > NEAR_BOUND and slacks.min(initial=np.inf) > NEAR_BOUND)


@dataclass(frozen=True, eq=False)
class NlpSolution:
    """A solution with the NLP that gave it. `doubt` says why, if its order of arcs could not be settled."""

    setup: Setup
    mesh_nlp: MeshNlp
    path: PolynomialPath
    doubt: str = ""

    def __post_init__(self) -> None:
        clock.keep(self)


class Unsettled(Exception):
    """This order of arcs led nowhere. `path` is the last solution, and `trouble` the stretches to look at again."""

    def __init__(self, reason: str, path: PolynomialPath, trouble: list[tuple[float, float]] | None = None) -> None:
        super().__init__(reason)
        self.path, self.trouble = path, trouble or []


def start_from(path: Path) -> Start:
    def start(t: Array) -> tuple[Array, Array]:
        at = path.sample(np.minimum(t, path.horizon))
        return at.x, at.u

    return start


def guess_from(path: Path, like: Guess) -> Guess:
    """A solved path as a first guess."""
    at = path.dense
    return Guess(
        at.t,
        at.x,
        at.u,
        Scales(path.scales.states, np.maximum(path.scales.controls, like.scales.controls), like.scales.slacks),
        like.pace,
    )


def settle(setup: Setup, survey: PolynomialPath) -> NlpSolution:
    """From a solution on a plain mesh to one on exact arcs."""
    density = first_density(survey, setup.degree, setup.tolerance)
    try:
        return _rounds(setup, survey, survey.phases, density)
    except Unsettled as error:
        if not error.path.mesh.skipped:
            raise
        return _rounds(setup, survey, survey.phases, density, skip=False)


def settle_like(setup: Setup, last: PolynomialPath, model: Path) -> NlpSolution:
    """Start from the arcs and switch times of another path, on a mesh about half as fine as its own."""
    return _rounds(setup, last, model.phases, Density(model.edges, np.full(len(model.edges) - 1, 0.5)))


def resettle(setup: Setup, last: NlpSolution, fixed_mesh: bool) -> NlpSolution:
    """From the solution for other parameter values."""
    last.mesh_nlp.update(setup.numeric, setup.spent)
    path = last.mesh_nlp.solve_again(last.path)
    if path.mesh.modes is None:
        return NlpSolution(setup, last.mesh_nlp, path) if fixed_mesh or setup.finished(path) else settle(setup, path)
    path, phases, density = _review(setup, last.mesh_nlp, last.path.mesh, path, Counter())
    return NlpSolution(setup, last.mesh_nlp, path) if density is None else _rounds(setup, path, phases, density)


def _rounds(
    setup: Setup, path: PolynomialPath, phases: list[Phase], density: Density | None, skip: bool = True
) -> NlpSolution:
    first, mendings = path, Counter[tuple[Mode, ...]]()
    for done in range(MAX_ROUNDS):
        assert density
        if reason := impulse(first, path):
            raise Unsettled(reason, path)
        if density.total * setup.degree > MAX_AUTOMATIC_POINTS or setup.spent.work > setup.budget:
            raise Unsettled("they could not be settled with a reasonable amount of work", path)
        mesh_nlp = setup.nlp_on(arc_mesh(path, phases, density, setup.degree, skip))
        try:
            solved = mesh_nlp.solve(start_from(path), path.scales, NEAR)
            path, phases, density = _review(setup, mesh_nlp, mesh_nlp.mesh, solved, mendings)
        except NotSolved as error:
            raise Unsettled(f"IPOPT could not solve on the arcs that were found: {error}", path) from None
        if density is None:
            return NlpSolution(setup, mesh_nlp, path)
        if done >= PATIENCE and path.error <= setup.tolerance and (reason := chatters(path)):
            return NlpSolution(setup, mesh_nlp, path, reason)
    raise Unsettled("new arcs or finer elements were called for on every pass", path)


def _pruned(path: PolynomialPath, before: Mesh, vanished: Array, squeezed: Array) -> list[Phase]:
    """The phases without those that vanished. One squeezed between two controls' junctions means that they must swap.

    A span that is only part of a phase ran into a knot of the mesh, and the next mesh will make room.
    """
    knots, phases, gone, swaps = path.mesh.knots, path.phases, [], []
    spans = {(path.edges[knots[j]], path.edges[knots[j + 1]]): j for j in np.flatnonzero(vanished)}
    for k, phase in enumerate(phases):
        if (j := spans.get((phase.start, phase.end))) is not None:
            gone.append(k)
            if squeezed[j] and 0 < k < len(phases) - 1:
                first, last = phases[k - 1], phases[k + 1]
                if not {*changed_controls(path.numeric, first.mode, phase.mode)} & {
                    *changed_controls(path.numeric, phase.mode, last.mode)
                }:
                    reach = min(before.edges[knots[j + 1]] - before.edges[knots[j]], first.length, last.length) / 4
                    swaps.append((phase.start - reach, phase.end + reach, first.mode.changed(phase.mode, last.mode)))
    if len(gone) == len(phases):
        raise Unsettled("every arc shrank to nothing", path)
    phases = without(phases, gone)
    for start, end, mode in swaps:
        phases = repainted(phases, start, end, lambda _, mode=mode: mode)  # type: ignore[misc]
    return tidied(path.numeric, phases)


def _review(
    setup: Setup, mesh_nlp: MeshNlp, before: Mesh, path: PolynomialPath, mendings: Counter[tuple[Mode, ...]]
) -> tuple[PolynomialPath, list[Phase], Density | None]:
    """The solution with its corners moved, and the phases and density for the next mesh; no density if it stands.

    `mendings` counts how often each order of arcs has been mended. If it keeps coming back, its fault was noise.
    """
    knots = path.mesh.knots
    shrinking = np.zeros(len(knots) - 1, int)
    last: dict[int, tuple[float, float]] = {}
    for _ in range(MAX_CORNER_MOVES):
        moves, targets = steadied(path, corner_moves(path), last), path.edges.copy()
        targets[[move.edge for move in moves]] = [move.time for move in moves]
        lengths, left = np.diff(path.edges[knots]), np.diff(targets[knots])
        # Between two tangent corners Newton's method only halves an arc that should not be there.
        shrinking = np.where(left < 0.8 * lengths, shrinking + 1, 0)
        squeezed = lengths / path.horizon < 2 * SHORTEST_SHARE * np.diff(before.edges[knots]) / before.horizon
        vanished = squeezed | (np.abs(left) < VANISHED * setup.time_scale) | (shrinking >= HALVINGS)
        if vanished.any():
            counts = np.where(np.repeat(vanished, np.diff(knots)), 1e-3, 1.0)
            return path, _pruned(path, before, vanished, squeezed), Density(path.edges, counts)
        phases = moved_phases(path, moves)
        if left.min() < 0 or [phase.mode for phase in phases] != [phase.mode for phase in path.phases]:
            return path, phases, Density(path.edges, np.ones(path.mesh.size))
        moved = np.interp(path.edges, path.edges[knots], targets[knots])
        resolved = setup.resolved(path)
        placed = bool((np.abs(left - lengths) <= CORNER_SETTLED * np.minimum(lengths, setup.time_scale)).all())
        order = tuple(phase.mode for phase in path.phases)
        if found := faults(path, resolved and placed, 10 ** min(mendings[order], 2)):
            mendings[order] += 1
            if any(fault.change is None for fault in found):
                raise Unsettled("the order of arcs kept changing", path, [(f.start, f.end) for f in found])
            counts = wanted(path, setup.tolerance) if mendings[order] > 1 else np.ones(path.mesh.size)
            return path, mended(path, found), Density(path.edges, counts)
        if resolved and placed:
            return path, phases, None
        if not resolved and (np.abs(left / lengths - 1).max() < 0.02 or placed):
            return path, phases, Density(moved, wanted(path, setup.tolerance))
        path = mesh_nlp.solve_again(path, moved)
    return path, path.phases, Density(path.edges, np.maximum(wanted(path, setup.tolerance), 1.3))
