"""Solve with an order of arcs imposed; mend the order, move the corners and refine the mesh until nothing is amiss."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.problem.first_guess import Guess, Scales
from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import Phase, repainted, tidied, without
from ...models.transcription.mesh import Mesh
from ...models.transcription.timeline import SHORTEST_SHARE
from .. import clock
from ..checks.tolerances import path_tolerance
from ..paths import Path
from .arc_faults import faults, mended
from .arc_reading import NEAR_BOUND
from .corners import corner_moves, moved_phases, steadied
from .mesh_nlp import AGAIN, COLD, NEAR, MeshNlp, NotSolved, WorkDone
from .meshing import Density, arc_mesh, first_density, wanted
from .polynomial_path import PolynomialPath

MAX_ROUNDS = 12
MAX_MENDINGS = 2
"""An order of arcs that needs more mending than this was misread, and is better read again."""
GUIDED_ELEMENTS = 30
"""A guide's switch times are nearly right, and on a coarse mesh IPOPT would move them to exploit its error."""
NEARLY_RIGHT = 1e-5
"""A solution with this little error from its mesh has its switches about where its arcs would have them."""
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
    smoothness: int = 1
    """See `Mesh.smoothness`. At 1 the fewest elements will do; at 2 coupled singular arcs cannot ring."""

    def nlp_on(self, mesh: Mesh) -> MeshNlp:
        return MeshNlp(self.numeric, mesh, self.floors, self.spent)

    def resolved(self, path: PolynomialPath) -> bool:
        return path.error <= self.tolerance and path.roughness.max() <= path_tolerance(self.tolerance)

    def finished(self, survey: PolynomialPath) -> bool:
        """Whether a solution on a plain mesh is already the answer: clear of every bound, but for bounds that meet."""
        numeric, scales = self.numeric, survey.scales
        if survey.mesh.held or not self.resolved(survey):
            return False
        at = survey.dense
        lower, upper = numeric.limits(at.t)
        room = np.where(lower < upper, np.minimum(at.u - lower, upper - at.u), np.inf).T / scales.controls
        slacks = numeric.running(at.t, at.x, at.u)[2].T / scales.slacks
        return bool(room.min(initial=np.inf) > NEAR_BOUND and slacks.min(initial=np.inf) > NEAR_BOUND)


@dataclass(frozen=True, eq=False)
class NlpSolution:
    """A solution with the NLP that gave it. `doubt` says why, if its order of arcs could not be settled.

    `guide` is the solution of Pontryagin's conditions that it started from, if any. Where the objective's best value
    is not `attained` by any control, this is only a step on the way to it.
    """

    setup: Setup
    mesh_nlp: MeshNlp
    path: PolynomialPath
    doubt: str = ""
    guide: Path | None = None
    attained: bool = True
    measured_error: float | None = None
    """On a refined plain mesh: the relative change in the objective when every element was last halved."""

    @property
    def error(self) -> float:
        """The objective's estimated relative error from the mesh."""
        return self.path.error if self.measured_error is None else self.measured_error

    def __post_init__(self) -> None:
        clock.keep(self)


class Unsettled(Exception):
    """This order of arcs led nowhere. The message says how. `nearest` is its first fair solution, if any."""

    def __init__(self, reason: str, nearest: PolynomialPath | None = None) -> None:
        super().__init__(reason)
        self.nearest = nearest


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


def settle(setup: Setup, last: PolynomialPath, guide: Path) -> NlpSolution:
    """A solution on exact arcs, starting from those that the guide shows. `last` says how fine the mesh must be."""
    counts = first_density(last, setup.degree, setup.tolerance).counts
    if guide is not last:
        counts = counts * max(GUIDED_ELEMENTS / counts.sum(), 1)
        setup = replace(setup, smoothness=2 if setup.degree > 3 else 1)
    return _rounds(setup, guide, guide.phases, Density(last.edges * guide.horizon / last.horizon, counts))


def resettle(setup: Setup, last: NlpSolution, fixed_mesh: bool) -> NlpSolution:
    """From the solution for other parameter values."""
    last.mesh_nlp.update(setup.numeric, setup.spent)
    path = last.mesh_nlp.solve_again(last.path)
    if path.mesh.modes is None:
        done = fixed_mesh or setup.finished(path)
        return NlpSolution(setup, last.mesh_nlp, path) if done else settle(setup, path, path)
    review = _review(setup, last.mesh_nlp, last.path.mesh, path)
    if review.density is None:
        return NlpSolution(setup, last.mesh_nlp, review.path)
    return _rounds(setup, review.path, review.phases, review.density)


@dataclass(frozen=True, eq=False)
class _Review:
    """A solution with its corners moved, and the phases and density for the next mesh; no density if it stands."""

    path: PolynomialPath
    phases: list[Phase]
    density: Density | None
    mended: bool = False


def _rounds(setup: Setup, path: Path, phases: list[Phase], density: Density) -> NlpSolution:
    mendings, nearest, budget = 0, None, setup.budget
    extension = budget - setup.spent.work
    for _ in range(MAX_ROUNDS):
        if density.total * setup.degree > MAX_AUTOMATIC_POINTS or setup.spent.work > budget:
            raise Unsettled("they could not be settled with a reasonable amount of work", nearest)
        clock.stage("placing the arcs")
        mesh_nlp = setup.nlp_on(replace(arc_mesh(path, phases, density, setup.degree), smoothness=setup.smoothness))
        affordable = int(np.clip((budget - setup.spent.work) / mesh_nlp.nlp.n, AGAIN["max_iter"], NEAR["max_iter"]))
        try:
            solved = mesh_nlp.solve(path, path.scales, NEAR | {"max_iter": affordable})
            review = _review(setup, mesh_nlp, mesh_nlp.mesh, solved)
        except NotSolved:
            raise Unsettled("IPOPT could not solve with them imposed", nearest) from None
        if review.density is None:
            return NlpSolution(setup, mesh_nlp, review.path)
        if not nearest and review.path.error < NEARLY_RIGHT:
            nearest = review.path
        mendings += review.mended and not _same_order(review.phases, review.path.phases)
        if review.mended and (mendings > MAX_MENDINGS or review.phases == review.path.phases):
            raise Unsettled("with them imposed, a limit was crossed or a multiplier had the wrong sign", nearest)
        # Where only the mesh is still wanting, the end is in sight.
        budget = setup.budget + (extension if review.path.point.converged and not review.mended else 0)
        path, phases, density = review.path, review.phases, review.density
    raise Unsettled("new arcs or finer elements were called for on every pass", nearest)


def _same_order(phases: list[Phase], others: list[Phase]) -> bool:
    return [phase.mode for phase in phases] == [phase.mode for phase in others]


def _pruned(path: PolynomialPath, vanished: Array) -> list[Phase]:
    """The phases without those that vanished.

    A span that is only part of a phase ran into a knot of the mesh, and the next mesh will make room. But a junction
    that ran into a break stays there.
    """
    times = path.edges[path.mesh.knots]
    spans = {(times[j], times[j + 1]) for j in np.flatnonzero(vanished)}
    gone = [k for k, phase in enumerate(path.phases) if (phase.start, phase.end) in spans]
    if len(gone) == len(path.phases):
        raise Unsettled("every arc shrank to nothing")
    breaks = path.numeric.breaks
    phases = without(path.phases, gone, breaks)
    for before, following in pairwise(phases):
        for start, end in spans:
            if (end == before.end and start in breaks) or (start == before.end and end in breaks):
                mode = following.mode if end == before.end else before.mode
                phases = repainted(phases, start, end, partial(lambda new, _: new, mode))
    return tidied(path.numeric, phases)


def _review(setup: Setup, mesh_nlp: MeshNlp, before: Mesh, path: PolynomialPath) -> _Review:
    """Move the corners until they are in place, or until the order of arcs or the mesh has to change."""
    knots = path.mesh.knots
    shrinking = np.zeros(len(knots) - 1, int)
    last: dict[int, tuple[float, float]] = {}
    for _ in range(MAX_CORNER_MOVES):
        moves, targets = steadied(path, corner_moves(path), last), path.edges.copy()
        targets[[move.edge for move in moves]] = [move.time for move in moves]
        lengths, left = np.diff(path.edges[knots]), np.diff(targets[knots])
        same_mesh = Density(path.edges, np.ones(path.mesh.size))
        # Between two tangent corners Newton's method only halves an arc that should not be there.
        shrinking = np.where(left < 0.8 * lengths, shrinking + 1, 0)
        squeezed = lengths / path.horizon < 2 * SHORTEST_SHARE * np.diff(before.edges[knots]) / before.horizon
        vanished = squeezed | (np.abs(left) < VANISHED * setup.time_scale) | (shrinking >= HALVINGS)
        if vanished.any():
            counts = np.where(np.repeat(vanished, np.diff(knots)), SHORTEST_SHARE, 1.0)
            return _Review(path, _pruned(path, vanished), Density(path.edges, counts))
        phases = moved_phases(path, moves)
        if left.min() < 0 or not _same_order(phases, path.phases):
            return _Review(path, phases, same_mesh)
        moved = np.interp(path.edges, path.edges[knots], targets[knots])
        resolved = setup.resolved(path)
        placed = bool((np.abs(left - lengths) <= CORNER_SETTLED * np.minimum(lengths, setup.time_scale)).all())
        if found := faults(path, resolved and placed):
            density = Density(path.edges, wanted(path, setup.tolerance).clip(max=2))
            return _Review(path, mended(path, found), density, mended=True)
        if resolved and placed:
            return _Review(path, phases, None)
        if not resolved and (np.abs(left / lengths - 1).max() < 0.02 or placed):
            return _Review(path, phases, Density(moved, wanted(path, setup.tolerance)))
        path = mesh_nlp.solve_again(path, moved)
    return _Review(path, path.phases, Density(path.edges, np.maximum(wanted(path, setup.tolerance), 1.3)))
