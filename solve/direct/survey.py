"""The direct method from one first guess: survey on a plain mesh, then settle the arcs."""

from dataclasses import replace

import numpy as np

from ...models.problem.first_guess import Guess, floors
from ...models.problem.numeric import Numeric
from ...models.transcription.pyomo_model import plain_mesh
from ..results import Options
from .arc_search import NlpSolution, Setup, Unsettled, settle, start_from
from .limits import cannot_be_held, chatters, impulse
from .mesh_nlp import COLD, NotSolved, WorkDone
from .meshing import probe_mesh, split, survey_mesh
from .polynomial_path import PolynomialPath

ADAPTIVE_DEGREE = 6
FIXED_MESH_DEGREE = 3
SURVEYS = 4
SURVEY_ROUGHNESS = 3e-3
"""A survey is fine enough to read once its paths are resolved this well."""
MAX_PLAIN_ELEMENTS = 600
BUDGET, BUDGET_PER_VARIABLE = 7e5, 600
"""The work allowed for settling the arcs: some seconds' worth, or more for a large model."""


def setup_for(numeric: Numeric, guess: Guess, options: Options, spent: WorkDone) -> Setup:
    degree = options.degree or (FIXED_MESH_DEGREE if options.elements else ADAPTIVE_DEGREE)
    lowest = floors(numeric, guess.scales.states, guess.u[:, 0])
    return Setup(numeric, options.tolerance, degree, lowest, min(float(guess.t[-1]), 1 / guess.pace), spent)


def solve_uniform(setup: Setup, guess: Guess, elements: int) -> NlpSolution:
    """On a fixed uniform mesh, with every control free at every point. Raises `NotSolved`."""
    mesh = plain_mesh(setup.numeric, np.linspace(0, guess.t[-1], elements + 1), setup.degree)
    mesh_nlp = setup.nlp_on(mesh)
    return NlpSolution(setup, mesh_nlp, mesh_nlp.solve(guess.at, guess.scales, setup.cold))


def survey(setup: Setup, guess: Guess, fineness: float = 1) -> NlpSolution:
    """Solve on a plain mesh that is just fine enough to show the arcs. Raises `NotSolved`."""
    mesh_nlp = setup.nlp_on(survey_mesh(setup.numeric, guess, setup.degree, fineness))
    solved = NlpSolution(setup, mesh_nlp, mesh_nlp.solve(guess.at, guess.scales, setup.cold))
    for _ in range(SURVEYS):
        path = solved.path
        counts = np.clip((path.roughness / SURVEY_ROUGHNESS / (10 if path.mesh.held else 1)) ** (1 / 2), 1, 4)
        misjudged = (
            np.abs(np.log10(np.append(path.scales.states / guess.scales.states, 1))).max() > 3
            and solved.mesh_nlp is mesh_nlp
        )
        if (counts.max() <= 1 and not misjudged) or counts.sum() > MAX_PLAIN_ELEMENTS:
            break
        solved = _resurvey(setup, path, counts)
    return solved


def probe(setup: Setup, guess: Guess, fineness: float = 1) -> NlpSolution:
    """A rough solve that only has to show where a long path goes. Raises `NotSolved`."""
    mesh_nlp = setup.nlp_on(probe_mesh(setup.numeric, guess, fineness))
    return NlpSolution(setup, mesh_nlp, mesh_nlp.solve(guess.at, guess.scales, setup.cold))


def _resurvey(setup: Setup, path: PolynomialPath, counts: np.ndarray, degree: int | None = None) -> NlpSolution:
    mesh_nlp = setup.nlp_on(split(path, counts, degree))
    return NlpSolution(setup, mesh_nlp, mesh_nlp.solve(start_from(path), path.scales, COLD | {"mu_init": 1e-4}))


def solve_adaptive(setup: Setup, first: NlpSolution) -> NlpSolution:
    """From a survey to the exact arcs; or, where they cannot be settled, to a well-refined plain mesh."""
    if setup.finished(first.path):
        return first
    allowed = max(BUDGET, BUDGET_PER_VARIABLE * first.mesh_nlp.nlp.n)
    setup = replace(setup, budget=min(setup.budget, setup.spent.work + allowed))
    latest, reason = first, cannot_be_held(first.path)
    for attempt in range(0 if reason else SURVEYS):
        try:
            return settle(setup, latest.path)
        except Unsettled as error:
            if reason := impulse(first.path, error.path):
                return NlpSolution(setup, first.mesh_nlp, first.path, reason)
            if reason := cannot_be_held(error.path) or chatters(error.path):
                break
            reason = str(error)
            counts = _closer_look(latest.path, error, everywhere=attempt > 0)
        if counts.sum() > MAX_PLAIN_ELEMENTS or setup.spent.work > setup.budget:
            break
        try:
            latest = _resurvey(setup, latest.path, counts, max(latest.path.mesh.degree, 3))
        except NotSolved:
            break
    latest = refined(setup, latest)
    return NlpSolution(setup, latest.mesh_nlp, latest.path, reason)


def _closer_look(path: PolynomialPath, failure: Unsettled, everywhere: bool) -> np.ndarray:
    """How to cut up a survey's elements: finely around its junctions, its ends and wherever there was trouble."""
    edges, counts = path.edges, np.full(path.mesh.size, 2.0 if everywhere and path.mesh.size < 150 else 1.0)
    junctions = [(time, time) for p in (*path.phases, *failure.path.phases) for time in (p.start, p.end)]
    for start, end in junctions + failure.trouble:
        first, last = np.searchsorted(edges, [start, end]) - 1
        counts[max(first - 1, 0) : last + 2] = 4 if last - first < 6 else 2
    return counts


def refined(setup: Setup, solved: NlpSolution) -> NlpSolution:
    """Halve the elements that hold most of the error, while that helps and the mesh stays small."""
    for _ in range(2 * SURVEYS):
        path = solved.path
        counts = np.where(path.errors > max(path.errors.max() / 30, setup.tolerance / path.mesh.size), 2.0, 1.0)
        if path.error <= setup.tolerance or counts.sum() > MAX_PLAIN_ELEMENTS:
            break
        try:
            solved = _resurvey(setup, path, counts, max(path.mesh.degree, min(setup.degree, 3)))
        except NotSolved:
            break
    return solved
