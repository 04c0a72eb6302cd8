"""The direct method from one first guess: survey on a plain mesh, then settle the arcs."""

from dataclasses import replace

import numpy as np

from ...models.problem.first_guess import Guess, floors
from ...models.problem.numeric import Numeric
from ...models.transcription.pyomo_model import plain_mesh
from ..results import Options
from .arc_search import Solved, Task, Unsettled, settle, start_from
from .limits import cannot_be_held, chatters, impulse
from .mesh_nlp import COLD, Effort, NotSolved
from .meshing import probe_mesh, split, survey_mesh
from .polynomial_path import Collocated

ADAPTIVE_DEGREE = 6
FIXED_MESH_DEGREE = 3
SURVEYS = 4
SURVEY_ROUGHNESS = 3e-3
"""A survey is fine enough to read once its paths are resolved this well."""
MAX_PLAIN_ELEMENTS = 600
BUDGET, BUDGET_PER_VARIABLE = 7e5, 600
"""The work allowed for settling the arcs: some seconds' worth, or more for a large model."""


def task_for(numeric: Numeric, guess: Guess, options: Options, effort: Effort) -> Task:
    degree = options.degree or (FIXED_MESH_DEGREE if options.elements else ADAPTIVE_DEGREE)
    lowest = floors(numeric, guess.scales.states, guess.u[:, 0])
    return Task(numeric, options.tolerance, degree, lowest, min(float(guess.t[-1]), 1 / guess.pace), effort)


def solve_uniform(task: Task, guess: Guess, elements: int) -> Solved:
    """On a fixed uniform mesh, with every control free at every point. Raises `NotSolved`."""
    mesh = plain_mesh(task.numeric, np.linspace(0, guess.t[-1], elements + 1), task.degree)
    program = task.program(mesh)
    return Solved(task, program, program.solve(guess.at, guess.scales, task.cold))


def survey(task: Task, guess: Guess, fineness: float = 1) -> Solved:
    """Solve on a plain mesh that is just fine enough to show the arcs. Raises `NotSolved`."""
    program = task.program(survey_mesh(task.numeric, guess, task.degree, fineness))
    solved = Solved(task, program, program.solve(guess.at, guess.scales, task.cold))
    for _ in range(SURVEYS):
        path = solved.path
        counts = np.clip((path.roughness / SURVEY_ROUGHNESS / (10 if path.mesh.held else 1)) ** (1 / 2), 1, 4)
        misjudged = (
            np.abs(np.log10(np.append(path.scales.states / guess.scales.states, 1))).max() > 3
            and solved.program is program
        )
        if (counts.max() <= 1 and not misjudged) or counts.sum() > MAX_PLAIN_ELEMENTS:
            break
        solved = _resurvey(task, path, counts)
    return solved


def probe(task: Task, guess: Guess, fineness: float = 1) -> Solved:
    """A rough solve that only has to show where a long path goes. Raises `NotSolved`."""
    program = task.program(probe_mesh(task.numeric, guess, fineness))
    return Solved(task, program, program.solve(guess.at, guess.scales, task.cold))


def _resurvey(task: Task, path: Collocated, counts: np.ndarray, degree: int | None = None) -> Solved:
    program = task.program(split(path, counts, degree))
    return Solved(task, program, program.solve(start_from(path), path.scales, COLD | {"mu_init": 1e-4}))


def solve_adaptive(task: Task, first: Solved) -> Solved:
    """From a survey to the exact arcs; or, where they cannot be settled, to a well-refined plain mesh."""
    if task.finished(first.path):
        return first
    allowed = max(BUDGET, BUDGET_PER_VARIABLE * first.program.nlp.n)
    task = replace(task, budget=min(task.budget, task.effort.work + allowed))
    latest, reason = first, cannot_be_held(first.path)
    for attempt in range(0 if reason else SURVEYS):
        try:
            return settle(task, latest.path)
        except Unsettled as error:
            if reason := impulse(first.path, error.path):
                return Solved(task, first.program, first.path, reason)
            if reason := cannot_be_held(error.path) or chatters(error.path):
                break
            reason = str(error)
            counts = _closer_look(latest.path, error, everywhere=attempt > 0)
        if counts.sum() > MAX_PLAIN_ELEMENTS or task.effort.work > task.budget:
            break
        try:
            latest = _resurvey(task, latest.path, counts, max(latest.path.mesh.degree, 3))
        except NotSolved:
            break
    latest = refined(task, latest)
    return Solved(task, latest.program, latest.path, reason)


def _closer_look(path: Collocated, failure: Unsettled, everywhere: bool) -> np.ndarray:
    """How to cut up a survey's elements: finely around its junctions, its ends and wherever there was trouble."""
    edges, counts = path.edges, np.full(path.mesh.size, 2.0 if everywhere and path.mesh.size < 150 else 1.0)
    junctions = [(time, time) for p in (*path.phases, *failure.path.phases) for time in (p.start, p.end)]
    for start, end in junctions + failure.trouble:
        first, last = np.searchsorted(edges, [start, end]) - 1
        counts[max(first - 1, 0) : last + 2] = 4 if last - first < 6 else 2
    return counts


def refined(task: Task, solved: Solved) -> Solved:
    """Halve the elements that hold most of the error, while that helps and the mesh stays small."""
    for _ in range(2 * SURVEYS):
        path = solved.path
        counts = np.where(path.errors > max(path.errors.max() / 30, task.tolerance / path.mesh.size), 2.0, 1.0)
        if path.error <= task.tolerance or counts.sum() > MAX_PLAIN_ELEMENTS:
            break
        try:
            solved = _resurvey(task, path, counts, max(path.mesh.degree, min(task.degree, 3)))
        except NotSolved:
            break
    return solved
