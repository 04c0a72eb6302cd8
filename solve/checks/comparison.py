"""How far the two methods' solutions are apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import Phase, without
from ..paths import Path, Sample, after
from ..results import Check
from .tolerances import COSTATE_GAP, MEAN_GAP, OBJECTIVE_GAP, STATE_GAP, SWITCH_GAP

_CHECKS = (
    ("objective gap", OBJECTIVE_GAP, "The two methods reach the same objective."),
    ("state gap", STATE_GAP, "Their states follow the same paths."),
    ("costate gap", COSTATE_GAP, "The costates from IPOPT's multipliers are those of the costate equations."),
    ("switch time gap", SWITCH_GAP, "They have the same arcs, switching at the same times (relative to the horizon)."),
)
_CHECKS_WITHOUT_ARCS = (
    _CHECKS[0],
    ("state gap", MEAN_GAP, "Their states follow the same paths, in the discounted root mean square."),
    ("costate gap", MEAN_GAP, "Their costates have the same discounted integrals, from the start to any time."),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`differences` are direct minus indirect at the direct path's dense times."""

    checks: tuple[Check, ...]
    differences: dict[str, Array]

    @property
    def agree(self) -> bool:
        return all(check.passed for check in self.checks)


NOT_COMPARED = Comparison(tuple(Check(name, math.nan, limit, meaning) for name, limit, meaning in _CHECKS), {})


def _lasting(path: Path, other: Path) -> list[Phase]:
    """The phases, without a first or last one that the other path lacks and is too brief to count as a gap."""
    phases, shortest = path.phases, SWITCH_GAP * path.horizon
    brief = [k for k in (0, -1) if phases[k].length < shortest and phases[k].mode != other.phases[k].mode]
    return without(phases, [k % len(phases) for k in brief])


def compare(direct: Path, indirect: Path) -> Comparison:
    ours = direct.dense
    arcs, other_arcs = _lasting(direct, indirect), _lasting(indirect, direct)
    t, switch_gap = np.minimum(ours.t, indirect.horizon), 1.0
    if [phase.mode for phase in arcs] == [phase.mode for phase in other_arcs]:
        ends, other_ends = (np.array([0, *(phase.end for phase in phases)]) for phases in (arcs, other_arcs))
        switch_gap = float(np.abs(ends - other_ends).max() / direct.horizon)
        # A time between the two methods' switches would compare one side of a jump with the other.
        which = np.maximum(np.searchsorted(ends, ours.t) - 1, 0)
        t = np.clip(ours.t, after(other_ends[which]) * (ours.t > 0), other_ends[which + 1])
    theirs = indirect.sample(t)
    values = (
        _objective_gap(direct, indirect),
        float((np.abs(ours.x - theirs.x).T / direct.scales.states).max()),
        float((np.abs(ours.costates - theirs.costates) / direct.sizes.costates_at(ours)).max()),
        switch_gap,
    )
    return _comparison(direct, theirs, _CHECKS, values)


def compare_without_arcs(direct: Path, indirect: Path) -> Comparison:
    """The same where junctions are only approximate, so that the paths can agree only on average."""
    horizon = min(direct.horizon, indirect.horizon)
    edges = np.unique(np.minimum(np.append(direct.edges, indirect.edges), horizon))
    points, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + halves * (points + 1)).ravel()
    weights = (halves * weights).ravel() * direct.fading(t) ** 2
    ours, theirs = direct.sample(t), indirect.sample(t)
    states = (ours.x - theirs.x) / direct.scales.states[:, None]
    unshared = abs(direct.horizon - indirect.horizon) * float(direct.fading(np.array(horizon))) ** 2
    # A costate's jumps land a little apart in the two methods, and leave ripples that cancel out in an integral.
    costates = (ours.costates - theirs.costates) / direct.sizes.costates_at(ours)
    values = (
        _objective_gap(direct, indirect),
        math.sqrt((states**2 @ weights).max() / weights.sum()) + unshared / weights.sum(),
        float(np.abs(np.cumsum(weights * costates, axis=1)).max() / weights.sum()),
    )
    return _comparison(direct, indirect.sample(np.minimum(direct.dense.t, horizon)), _CHECKS_WITHOUT_ARCS, values)


def _objective_gap(direct: Path, indirect: Path) -> float:
    return abs(indirect.gain_over(direct))


def _comparison(
    direct: Path, theirs: Sample, checks: Sequence[tuple[str, float, str]], values: Sequence[float]
) -> Comparison:
    problem, ours = direct.numeric.problem, direct.dense
    names = (*problem.states, *problem.controls, *(f"costate_{name}" for name in problem.states))
    differences = np.vstack([ours.x - theirs.x, ours.u - theirs.u, ours.costates - theirs.costates])
    return Comparison(
        tuple(Check(name, value, limit, meaning) for (name, limit, meaning), value in zip(checks, values, strict=True)),
        dict(zip(names, differences, strict=True)),
    )
