"""Find what is wrong with an imposed order of arcs, from the solution that it gave, and mend it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import (
    FREE,
    MAX,
    MIN,
    Mode,
    Phase,
    changed_controls,
    holders,
    repainted,
    runs,
    singular_controls,
    tidied,
)
from ..checks.tolerances import ON_BOUND, VIOLATION, WRONG_SIGN
from ..paths import after
from .polynomial_path import PolynomialPath

PROBES = 24
"""Points looked at in each element. They crowd towards its ends, where a missing short arc would be."""
NEARBY = 3
BRIEF = 1e-4
_CELL_STARTS = (1 - np.cos(np.pi * np.arange(PROBES) / PROBES)) / 2


@dataclass(frozen=True)
class Fault:
    """A stretch of time in the wrong mode. Where the right one cannot be told from here, `change` is None."""

    start: float
    end: float
    change: Callable[[Mode], Mode] | None
    by_sign: bool = False


def faults(path: PolynomialPath, resolved: bool, leniency: float) -> list[Fault]:
    """Bounds and constraints that are met or crossed off their arcs, and multipliers of the wrong sign on them.

    Until the mesh has `resolved` the path, only what is far beyond its error counts. A wrong sign must be
    `leniency` times that error.
    """
    probes = _Probes(path, resolved, leniency)
    continuous = [c for c in range(path.numeric.m) if c not in path.numeric.steps]
    found = [fault for c in continuous for fault in probes.of_control(c)]
    found += [fault for k in range(path.numeric.k) for fault in probes.of_condition(k)]
    if resolved and leniency == 1:
        found += [fault for c in continuous for fault in probes.idle_arcs(c)]
    # Multipliers mean little until the right inequalities bind.
    return [fault for fault in found if not fault.by_sign] or found


class _Probes:
    """A solution at close times, each standing for a cell. Every element's first and last are at its very ends."""

    def __init__(self, path: PolynomialPath, resolved: bool, leniency: float) -> None:
        self.path, self.resolved, mesh, numeric = path, resolved, path.mesh, path.numeric
        self.modes = mesh.modes or ()
        self.cells = np.append(mesh.edges[:-1, None] + mesh.lengths[:, None] * _CELL_STARTS, mesh.horizon)
        times = ((self.cells[:-1] + self.cells[1:]) / 2).reshape(-1, PROBES)
        times[:, 0], times[:, -1] = after(mesh.edges[:-1]), mesh.edges[1:]
        self.at = at = path.sample(times.ravel())
        self.rough = np.repeat(path.roughness, PROBES)
        self.noise = leniency * np.maximum((0 if resolved else 30) * self.rough, path.roughness.max())
        self.switching = numeric.sense * at.switching(numeric) / path.sizes.switching_at(at)
        self.slacks = [numeric.running(s.t, s.x, s.u)[2] for s in (path.nodes, at)]
        self.trusted = np.ones(mesh.size, bool)
        for element in (edge - side for edge in mesh.corners for side in (0, 1) if not resolved):
            self.trusted[element] = any(numeric.pure[k] for k in self.modes[element].binding)

    def of_control(self, c: int) -> Iterator[Fault]:
        path, numeric = self.path, self.path.numeric
        status = np.array([mode.controls[c] for mode in self.modes])
        for side, sign, bound in ((MIN, -1, numeric.lower[c]), (MAX, 1, numeric.upper[c])):
            at_nodes, room = (sign * (bound - u[c]) / path.scales.controls[c] for u in (path.u, self.at.u))
            for start, end in self._stretches(status == FREE, self._pressed(status == FREE, at_nodes, room)):
                yield Fault(*self._joined_up(c, side, start, end), partial(Mode.with_control, c=c, status=side))
            if numeric.lower[c] < numeric.upper[c] and side in status:
                wrong = _deep(np.repeat(status == side, PROBES) * -sign * self.switching[c], self.noise)
                for start, end in self._stretches(status == side, wrong):
                    yield Fault(start, end, _released(path, c, None, start, end), by_sign=True)

    def _joined_up(self, c: int, side: str, start: float, end: float) -> tuple[float, float]:
        """A linear control that hits a bound within `NEARBY` elements of an arc on it has its junction misplaced."""
        edges = self.path.edges
        for phase in self.path.phases:
            if phase.mode.controls[c] == side and self.path.numeric.linear[c]:
                first, last = np.searchsorted(edges, [phase.start, phase.end]).tolist()
                if phase.end <= start <= edges[min(last + NEARBY, len(edges) - 1)]:
                    start = phase.end
                if edges[max(first - NEARBY, 0)] <= end <= phase.start:
                    end = phase.start
        return start, end

    def idle_arcs(self, c: int) -> Iterator[Fault]:
        """Spells on a bound with σ all but zero, which the objective is too flat to tell from a singular arc.

        Between two bound arcs, try a singular arc instead. Beside a singular one, only a very brief spell is suspect.
        """
        phases = self.path.phases
        singular = [c in singular_controls(self.path.numeric, phase.mode) for phase in phases]
        for k, phase in enumerate(phases[1:-1], 1):
            around = [other.mode.controls[c] for other in phases[k - 1 : k + 2]]
            beside = max(phases[j].length * singular[j] for j in (k - 1, k + 1))
            needle = around in ([MIN, MAX, MIN], [MAX, MIN, MAX])
            if needle or (around[1] != FREE and phase.length < BRIEF * beside):
                on_it = (self.at.t > phase.start) & (self.at.t <= phase.end)
                if np.abs(self.switching[c, on_it]).max() < (WRONG_SIGN if needle else ON_BOUND):
                    yield Fault(phase.start, phase.end, partial(Mode.with_control, c=c, status=FREE), by_sign=True)

    def of_condition(self, k: int) -> Iterator[Fault]:
        path, numeric = self.path, self.path.numeric
        idle = np.array([k not in mode.binding for mode in self.modes])
        at_nodes, slack = (slacks[k] / path.scales.slacks[k] for slacks in self.slacks)
        imposed = idle & np.array([mode.can_hold(numeric, k) for mode in self.modes])
        for start, end in self._stretches(idle, self._pressed(imposed, at_nodes, slack)):
            yield Fault(start, end, _bound_by(numeric, k))
        multiplier = self.at.multipliers[k]
        pull = -numeric.sense * multiplier / np.maximum(path.sizes.multipliers[k], np.abs(multiplier))
        held_by = {mode: holders(numeric, mode).get(k) for mode in set(self.modes)}
        for c in {c for c in held_by.values() if c is not None}:
            mine = np.array([held_by[mode] == c for mode in self.modes])
            # A multiplier is of lower degree than the costates, and a state constraint's is their derivative.
            wrong = _deep(np.repeat(mine, PROBES) * pull, self.noise * (100 if numeric.pure[k] else 10))
            for start, end in self._stretches(mine, wrong):
                yield Fault(start, end, _released(path, c, k, start, end), by_sign=True)

    def _pressed(self, elements: Array, at_nodes: Array, slack: Array) -> Array:
        """Where an inequality holds the solution back at two points running, or is crossed between points."""
        nodes = ((at_nodes < ON_BOUND) & elements[:, None]).ravel()
        nodes &= np.append(nodes[1:], False) | np.append(False, nodes[:-1])
        times = self.path.mesh.times.ravel()
        held = nodes[np.searchsorted((times[1:] + times[:-1]) / 2, self.at.t)]
        wrong: Array = held & (slack < np.maximum(10 * self.rough, ON_BOUND))
        return wrong | (self.resolved & (slack < -VIOLATION / 2))

    def _stretches(self, elements: Array, wrong: Array) -> Iterator[tuple[float, float]]:
        """Runs of wrong cells in some elements. One that comes within two cells of a junction is taken to reach it."""
        wrong = wrong & np.repeat(elements & self.trusted, PROBES)
        if wrong.any():
            junctions = np.searchsorted(self.cells, [phase.start for phase in self.path.phases] + [self.path.horizon])
            for is_wrong, start, end in runs(wrong):
                before, following = junctions[junctions <= start][-1], junctions[junctions >= end][0]
                if is_wrong:
                    ends = [before if start - before <= 2 else start, following if following - end <= 2 else end]
                    yield float(self.cells[ends[0]]), float(self.cells[ends[1]])


def _deep(wrongness: Array, noise: Array) -> Array:
    """The whole of each run of wrong signs that somewhere goes beyond the noise."""
    wrong, beyond = wrongness > WRONG_SIGN / 100, wrongness > np.maximum(noise, WRONG_SIGN / 10)
    result = np.zeros(len(wrong), bool)
    if beyond.any():
        for is_wrong, start, end in runs(wrong):
            result[start:end] = is_wrong and beyond[start:end].any()
    return result


def _released(path: PolynomialPath, c: int, k: int | None, start: float, end: float) -> Callable[[Mode], Mode] | None:
    """Take control c off its bound, or off condition k. A linear control then mostly does as it does next door."""
    numeric = path.numeric
    own = frozenset(j for j, levers in enumerate(numeric.levers) if c in levers)

    def law(status: str, binding: frozenset[int]) -> Callable[[Mode], Mode]:
        return lambda mode: Mode(mode.with_control(c, status).controls, (mode.binding - own) | (binding & own))

    if not numeric.linear[c]:
        return (
            partial(Mode.with_control, c=c, status=FREE) if k is None else partial(Mode.with_binding, k=k, binds=False)
        )
    for before, following in pairwise(path.phases):
        changed, modes = changed_controls(numeric, before.mode, following.mode), (before.mode, following.mode)
        if before.end in (start, end) and c in changed:
            extremes = not any(
                c in singular_controls(numeric, mode) or any(numeric.pure[j] for j in mode.binding & own)
                for mode in modes
            )
            if changed == [c] and extremes and path.jumps(before, following):
                # The switch is where it should be, and σ crosses zero the wrong way: a singular arc lies between.
                return law(FREE, frozenset())
            neighbour = modes[before.end == end]
            return law(neighbour.controls[c], neighbour.binding)
    return None


def _bound_by(numeric: Numeric, k: int) -> Callable[[Mode], Mode] | None:
    """Make condition k bind, taking a control from its bound or from another condition if none is free."""

    def change(mode: Mode) -> Mode:
        mode = mode.with_binding(k, True)
        if len(holders(numeric, mode)) == len(mode.binding):
            return mode
        c = numeric.levers[k][0]
        rivals = {j for j in mode.binding if j != k and c in numeric.levers[j]}
        return Mode(mode.with_control(c, FREE).controls, mode.binding - rivals)

    return change if numeric.levers[k] else None


def mended(path: PolynomialPath, found: list[Fault]) -> list[Phase]:
    phases = path.phases
    for fault in found:
        assert fault.change
        phases = repainted(phases, fault.start, fault.end, fault.change)
    return tidied(path.numeric, phases)
