"""From a seed to the limit: lower ε step by step, refining the mesh as the path sharpens."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....models.problem.edges import cut, with_fixed_times
from ....models.problem.numeric import Array
from ... import clock
from ...checks.tolerances import STATE_GAP
from ...paths import Path
from .equations import Equations
from .newton import Stalled, Trial, centred, solve
from .path import SmoothedPath
from .pointwise import Pointwise

FIRST_SMOOTHINGS = (1e-7, 1e-4, 1e-2)
"""Tried in turn. Too little leaves Newton's method no room, and too much can lead away from the seed's optimum."""
REFINING_WORK = 20_000
"""Newton steps times elements, after which a finer mesh is given up, unless that is fewer than `FEWEST_STEPS`."""
FEWEST_STEPS = 20
LAST_SMOOTHING = 1e-10
FALL = 10.0
"""The factor between one ε and the next."""
FALLS_BACK = 3
FIRST_ELEMENTS = 60
PATH_ERROR = STATE_GAP / 2
MAX_PIECES = 4
"""The most elements that one element becomes in one refinement."""
MAX_ENTRIES = 1e7
"""The mesh stops growing when the Jacobian has this many entries, or at `MAX_ELEMENTS`."""
MAX_ELEMENTS = 8000


def follow(seed: Path, rough: bool) -> SmoothedPath | None:
    """The solution of Pontryagin's conditions that the seed leads to, if it can be reached.

    A `rough` seed is far from it, and skips the least smoothing.
    """
    clock.stage("following the smoothed conditions")
    try:
        point = Pointwise(seed)
    except RecursionError:  # SymPy, on deeply nested formulas
        return None
    edges = _first_edges(seed)
    for smoothing in FIRST_SMOOTHINGS[int(rough) :] if _affordable(point, len(edges)) else ():
        with suppress(Stalled):
            first = solve(_from_seed(Equations(point, edges), smoothing))
            return _to_the_limit(first)
    return None


def _first_edges(seed: Path) -> Array:
    """The seed's own edges know where its path is quick, so they are only cut finer."""
    fewest = 2 if len(seed.edges) < 2 * FIRST_ELEMENTS else 1
    pieces = np.maximum(np.ceil(FIRST_ELEMENTS * np.diff(seed.edges) / seed.horizon), fewest)
    return with_fixed_times(cut(seed.edges, pieces), seed.numeric)[0]


def _affordable(point: Pointwise, elements: float) -> bool:
    return elements <= MAX_ELEMENTS and elements * point.entries <= MAX_ENTRIES


def _from_seed(equations: Equations, smoothing: float) -> Trial:
    point, y = equations.point, np.zeros(equations.size)
    y[equations.nodes] = point.scaled(point.seed, equations.edges)[:, point.z]
    y[equations.held] = point.scaled(point.seed, equations.middles)[:, point.z.stop :]
    y[equations.stretch] = 1
    equations.ends.fit(y, equations.residuals(y))
    return _with_forces(equations, y, smoothing)


def _with_forces(equations: Equations, y: Array, smoothing: float) -> Trial:
    """A trial from a path's values. Each limit's multiplier is the force that its unknown's equation lacks."""
    lower, upper = equations.point.limits(equations.middles)
    room = np.minimum(upper - lower, 1) * smoothing
    y[equations.controls] = np.clip(y[equations.controls], lower + room, upper - room)
    lacking = -equations.residuals(y)
    for limit, unknowns in zip(equations.limits, equations.forces, strict=True):
        if limit.places.shape[1] == 1:
            y[unknowns] = lacking[limit.places[:, 0]] * limit.coefficients[0]
    return centred(equations, y, smoothing)


def _refined(path: SmoothedPath, pieces: Array, back: int = 0) -> Trial | None:
    """The solution on a mesh with each element cut into pieces, if it is near this one.

    It is reached from an ε that is `back` falls earlier. That gives room to a new element on the wrong side of a limit.
    """
    old, point = path.trial.equations, path.point
    equations = Equations(point, cut(old.edges, pieces))
    parents = np.repeat(np.arange(len(pieces)), pieces)
    v = path.cubic(parents, (equations.edges[:-1] - old.edges[parents]) / np.diff(old.edges)[parents])
    y = np.zeros(equations.size)
    y[equations.nodes] = np.vstack([v[:, point.z], path.trial.y[old.nodes[-1]]])
    y[equations.held], y[equations.stretch] = v[:, point.z.stop :], path.trial.y[old.stretch[-1]]
    y[equations.ends.forces] = path.trial.y[old.ends.forces]
    places = point.state_constraints - point.z.stop
    y[equations.held[:, places]] = _shared_out(path.trial.y[old.held[:, places]], old, equations, pieces)
    with suppress(Stalled):
        steps = max(REFINING_WORK // len(parents), FEWEST_STEPS)
        trial = solve(_with_forces(equations, y, path.trial.smoothing * FALL**back), steps)
        for _ in range(back):
            trial = solve(replace(trial, smoothing=trial.smoothing / FALL), steps)
        return trial
    return None


def _shared_out(multipliers: Array, old: Equations, new: Equations, pieces: Array) -> Array:
    """State constraints' multipliers on a finer mesh. A density is shared among the new nodes; an atom stays put."""

    def at_nodes(equations: Equations, densities: Array) -> Array:
        halves = np.diff(equations.edges)[:, None] / 2 * densities
        totals: Array = halves + np.pad(halves[1:], ((0, 1), (0, 0)))
        return totals

    densities = np.minimum(multipliers, np.vstack([multipliers[:1], multipliers[:-1]]))
    totals = at_nodes(new, np.repeat(densities, pieces, axis=0))
    totals[np.cumsum(pieces) - 1] += multipliers * old.spans[:, None] - at_nodes(old, densities)
    shared: Array = totals / new.spans[:, None]
    return shared


def _to_the_limit(trial: Trial) -> SmoothedPath:
    """A finer mesh on which Newton's method stalls, at once or later, is given up for the one before.

    The comparison says whether the last will do. Starting again with more smoothing could lead to another optimum.
    """
    refining = True
    coarser: list[Trial] = []
    while True:
        path = SmoothedPath(trial)
        # There is no use in a mesh much more exact than the smoothing.
        excess = path.errors / max(PATH_ERROR, np.sqrt(trial.smoothing) / 10)
        pieces = np.clip(np.ceil(np.sqrt(excess)), 1, MAX_PIECES).astype(int)
        coarse = refining and excess.max() > 2 and _affordable(path.point, 2 * pieces.sum())
        if coarse:
            finer = _refined(path, pieces)
            coarser += [trial] if finer else []
            trial, refining = finer or trial, bool(finer)
        if trial.smoothing > 2 * LAST_SMOOTHING:
            try:
                trial = solve(replace(trial, smoothing=trial.smoothing / FALL))
            except Stalled:
                if not coarser:
                    raise
                trial, refining = coarser.pop(), False
        elif not coarse:
            return _extrapolated(path) if refining else path


def _extrapolated(coarse: SmoothedPath) -> SmoothedPath:
    """The path on a mesh twice as fine, with the objective's error of order h² taken out (Richardson)."""
    halves = np.full(len(coarse.errors), 2)
    halved = _refined(coarse, halves) or _refined(coarse, halves, FALLS_BACK)
    if not halved:
        return coarse
    fine = SmoothedPath(halved)
    fine.objective += (fine.objective - coarse.objective) / 3
    return fine
