"""The direct method's answer where arcs do not settle: a plain mesh, refined until its error is small.

The controls keep to their limits at all times (`transcription.hull`), so the plan is admissible wherever the mesh's
edges fall. Refinement gathers short elements at each junction.
"""

import math
from dataclasses import replace

import numpy as np

from ...models.problem.edges import cut
from ...models.problem.numeric import Array
from ...models.transcription.hull import COEFFICIENTS
from ...models.transcription.mesh import plain_mesh
from .. import clock
from ..checks.tolerances import VIOLATION
from ..paths import Path
from .arc_search import NlpSolution, Setup
from .mesh_nlp import COLD, NEAR, NotSolved
from .meshing import MAX_GROWTH
from .polynomial_path import PolynomialPath

DEGREE = COEFFICIENTS + 2
ADAPTIVE = NEAR | {"mu_strategy": "adaptive"}
"""Many limits change sides from one mesh to the next, and a barrier that only falls takes three times the steps."""
MAX_PASSES = 12
FEW = 0.1
"""When no more than this share of the elements need cutting, the next pass halves the rest too."""
COST = 300
"""The work of two more passes, for each variable of this one."""
FIRST_SHARE = 1e-3
"""The first element is cut this short. The states are fixed at its start, so nothing could make up for its error."""


def refine(setup: Setup, start: Path, edges: Array) -> NlpSolution:
    """Solve from `start`, first on these edges. Raises `NotSolved` if not even that can be done.

    The worst elements are cut while that changes the objective. Then all are halved, and the change is the error.
    """
    solved = _solve(setup, start, np.insert(edges, 1, FIRST_SHARE * edges[1]))
    change, error = math.inf, None
    for _ in range(MAX_PASSES):
        path = solved.path
        short_of_work = setup.spent.work + COST * solved.mesh_nlp.nlp.n > setup.budget
        improving = change > setup.tolerance and not short_of_work
        pieces = _pieces(path.crossings / (VIOLATION / 2))
        if improving:
            pieces = np.maximum(pieces, _pieces(_coarseness(path, setup.tolerance)))
        to_be_measured = improving or error is None
        # Once the error is known, a pass is made only to keep the plan admissible, and that may go over the budget.
        if not to_be_measured and (pieces.max() == 1 or setup.spent.work > 2 * setup.budget):
            break
        halving = to_be_measured and (short_of_work or np.mean(pieces > 1) < FEW)
        try:
            solved = _solve(setup, path, cut(path.edges, np.maximum(pieces, 2) if halving else pieces))
        except NotSolved:
            break
        if halving or improving:
            change = abs(solved.path.objective - path.objective) / path.sizes.objective
        if halving:
            error = change
    return replace(solved, measured_error=error)


def _solve(setup: Setup, start: Path, edges: Array) -> NlpSolution:
    clock.stage(f"refining a plain mesh, at {len(edges) - 1:,} elements")
    mesh_nlp = setup.nlp_on(replace(plain_mesh(setup.numeric, edges, DEGREE), hull=True))
    try:
        path = mesh_nlp.solve(start, start.scales, ADAPTIVE)
    except NotSolved:
        path = mesh_nlp.solve(start, start.scales, COLD | {"mu_init": 1e-4})
    return NlpSolution(setup, mesh_nlp, path)


def _coarseness(path: PolynomialPath, tolerance: float) -> Array:
    """Each element's error in the paths, over what it may have. The objective feels that error's square."""
    roughness = path.roughness * path.fading(path.edges[:-1]) / math.sqrt(tolerance)
    excess: Array = np.maximum(roughness, np.sqrt(path.errors * path.mesh.size / tolerance) / 2)
    return excess


def _pieces(excess: Array) -> Array:
    """How many elements each should become, to bring an error that falls as h³ down to 1."""
    pieces: Array = np.where(excess > 1, np.clip(np.ceil(np.cbrt(excess)), 2, MAX_GROWTH), 1).astype(int)
    return pieces
