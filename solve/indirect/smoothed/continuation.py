"""From a seed to the limit: lower ε step by step, refining the mesh as the path sharpens."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....models.problem.edges import cut, with_periods
from ....models.problem.numeric import Array
from ... import clock
from ...checks.tolerances import SHOOTING_RESIDUAL, STATE_GAP
from ...paths import Path
from .equations import Equations
from .newton import Stalled, Trial, centred, solve
from .path import SmoothedPath
from .pointwise import Pointwise

FIRST_SMOOTHINGS = (1e-4, 1e-2, 1e-6)
"""Tried in turn. Too little leaves Newton's method no room, and too much can lead away from the seed's optimum."""
LAST_SMOOTHING = 1e-10
FALL = 10.0
"""The factor between one ε and the next."""
FIRST_ELEMENTS = 60
PATH_ERROR = STATE_GAP / 2
MAX_PIECES = 4
"""The most elements that one element becomes in one refinement."""
MAX_ENTRIES = 2e7
"""The mesh stops growing when the Jacobian has this many entries, or at `MAX_ELEMENTS`."""
MAX_ELEMENTS = 8000


def follow(seed: Path) -> SmoothedPath | None:
    """The solution of Pontryagin's conditions that the seed leads to, if it can be reached."""
    clock.stage("following the smoothed conditions")
    try:
        point = Pointwise(seed)
    except RecursionError:  # SymPy, on deeply nested formulas
        return None
    edges = _first_edges(seed)
    for smoothing in FIRST_SMOOTHINGS if _affordable(point, len(edges)) else ():
        with suppress(Stalled):
            first = solve(_from_seed(Equations(point, edges), smoothing), smoothing)
            return _extrapolated(_to_the_limit(first))
    return None


def _first_edges(seed: Path) -> Array:
    """The seed's own edges know where its path is quick, so they are only cut finer."""
    pieces = np.maximum(np.ceil(FIRST_ELEMENTS * np.diff(seed.edges) / seed.horizon), 2)
    starts = {c: seed.numeric.period_starts(c) for c in seed.numeric.steps}
    return with_periods(cut(seed.edges, pieces), starts)[0]


def _affordable(point: Pointwise, elements: float) -> bool:
    return elements <= MAX_ELEMENTS and elements * len(point.sizes) ** 2 <= MAX_ENTRIES


def _from_seed(equations: Equations, smoothing: float) -> Trial:
    point, y = equations.point, np.zeros(equations.size)
    y[equations.nodes] = point.scaled(point.seed, equations.edges)[:, point.z]
    y[equations.held] = point.scaled(point.seed, equations.middles)[:, point.z.stop :]
    y[equations.stretch] = 1
    return _with_forces(equations, y, smoothing)


def _with_forces(equations: Equations, y: Array, smoothing: float, damping: float = 0.0) -> Trial:
    """A trial from a path's values. Each limit's multiplier is the force that its unknown's equation lacks."""
    point = equations.point
    room = np.minimum(point.upper - point.lower, 1) * smoothing
    y[equations.controls] = np.clip(y[equations.controls], point.lower + room, point.upper - room)
    lacking = -equations.residuals(y)
    for limit, unknowns in zip(equations.limits, equations.forces, strict=True):
        if limit.places.shape[1] == 1:
            y[unknowns] = lacking[limit.places[:, 0]] * limit.coefficients[0]
    return centred(equations, y, smoothing, damping)


def _refined(path: SmoothedPath, pieces: Array, smoothing: float) -> Trial:
    """The solution on a mesh with each element cut into pieces."""
    old, point = path.trial.equations, path.point
    equations = Equations(point, cut(old.edges, pieces))
    parents = np.repeat(np.arange(len(pieces)), pieces)
    v = path.cubic(parents, (equations.edges[:-1] - old.edges[parents]) / np.diff(old.edges)[parents])
    y = np.zeros(equations.size)
    y[equations.nodes] = np.vstack([v[:, point.z], path.trial.y[old.nodes[-1]]])
    y[equations.held], y[equations.stretch] = v[:, point.z.stop :], path.trial.y[old.stretch[-1]]
    # Of a state constraint's multiplier, the density is shared out among the new nodes, and an atom stays put.
    places = point.state_constraints - point.z.stop
    before = path.trial.y[old.held[:, places]]
    density = np.minimum(before, np.vstack([before[:1], before[:-1]]))[parents]
    shared = np.diff(equations.edges)[:, None] / 2 * density
    shared[:-1] += shared[1:]
    kept = np.cumsum(pieces) - 1
    atoms = before * old.spans[:, None] - np.diff(old.edges)[:, None] / 2 * density[kept]
    atoms[:-1] -= (np.diff(old.edges)[:, None] / 2 * density[kept])[1:]
    shared[kept] += atoms
    y[equations.held[:, places]] = shared / equations.spans[:, None]
    return solve(_with_forces(equations, y, smoothing, path.trial.damping), _accuracy(smoothing))


def _accuracy(smoothing: float) -> float:
    return max(smoothing, SHOOTING_RESIDUAL / 100)


def _lowered(trial: Trial) -> Trial:
    smoothing = trial.smoothing / FALL
    return solve(replace(trial, smoothing=smoothing), _accuracy(smoothing))


def _to_the_limit(trial: Trial) -> SmoothedPath:
    while True:
        path = SmoothedPath(trial)
        # There is no use in a mesh much more exact than the smoothing.
        excess = path.errors / max(PATH_ERROR, np.sqrt(trial.smoothing) / 10)
        pieces = np.clip(np.ceil(np.sqrt(excess)), 1, MAX_PIECES).astype(int)
        coarse = excess.max() > 2 and _affordable(path.point, 2 * pieces.sum())
        if coarse:
            trial = _refined(path, pieces, trial.smoothing)
        if trial.smoothing > 2 * LAST_SMOOTHING:
            trial = _lowered(trial)
        elif not coarse:
            return path


def _extrapolated(coarse: SmoothedPath) -> SmoothedPath:
    """The path on a mesh twice as fine, with the objective's error of order h² taken out (Richardson)."""
    trial = _refined(coarse, np.full(len(coarse.errors), 2), coarse.trial.smoothing)
    while trial.smoothing > 2 * LAST_SMOOTHING:
        trial = _lowered(trial)
    fine = SmoothedPath(trial)
    fine.objective += (fine.objective - coarse.objective) / 3
    return fine
