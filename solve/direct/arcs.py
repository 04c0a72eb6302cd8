"""Solve with an order of arcs imposed; mend the order, move the corners and refine the mesh until nothing is amiss."""

from dataclasses import dataclass, field

import numpy as np

from ...models.first_guess import Guess, Scales
from ...models.mesh import Mesh
from ...models.numeric import Array, Formulas, Numeric
from ...models.structure import Phase, singular_controls, without
from ...models.transcription import SHORTEST_SHARE
from ..paths import Path
from ..tolerances import path_tolerance
from .collocated import Collocated
from .meshing import Density, arc_mesh, first_density, wanted
from .program import NEAR, Effort, NotSolved, Program, Start
from .reading import NEAR_BOUND
from .repair import corner_times, faults, mended

MAX_ROUNDS = 16
PATIENCE = 4
"""After this many rounds, ask whether any finite list of arcs could be right."""
MAX_CORNER_MOVES = 8
MAX_AUTOMATIC_POINTS = 15_000
"""Refinement stops at this many collocation points."""
VANISHED = 1e-6
"""An arc shorter than this share of the problem's time scale has shrunk to nothing."""
CORNER_SETTLED = 1e-7
"""A corner is in place once it moves by less than this share of the time scale, or of a shorter arc."""


@dataclass(frozen=True, eq=False)
class Task:
    """What every step of one direct solve needs. `time_scale` is the horizon, or the states' response time if less."""

    numeric: Numeric
    tolerance: float
    degree: int
    floors: Array
    time_scale: float
    effort: Effort = field(default_factory=Effort)

    def program(self, mesh: Mesh) -> Program:
        return Program(self.numeric, mesh, self.floors, self.effort)

    def resolved(self, path: Collocated) -> bool:
        return path.error <= self.tolerance and path.roughness.max() <= path_tolerance(self.tolerance)

    def finished(self, survey: Collocated) -> bool:
        """Whether a solution on a plain mesh is already the answer: one interior arc, clear of every bound."""
        numeric, scales = self.numeric, survey.scales
        if survey.mesh.held or not self.resolved(survey):
            return False
        at = survey.dense
        room = np.minimum(at.u.T - numeric.lower, numeric.upper - at.u.T) / scales.controls
        slacks = numeric.running(at.t, at.x, at.u)[2].T / scales.slacks
        return bool(room.min() > NEAR_BOUND and slacks.min(initial=np.inf) > NEAR_BOUND)


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution with the NLP that gave it. `doubt` says why, if its order of arcs could not be settled."""

    task: Task
    program: Program
    path: Collocated
    doubt: str = ""


class Unsettled(Exception):
    """This order of arcs led nowhere. `path` is the last solution, and `trouble` the stretches to look at again."""

    def __init__(self, reason: str, path: Collocated, trouble: list[tuple[float, float]] | None = None) -> None:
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


def settle(task: Task, survey: Collocated) -> Solved:
    """From a solution on a plain mesh to one on exact arcs."""
    return _rounds(task, survey, survey.phases, first_density(survey, task.degree, task.tolerance))


def resettle(task: Task, last: Solved, fixed_mesh: bool) -> Solved:
    """From the solution for other parameter values."""
    last.program.update(task.numeric, task.effort)
    path = last.program.solve_again(last.path)
    if path.mesh.modes is None:
        return Solved(task, last.program, path) if fixed_mesh or task.finished(path) else settle(task, path)
    path, phases, density = _review(task, last.program, last.path.mesh, path)
    return Solved(task, last.program, path) if density is None else _rounds(task, path, phases, density)


def _rounds(task: Task, path: Collocated, phases: list[Phase], density: Density | None) -> Solved:
    for done in range(MAX_ROUNDS):
        assert density
        if density.total * task.degree > MAX_AUTOMATIC_POINTS:
            raise Unsettled("the mesh would have to be too large", path)
        program = task.program(arc_mesh(path, phases, density, task.degree))
        try:
            solved = program.solve(start_from(path), path.scales, NEAR)
            path, phases, density = _review(task, program, program.mesh, solved)
        except NotSolved as error:
            raise Unsettled(f"IPOPT could not solve on the arcs that were found: {error}", path) from None
        if density is None:
            return Solved(task, program, path)
        if done >= PATIENCE and path.error <= task.tolerance and (reason := _beyond_theory(path)):
            return Solved(task, program, path, reason)
    raise Unsettled("new arcs or finer elements were called for on every pass", path)


def _beyond_theory(path: Collocated) -> str:
    from ...models.control_law import BeyondTheory, control_law  # SymPy is slow to load, and seldom needed here.
    from ...models.pontryagin import derive

    numeric = path.numeric
    try:
        for mode in {phase.mode for phase in path.phases if singular_controls(numeric, phase.mode)}:
            control_law(derive(numeric.problem, Formulas(numeric.problem).plain_parameters), numeric, mode, path.scales)
    except BeyondTheory as error:
        return str(error)
    return ""


def _review(
    task: Task, program: Program, before: Mesh, path: Collocated
) -> tuple[Collocated, list[Phase], Density | None]:
    """The phases and the density for the next mesh; no density when this solution stands."""
    knots = path.mesh.knots
    for _ in range(MAX_CORNER_MOVES):
        as_is = Density(path.edges, np.ones(path.mesh.size))
        lengths = np.diff(path.edges[knots])
        squeezed = lengths / path.horizon < 2 * SHORTEST_SHARE * np.diff(before.edges[knots]) / before.horizon
        times = path.edges.copy()
        for edge, time in corner_times(path).items():
            times[edge] = time
        left = np.diff(times[knots])
        vanished = squeezed | (left < VANISHED * task.time_scale)
        spans = {
            (float(path.edges[a]), float(path.edges[b]))
            for a, b, gone in zip(knots, knots[1:], vanished, strict=False)
            if gone
        }
        if gone := [
            k for k, phase in enumerate(path.phases) if (phase.start, phase.end) in spans and len(path.phases) > 1
        ]:
            if len(gone) == len(path.phases):
                raise Unsettled("every arc shrank to nothing", path)
            return path, without(path.phases, gone), as_is
        # A corner may not pass a knot that belongs to the mesh: the next mesh will be laid around it.
        moved = np.interp(path.edges, path.edges[knots], np.maximum.accumulate(times[knots].clip(0, path.horizon)))
        phases = [Phase(p.mode, *np.interp([p.start, p.end], path.edges, moved).tolist()) for p in path.phases]
        if vanished.any():
            return path, phases, as_is
        resolved = task.resolved(path)
        placed = bool((np.abs(left - lengths) <= CORNER_SETTLED * np.minimum(lengths, task.time_scale)).all())
        if found := faults(path, resolved and placed):
            if any(fault.change is None for fault in found):
                raise Unsettled("the order of arcs kept changing", path, [(f.start, f.end) for f in found])
            return path, mended(path, found), as_is
        if resolved and placed:
            return path, phases, None
        if not resolved and (np.abs(left / lengths - 1).max() < 0.02 or placed):
            return path, phases, Density(moved, wanted(path, task.tolerance))
        path = program.solve_again(path, moved)
    return path, path.phases, Density(path.edges, np.maximum(wanted(path, task.tolerance), 1.3))
