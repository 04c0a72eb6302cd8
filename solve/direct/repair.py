"""Find what is wrong with an imposed order of arcs, from the solution that it gave, and mend it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...models.numeric import Array
from ...models.structure import FREE, MAX, MIN, Mode, Phase, changed_controls, holders, repainted, tidied
from ..tolerances import ON_BOUND, VIOLATION, WRONG_SIGN
from .collocated import Collocated
from .reading import runs

PROBES = 16
"""Points looked at in each element."""


@dataclass(frozen=True)
class Fault:
    """A stretch of time in the wrong mode. Where the right one cannot be told from here, `change` is None."""

    start: float
    end: float
    change: Callable[[Mode], Mode] | None


def corner_times(path: Collocated) -> dict[int, float]:
    """Where each corner belongs: one Newton step to where the controls on its two sides meet.

    The objective cannot place a corner, for it is flat to third order there. The gap between the controls is linear.
    """
    mesh, times = path.mesh, {}
    assert mesh.modes
    order = np.arange(mesh.degree + 1)
    for edge in mesh.corners:
        changed = changed_controls(path.numeric, mesh.modes[edge - 1], mesh.modes[edge])
        left, right = (path.control_series(e)[changed] / path.scales.controls[changed, None] for e in (edge - 1, edge))
        before, following = mesh.lengths[edge - 1 : edge + 1]
        signs, slopes = (-1.0) ** order, order * (order + 1)
        gap = left.sum(axis=1) - right @ signs
        slope = left @ slopes / before + right @ (signs * slopes) / following
        step = -float(gap @ slope) / max(float(slope @ slope), 1e-300) if np.abs(gap).max(initial=0) > 1e-11 else 0.0
        times[edge] = float(mesh.edges[edge] + np.clip(step, -2 * before, 2 * following))
    return times


def faults(path: Collocated, resolved: bool) -> list[Fault]:
    """Bounds and constraints that are met or crossed off their arcs, and multipliers of the wrong sign on them.

    Until the mesh has `resolved` the path, only what is far beyond its error counts.
    """
    mesh, numeric, scales = path.mesh, path.numeric, path.scales
    assert mesh.modes
    cells = np.append(mesh.edges[:-1, None] + mesh.lengths[:, None] * np.arange(PROBES) / PROBES, mesh.horizon)
    at = path.sample((cells[:-1] + cells[1:]) / 2)
    rough = np.repeat(path.roughness, PROBES)
    noise = rough * (1 if resolved else 30)
    unsure = np.zeros(mesh.size, bool)
    unsure[[edge - side for edge in mesh.corners for side in (0, 1) if not resolved]] = True
    found: list[Fault] = []

    def add(wrong: Array, change: Callable[[float, float], Callable[[Mode], Mode] | None]) -> None:
        for start, end in _stretches(path, cells, wrong & ~np.repeat(unsure, PROBES)):
            found.append(Fault(start, end, change(start, end)))

    def pressed(slack_at_nodes: Array, slack: Array) -> Array:
        """Where an inequality holds the solution back: at two points running, or crossed between points."""
        nodes = slack_at_nodes.ravel() < ON_BOUND
        nodes &= np.append(nodes[1:], False) | np.append(False, nodes[:-1])
        nearest = np.searchsorted((mesh.times.ravel()[1:] + mesh.times.ravel()[:-1]) / 2, at.t)
        wrong: Array = (nodes[nearest] & (slack < np.maximum(10 * rough, ON_BOUND))) | (
            resolved & (slack < -VIOLATION / 2)
        )
        return wrong

    switching = numeric.sense * at.switching(numeric) / path.sizes.switching_at(at)
    for c in set(range(numeric.m)) - numeric.steps.keys():
        status = np.repeat([mode.controls[c] for mode in mesh.modes], PROBES)
        for side, sign, bound in ((MIN, -1, numeric.lower[c]), (MAX, 1, numeric.upper[c])):
            room = [sign * (bound - u[c]) / scales.controls[c] for u in (path.u, at.u)]
            add(
                (status == FREE) & pressed(*room),
                lambda *_, c=c, side=side: partial(Mode.with_control, c=c, status=side),
            )  # type: ignore[misc]
            if numeric.lower[c] < numeric.upper[c]:
                add(_deep((status == side) * -sign * switching[c], noise), partial(_released, path, c, None))
    slacks = [numeric.running(s.t, s.x, s.u)[2] for s in (path.nodes, at)]
    for k in range(numeric.k):
        binds = np.repeat([k in mode.binding for mode in mesh.modes], PROBES)
        add(~binds & pressed(*(s[k] / scales.slacks[k] for s in slacks)), partial(_bound_by, path, k))
        push = -numeric.sense * at.multipliers[k] / np.maximum(path.sizes.multipliers[k], np.abs(at.multipliers[k]))
        for c in numeric.levers[k]:
            mine = np.repeat([holders(numeric, mode).get(k) == c for mode in mesh.modes], PROBES)
            add(_deep(mine * push, noise * (100 if numeric.pure[k] else 1)), partial(_released, path, c, k))
    return found


def _deep(wrongness: Array, noise: Array) -> Array:
    """The whole of each run of wrong signs that somewhere goes beyond the noise."""
    wrong, beyond = wrongness > WRONG_SIGN / 100, wrongness > np.maximum(noise, WRONG_SIGN / 10)
    result = np.zeros(len(wrong), bool)
    if beyond.any():
        for is_wrong, start, end in runs(wrong):
            result[start:end] = is_wrong and beyond[start:end].any()
    return result


def _stretches(path: Collocated, cells: Array, wrong: Array) -> Iterator[tuple[float, float]]:
    """Runs of wrong cells. One that comes within a few cells of a junction is taken to reach it."""
    if not wrong.any():
        return
    junctions = np.searchsorted(cells, [phase.start for phase in path.phases] + [path.horizon])
    for is_wrong, start, end in runs(wrong):
        if is_wrong:
            before, following = junctions[junctions <= start][-1], junctions[junctions >= end][0]
            yield (
                float(cells[before if start - before <= 2 else start]),
                float(cells[following if following - end <= 2 else end]),
            )


def _released(path: Collocated, c: int, k: int | None, start: float, end: float) -> Callable[[Mode], Mode] | None:
    """Take control c off its bound, or off condition k. A linear control then does as it does next door."""
    numeric = path.numeric
    if not numeric.linear[c]:
        return (
            partial(Mode.with_control, c=c, status=FREE) if k is None else partial(Mode.with_binding, k=k, binds=False)
        )
    here = next(phase.mode for phase in path.phases if phase.end > start)
    for phase in path.phases:
        if (phase.end == start or phase.start == end) and c in changed_controls(numeric, here, phase.mode):
            own = {j for j, levers in enumerate(numeric.levers) if c in levers}
            return lambda mode: Mode(
                mode.with_control(c, phase.mode.controls[c]).controls, (mode.binding - own) | (phase.mode.binding & own)
            )  # noqa: B023
    return None


def _bound_by(path: Collocated, k: int, start: float, end: float) -> Callable[[Mode], Mode] | None:
    """Make condition k bind, taking a control from its bound or from another condition if none is free."""
    numeric = path.numeric

    def change(mode: Mode) -> Mode:
        mode = mode.with_binding(k, True)
        if len(holders(numeric, mode)) == len(mode.binding):
            return mode
        c = numeric.levers[k][0]
        rivals = {j for j in mode.binding if j != k and c in numeric.levers[j]}
        return Mode(mode.with_control(c, FREE).controls, mode.binding - rivals)

    return change if numeric.levers[k] else None


def mended(path: Collocated, found: list[Fault]) -> list[Phase]:
    phases = path.phases
    for fault in found:
        assert fault.change
        phases = repainted(phases, fault.start, fault.end, fault.change)
    return tidied(path.numeric, phases)
