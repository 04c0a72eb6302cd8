"""From a survey to the direct method's answer: on exact arcs if they settle, and otherwise on a refined plain mesh.

    survey ──────────► arcs settle? ── yes ─► exact arcs
                            │ no
    smoothed path ───► arcs settle? ── yes ─► exact arcs
                            │ no
                       refined plain mesh

The smoothed path solves Pontryagin's conditions without a list of arcs, and shows them far more clearly than a survey.
It only says where to start: each answer is an optimum of a Pyomo model.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...models.problem.numeric import Array
from ..paths import Path
from .arc_search import NlpSolution, Setup, Unsettled, settle
from .limits import impulse, lawless
from .mesh_nlp import NotSolved
from .polynomial_path import PolynomialPath
from .refinement import refine

if TYPE_CHECKING:
    from ..indirect.smoothed.path import SmoothedPath

BUDGET, BUDGET_PER_NAME = 7e5, 7e4
"""The work allowed for settling one order of arcs: some seconds' worth, or more for a large model."""
REFINEMENT_BUDGETS = 4
"""A plain mesh is the last resort, and may take this many times as much."""
THINNING = 8
"""One element of a plain mesh does the work of this many of a smoothed path's."""


def solve_adaptive(setup: Setup, survey: NlpSolution) -> NlpSolution:
    if setup.finished(survey.path):
        return survey
    try:
        return settle(_with_budget(setup, 1 / 3), survey.path, survey.path)
    except Unsettled as error:
        reason = str(error)
    guide = smoothed_from(survey.path, rough=True)
    if guide:
        return follow_guide(setup, survey, guide)
    return on_plain_mesh(setup, survey, survey.path, reason)


def smoothed_from(seed: Path, rough: bool = False) -> "SmoothedPath | None":
    from ..indirect.smoothed.continuation import follow  # SymPy is slow to load, and often not needed.

    return follow(seed, rough)


def follow_guide(setup: Setup, last: NlpSolution, guide: Path) -> NlpSolution:
    """Solve again, from the arcs and switch times of a solution of Pontryagin's conditions."""
    if reason := impulse(last.path, guide):
        return replace(on_plain_mesh(_with_budget(setup), last, last.path, reason), attained=False)
    start = guide
    try:
        reason = lawless(guide)
        if not reason:
            return replace(settle(_with_budget(setup), last.path, guide), guide=guide)
    except Unsettled as error:
        reason = str(error)
        # Switch times that IPOPT was free to move are better placed than any mesh could show.
        if error.nearest and not guide.beats(error.nearest):
            start = error.nearest
    return replace(on_plain_mesh(setup, last, start, reason), guide=guide)


def on_plain_mesh(setup: Setup, last: NlpSolution, start: Path, doubt: str = "") -> NlpSolution:
    """`doubt` says why the arcs are not imposed."""
    try:
        solved = refine(_with_budget(setup, REFINEMENT_BUDGETS), start, _edges_for(start))
    except NotSolved:
        solved = last
    return replace(solved, doubt=doubt)


def _edges_for(start: Path) -> Array:
    """A first mesh with an edge at each of the start's junctions. A smoothed path's is already graded towards them."""
    junctions = np.array([0, *(phase.end for phase in start.phases)])
    edges = start.edges[:: 1 if isinstance(start, PolynomialPath) else THINNING]
    distances = np.abs(edges[:, None] - junctions).min(axis=1)
    return np.union1d(junctions, edges[distances > np.gradient(np.append(edges, start.horizon))[:-1] / 4])


def _with_budget(setup: Setup, times: float = 1) -> Setup:
    numeric = setup.numeric
    allowed = times * max(BUDGET, BUDGET_PER_NAME * (numeric.n + numeric.m))
    return replace(setup, budget=min(setup.budget, setup.spent.work + allowed))
