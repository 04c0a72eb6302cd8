"""The one measure of what is wrong with an imposed order of arcs.

Every bound and constraint has a slack s and a multiplier μ, and the optimum has s ≥ 0, μ ≥ 0 and one of them zero.
An arc imposes s = 0 or μ = 0 and leaves the other's sign to chance, so the measure is how far that one is below zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import FREE, MAX, MIN, Mode, Phase, holders, repainted, runs, tidied
from ..checks.tolerances import ON_BOUND, VIOLATION, WRONG_SIGN
from ..paths import Sample, after
from .polynomial_path import PolynomialPath

PROBES = 24
PROBE_SHARES = (1 - np.cos(np.pi * np.arange(PROBES + 1) / PROBES)) / 2
"""They cut an element into the cells that are looked at, and crowd to its ends, where a missing short arc would be."""
UNRESOLVED = 3
"""On a mesh that is still too coarse, the paths' error may be this many times its estimate."""
NOISE = 10
"""A multiplier's error is up to this many times the paths' error. What hides in that is left for shooting to find."""


@dataclass(frozen=True, eq=False)
class _Inequality:
    """`imposed` says on which elements s = 0. The slack is given at the collocation points too. All is scaled."""

    imposed: Array
    slack: Array
    slack_at_nodes: Array
    multiplier: Array
    noise: float
    """The multiplier's error, in units of the paths' error."""
    impose: Callable[[Mode], Mode]
    release: Callable[[Mode], Mode]


@dataclass(frozen=True)
class Fault:
    """A stretch of time on which an inequality should be imposed or released."""

    start: float
    end: float
    change: Callable[[Mode], Mode]


def faults(path: PolynomialPath, resolved: bool) -> list[Fault]:
    """Until the mesh has `resolved` the path, only what is far beyond its error counts."""
    mesh = path.mesh
    cells = np.append(mesh.edges[:-1, None] + mesh.lengths[:, None] * PROBE_SHARES[:-1], mesh.horizon)
    times = ((cells[:-1] + cells[1:]) / 2).reshape(-1, PROBES)
    times[:, 0], times[:, -1] = after(mesh.edges[:-1]), mesh.edges[1:]
    at, rough = path.sample(times.ravel()), np.repeat(path.roughness, PROBES)
    error = np.maximum(0 if resolved else UNRESOLVED * rough, rough.max())
    # Beside a corner that is still on the move, the controls overshoot on purpose.
    judged = np.ones(mesh.size, bool)
    judged[[edge - side for edge in mesh.corners for side in (0, 1) if not resolved]] = False
    crossed, pulling = [], []
    for limit in _inequalities(path, at):
        imposed, idle = (np.repeat(judged & side, PROBES) for side in (limit.imposed, ~limit.imposed))
        pressed = _pressed(path, at, limit) & (limit.slack < np.maximum(10 * rough, ON_BOUND))
        beyond = idle & (pressed | (resolved & (limit.slack < -VIOLATION / 2)))
        crossed += [Fault(*times, limit.impose) for times in _stretches(path, cells, beyond, beyond)]
        negative = imposed & (limit.multiplier < -WRONG_SIGN / 100)
        clearly = limit.multiplier < -np.maximum(limit.noise * error, WRONG_SIGN / 10)
        pulling += [Fault(*times, limit.release) for times in _stretches(path, cells, negative, clearly)]
    # Multipliers mean little until the right inequalities bind.
    return crossed or pulling


def mended(path: PolynomialPath, found: list[Fault]) -> list[Phase]:
    phases = path.phases
    for fault in found:
        phases = repainted(phases, fault.start, fault.end, fault.change)
    return tidied(path.numeric, phases)


def _inequalities(path: PolynomialPath, at: Sample) -> Iterator[_Inequality]:
    numeric, scales, modes = path.numeric, path.scales, path.mesh.modes or ()
    switching = numeric.sense * at.switching(numeric) / path.sizes.switching_at(at)
    limits, limits_at_nodes = numeric.limits(at.t), numeric.limits(path.mesh.times)
    switching[limits[0] == limits[1]] = 0
    unbounded = {mode: {c for k, c in holders(numeric, mode).items() if numeric.equalities[k]} for mode in set(modes)}
    for c in range(numeric.m):
        if c not in numeric.steps and numeric.lower[c] < numeric.upper[c]:
            # Neither of two bounds that meet can press, nor those that the mesh leaves off.
            unpressed = (limits_at_nodes[0][c] == limits_at_nodes[1][c]) | [[c in unbounded[mode]] for mode in modes]
            for j, (side, sign) in enumerate(((MIN, -1), (MAX, 1))):
                imposed = np.array([mode.controls[c] == side for mode in modes])
                slack = sign * (limits[j][c] - at.u[c]) / scales.controls[c]
                at_nodes = np.where(unpressed, np.inf, sign * (limits_at_nodes[j][c] - path.u[c]) / scales.controls[c])
                impose, release = (partial(Mode.with_control, c=c, status=status) for status in (side, FREE))
                yield _Inequality(imposed, slack, at_nodes, sign * switching[c], NOISE, impose, release)
    slacks, slacks_at_nodes = (numeric.running(where.t, where.x, where.u)[2] for where in (at, path.nodes))
    for k in np.flatnonzero(~numeric.equalities).tolist():
        size = scales.slacks[k]
        imposed = np.array([k in mode.binding for mode in modes])
        held = np.array([mode.can_hold(numeric, k) for mode in modes])
        at_nodes = np.where(held[:, None], slacks_at_nodes[k] / size, np.inf)
        multiplier = (
            numeric.sense * at.multipliers[k] / np.maximum(path.sizes.multipliers[k], np.abs(at.multipliers[k]))
        )
        impose, release = (partial(Mode.with_binding, k=k, binds=binds) for binds in (True, False))
        noise = NOISE**2 if numeric.pure[k] else NOISE  # A state constraint's multiplier is the costates' derivative.
        yield _Inequality(imposed, slacks[k] / size, at_nodes, multiplier, noise, impose, release)


def _pressed(path: PolynomialPath, at: Sample, limit: _Inequality) -> Array:
    """Where the NLP's inequality holds the solution back at two collocation points running."""
    nodes = ((limit.slack_at_nodes < ON_BOUND) & ~limit.imposed[:, None]).ravel()
    nodes &= np.append(nodes[1:], False) | np.append(False, nodes[:-1])
    times = path.mesh.times.ravel()
    pressed: Array = nodes[np.searchsorted((times[1:] + times[:-1]) / 2, at.t)]
    return pressed


def _stretches(path: PolynomialPath, cells: Array, wrong: Array, clearly: Array) -> Iterator[tuple[float, float]]:
    """Runs of wrong cells that are somewhere clearly so.

    One that is no further from a junction than it is long is taken to reach it: that junction is misplaced.
    """
    if (wrong & clearly).any():
        junctions = np.union1d([phase.start for phase in path.phases] + [path.horizon], path.numeric.breaks)
        for is_wrong, start, end in runs(wrong):
            if is_wrong and clearly[start:end].any():
                first, last = float(cells[start]), float(cells[end])
                before, following = junctions[junctions <= first][-1], junctions[junctions >= last][0]
                reach = last - first
                yield before if first - before <= reach else first, following if following - last <= reach else last
