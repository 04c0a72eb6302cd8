"""The direct method from one first guess: a solve on a plain mesh that is just fine enough to show the arcs."""

import numpy as np

from ...models.problem.first_guess import Guess, floors
from ...models.problem.numeric import Numeric
from ...models.transcription.mesh import plain_mesh
from ..checks.tolerances import VIOLATION
from ..results import Options
from .arc_search import NlpSolution, Setup
from .mesh_nlp import COLD, WorkDone
from .meshing import probe_mesh, split, survey_mesh
from .polynomial_path import PolynomialPath

ADAPTIVE_DEGREE = 6
FIXED_MESH_DEGREE = 3
SURVEYS = 4
SURVEY_ROUGHNESS = 3e-3
"""A survey is fine enough to read once its paths are resolved this well."""
MAX_PLAIN_ELEMENTS = 600


def setup_for(numeric: Numeric, guess: Guess, options: Options, spent: WorkDone) -> Setup:
    degree = options.degree or (FIXED_MESH_DEGREE if options.elements else ADAPTIVE_DEGREE)
    # IPOPT's iterates may break a constraint, but never a variable's bound. So a state's `min` gets one just beyond it.
    least = np.array([numeric.problem.bounds(name)[0] for name in numeric.problem.states])
    lowest = np.maximum(floors(numeric, guess.scales.states, guess.u[:, 0]), least - VIOLATION * guess.scales.states)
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


def _resurvey(setup: Setup, path: PolynomialPath, counts: np.ndarray) -> NlpSolution:
    mesh_nlp = setup.nlp_on(split(path, counts))
    return NlpSolution(setup, mesh_nlp, mesh_nlp.solve(path, path.scales, COLD | {"mu_init": 1e-4}))
