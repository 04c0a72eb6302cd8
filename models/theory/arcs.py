"""The order of arcs: which bounds and constraints bind when."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from ..problem.numeric import Array, Numeric

MIN, MAX, FREE = "min", "max", "free"
SMEAR = 4
"""On a mesh refined at the junctions, a junction is smeared over up to this many elements."""
TRANSIT = 0.02
"""A control that is off its bounds for less than this share of the arcs on either side is only switching."""


@dataclass(frozen=True)
class Mode:
    """Each control at its `min`, at its `max` or `free`, and the indices of the path conditions that bind.

    A stepped control is always `free` here: its bounds belong to its periods.
    """

    controls: tuple[str, ...]
    binding: frozenset[int] = frozenset()

    def with_control(self, c: int, status: str) -> "Mode":
        return replace(self, controls=(*self.controls[:c], status, *self.controls[c + 1 :]))

    def with_binding(self, k: int, binds: bool) -> "Mode":
        return replace(self, binding=self.binding | {k} if binds else self.binding - {k})

    def changed(self, old: "Mode", new: "Mode") -> "Mode":
        """This mode with the same changes as take `old` to `new`."""
        controls = tuple(
            mine if a == b else b for mine, a, b in zip(self.controls, old.controls, new.controls, strict=True)
        )
        return Mode(controls, (self.binding - (old.binding - new.binding)) | (new.binding - old.binding))

    def can_hold(self, numeric: Numeric, k: int) -> bool:
        """Whether some control is free to keep path condition k on its boundary."""
        return any(self.controls[c] == FREE for c in numeric.levers[k])


@dataclass(frozen=True)
class Phase:
    """A stretch of time in one mode."""

    mode: Mode
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start


def statuses(numeric: Numeric, c: int, t: Array, values: Array, near: float | Array) -> Array:
    """`min`, `max` or `free` for control c's value at each time; within `near` of a bound counts as on it."""
    lower, upper = numeric.limits(t)
    return np.select([values - lower[c] <= near, upper[c] - values <= near], [MIN, MAX], FREE)


def runs(labels: Any) -> Iterator[tuple[Any, int, int]]:
    """Each run of equal labels, as (label, first index, one past the last)."""
    start = 0
    for label, members in groupby(np.asarray(labels).tolist()):
        count = len(list(members))
        yield label, start, start + count
        start += count


def holders(numeric: Numeric, mode: Mode) -> dict[int, int]:
    """For each binding condition, a free control of its own that holds it. One that can get none is left out."""
    held: dict[int, int] = {}

    def assign(j: int, tried: set[int]) -> bool:
        for c in numeric.levers[j]:
            if mode.controls[c] == FREE and c not in tried:
                tried.add(c)
                if c not in held or assign(held[c], tried):
                    held[c] = j
                    return True
        return False

    for j in sorted(mode.binding, key=lambda j: (not numeric.equalities[j], j)):
        assign(j, set())
    return {j: c for c, j in held.items()}


def equality_holders(numeric: Numeric) -> dict[int, int]:
    """The control that each equality determines. It cannot be held to a simpler shape, as the others are."""
    return holders(numeric, Mode((FREE,) * numeric.m, frozenset(np.flatnonzero(numeric.equalities).tolist())))


def kind_of(numeric: Numeric, mode: Mode, c: int) -> str:
    """The name of a continuous control's arc: `min`, `max`, `constrained`, `singular` or `interior`."""
    if mode.controls[c] != FREE:
        return mode.controls[c]
    for j, (bounded, side) in numeric.bounding.items():
        if bounded == c and j in mode.binding:
            return side
    # An equality binds at all times, so it says nothing about the arcs of the controls that it leaves free.
    limits = [j for j in mode.binding if not numeric.equalities[j] and j not in numeric.bounding]
    if any(c in numeric.levers[j] for j in limits) or c in holders(numeric, mode).values():
        return "constrained"
    return "singular" if numeric.linear[c] else "interior"


def singular_controls(numeric: Numeric, mode: Mode) -> list[int]:
    """Free, continuous controls that neither ∂H/∂u = 0 nor a constraint determines."""
    taken = {*holders(numeric, mode).values(), *numeric.steps}
    return [c for c, status in enumerate(mode.controls) if status == FREE and numeric.linear[c] and c not in taken]


def changed_controls(numeric: Numeric, before: Mode, after: Mode) -> list[int]:
    """The controls whose law changes at a junction."""
    changed = {c for c in range(numeric.m) if before.controls[c] != after.controls[c]}
    for mode in (before, after):
        changed |= {c for j, c in holders(numeric, mode).items() if j in before.binding ^ after.binding}
    return sorted(changed)


def bound_side(before: Mode, after: Mode) -> int | None:
    """At a junction where controls only leave or only reach their bounds: 0 if they are on them before, 1 if after."""
    pairs = {(a == FREE, b == FREE) for a, b in zip(before.controls, after.controls, strict=True) if a != b}
    return (
        None
        if before.binding != after.binding
        else {frozenset({(False, True)}): 0, frozenset({(True, False)}): 1}.get(frozenset(pairs))
    )


def merged(phases: Iterable[Phase]) -> list[Phase]:
    """Without empty phases, and with neighbours in one mode joined."""
    result: list[Phase] = []
    for phase in phases:
        if result and result[-1].mode == phase.mode:
            result[-1] = replace(result[-1], end=phase.end)
        elif phase.end > phase.start:
            result.append(phase)
    return result


def repainted(phases: Sequence[Phase], start: float, end: float, change: Callable[[Mode], Mode]) -> list[Phase]:
    """The phases with `change` applied to their modes between two times."""
    pieces = []
    for phase in phases:
        a, b = (min(max(float(time), phase.start), phase.end) for time in (start, end))
        pieces += [Phase(phase.mode, phase.start, a), Phase(change(phase.mode), a, b), Phase(phase.mode, b, phase.end)]
    return merged(piece for piece in pieces if piece.length > 0)


def tidied(numeric: Numeric, phases: Iterable[Phase]) -> list[Phase]:
    """The phases with every equality binding, and without any binding condition that no control is free to hold."""
    if numeric.breaks.size or numeric.equalities.any():
        phases = [_possible(numeric, piece) for phase in phases for piece in _between_breaks(numeric, phase)]
    return merged(replace(p, mode=replace(p.mode, binding=frozenset(holders(numeric, p.mode)))) for p in phases)


def _between_breaks(numeric: Numeric, phase: Phase) -> list[Phase]:
    inside = numeric.breaks[(phase.start < numeric.breaks) & (numeric.breaks < phase.end)]
    return [Phase(phase.mode, a, b) for a, b in pairwise([phase.start, *inside.tolist(), phase.end])]


def _possible(numeric: Numeric, phase: Phase) -> Phase:
    """The nearest mode that the bounds and conditions of that time allow."""
    mode, end = phase.mode, np.array(phase.end)
    for c, (low, high) in enumerate(zip(*numeric.limits(end), strict=True)):
        if c not in numeric.steps and low == high:
            mode = mode.with_control(c, MIN)
        elif np.isinf({MIN: low, MAX: high}.get(mode.controls[c], 0)):
            mode = mode.with_control(c, FREE)
    binding = mode.binding.union(np.flatnonzero(numeric.equalities).tolist())
    mode = replace(mode, binding=binding.difference(np.flatnonzero(numeric.idle(end)).tolist()))
    for j in np.flatnonzero(numeric.equalities).tolist():
        movable = [c for c in numeric.levers[j] if np.subtract(*numeric.limits(end))[c] < 0]
        if j in mode.binding and j not in holders(numeric, mode) and movable:
            # With u + v = 1 and both on their bounds, one bound says nothing new. That control holds the equality.
            mode = mode.with_control(movable[0], FREE)
    return replace(phase, mode=mode)


def without(phases: Sequence[Phase], gone: Collection[int], breaks: Collection[float] = ()) -> list[Phase]:
    """The phases with some taken out. Their neighbours meet half way, or at a break if there is one in the gap."""

    def meeting(end: float, start: float) -> float:
        return next((float(time) for time in breaks if end <= time <= start), (end + start) / 2) if end < start else end

    kept = [phase for k, phase in enumerate(phases) if k not in gone]
    times = [phases[0].start, *(meeting(a.end, b.start) for a, b in pairwise(kept)), phases[-1].end]
    return merged(Phase(phase.mode, a, b) for phase, a, b in zip(kept, times, times[1:], strict=False))


def phases_from_elements(numeric: Numeric, edges: Array, at_min: Array, at_max: Array, binding: Array) -> list[Phase]:
    """The phases on a mesh that is refined at every junction, from what holds on each element (the last axis).

    A mode that lasts only a few elements is a smeared junction, unless it is on the bounds at an end or a break.
    """
    status = np.select([at_min, at_max], [MIN, MAX], FREE)
    status[list(numeric.steps)] = FREE
    codes = np.vstack([status == MIN, status == MAX, binding])
    starts = np.flatnonzero(np.append(True, (codes[:, 1:] != codes[:, :-1]).any(axis=0)))
    ends = np.append(starts[1:], len(edges) - 1)
    modes = [Mode(tuple(status[:, e].tolist()), frozenset(np.flatnonzero(binding[:, e]).tolist())) for e in starts]
    phases = [Phase(mode, float(edges[a]), float(edges[b])) for mode, a, b in zip(modes, starts, ends, strict=True)]
    smears = set(np.flatnonzero(ends - starts <= min(SMEAR, (ends - starts).max() - 1)).tolist())
    for k in range(1, len(phases) - 1):
        around = phases[k - 1], phases[k + 1]
        in_transit = all(modes[k].controls.count(FREE) > other.mode.controls.count(FREE) for other in around)
        if in_transit and any(numeric.linear) and phases[k].length < TRANSIT * min(other.length for other in around):
            smears.add(k)
    ends_of_pieces = {0.0, *numeric.breaks.tolist(), float(edges[-1])}
    at_an_end = (k for k, phase in enumerate(phases) if not ends_of_pieces.isdisjoint((phase.start, phase.end)))
    brief_spells = {k for k in at_an_end if FREE not in modes[k].controls}
    return tidied(numeric, without(phases, smears - brief_spells, numeric.breaks))
