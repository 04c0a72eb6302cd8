"""Multiple shooting: join up short segments and meet the junction conditions, by Newton's method.

Each segment is one Runge-Kutta step of order 8, so no error grows however long the horizon is.
"""

from dataclasses import replace

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from ..checks.tolerances import SHOOTING_RESIDUAL
from ..paths import Path
from .linearised import Linearised
from .shot import Shot

CONVERGED = 1e-11
NEARLY = 1e-4
"""With residuals below this, Newton's method is close to a solution of the segments as they stand."""
BRISK = 0.2
"""So long as each step leaves less than this share of the residuals, a sparse stand-in's factors are used again."""
MAX_ITERATIONS = 30
MAX_REFINEMENTS = 10
MAX_UNKNOWNS = 1_000_000
MAX_ENTRIES = 2e7
"""Of the segments' true Jacobians together."""
MAX_DENSE_UNKNOWNS = 200_000


def shoot(shot: Shot, step_tolerance: float, seed: Path | None = None) -> Shot:
    """Solve, cutting up segments until each step's error is within tolerance. The result has its `residual`."""
    current = Linearised(shot)
    for attempt in range(MAX_REFINEMENTS):
        if not seed or attempt > 1 or current.errors.max() <= step_tolerance:
            current, seed = _newton(_with_forces(current) if seed else current), None
            if current.errors.max() <= step_tolerance or current.residual > 10 * NEARLY:
                break
        excess = 3 * current.errors / step_tolerance
        pieces = np.where(excess > 1, np.ceil(1.2 * excess ** (1 / 8)), 1).clip(1, 8).astype(int)
        if pieces.sum() * shot.system.size > (MAX_DENSE_UNKNOWNS if current.exact else MAX_UNKNOWNS):
            break
        current = Linearised(_refined(current.shot, pieces, seed), current.exact)
    shot, system = current.shot, shot.system
    terminal = system.terminal(shot.t[-1], shot.z[:, -1])[0]
    objective = current.payoff + float(np.exp(-system.numeric.discount * shot.t[-1]) * terminal)
    objective += system.upfront(shot.z[:, 0])
    return replace(shot, w=current.w, residual=max(current.residual, float(current.errors.max())), objective=objective)


def _with_forces(current: Linearised) -> Linearised:
    """Fit what a seed does not have. Where multipliers are not unique, this picks those that go with its costates."""
    shot = current.shot
    if not (shot.system.stepped or any(map(len, shot.multipliers))) or not np.isfinite(current.residual):
        return current
    return Linearised(current.moved(current.newton_step(forces_only=True)), current.exact)


def _newton(current: Linearised) -> Linearised:
    """Damped Gauss-Newton steps until the residual is small enough or stops falling.

    Where that happens too soon with the segments' sparse stand-in, their true Jacobian is tried if it is affordable.
    """
    for _ in range(MAX_ITERATIONS):
        clock.check()
        merit = np.linalg.norm(current.residuals)
        enough = max(CONVERGED, 0.1 * current.errors.max() if merit < NEARLY else 0)
        if current.residual <= enough or not np.isfinite(merit):
            break
        stale = current.solver
        current, falling = _damped(current, float(merit))
        if not falling and stale:
            current.solver = None
        elif not falling:
            shot = current.shot
            if current.exact or current.residual < SHOOTING_RESIDUAL / 10 or shot.z.size * len(shot.z) > MAX_ENTRIES:
                break
            current = Linearised(shot, exact=True)
    return current


def _damped(current: Linearised, merit: float) -> tuple[Linearised, bool]:
    """After the longest share of a step that lowers the residuals, if any does; and whether they fell enough."""
    step = current.newton_step()
    for share in 0.4 ** np.arange(1 if merit < NEARLY**2 else 8):
        shot = current.moved(share * step)
        if (np.diff(shot.times) > 0).all():
            trial = Linearised(shot, current.exact)
            if (lowered := np.linalg.norm(trial.residuals)) < merit:
                trial.solver = current.solver if lowered < BRISK * merit else None
                return trial, bool(lowered <= (1 - 0.05 * share) * merit)
    return current, False


def _refined(shot: Shot, pieces: Array, seed: Path | None) -> Shot:
    """The shot with each node's segment cut into pieces. New nodes come from the seed, or else by integration."""
    nodes = np.repeat(np.arange(len(pieces)), pieces)
    fraction = (np.arange(len(nodes)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) / pieces[nodes]
    share = shot.share[nodes] + fraction * (np.append(shot.share[1:], 1)[nodes] - shot.share[nodes])
    finer = replace(shot, phase=shot.phase[nodes], share=share, z=shot.z[:, nodes], w=shot.w[:, nodes])
    new = np.flatnonzero(fraction)
    if seed:
        fill(finer, seed, new)
    else:
        finer.z[:, new], finer.w[:, new] = shot.reach(nodes[new], finer.t[new])
    return finer


def fill(shot: Shot, seed: Path, nodes: Array) -> None:
    """Set some nodes from a seed."""
    system = shot.system
    inside = 1e-9 * np.diff(shot.times)[shot.phase[nodes]] * (1 - 2 * shot.share[nodes])
    at = seed.sample(shot.t[nodes] + inside)
    shot.z[: system.pulls.start, nodes] = np.concatenate([at.x, at.costates, at.u[system.stepped]])
    w = np.concatenate([at.u, at.multipliers])
    for mode, here in shot.by_mode(nodes):
        shot.w[:, nodes[here]] = system.prepared(mode, at.t[here], w[:, here])
