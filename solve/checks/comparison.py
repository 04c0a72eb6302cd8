"""How far the two methods' solutions are apart."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import Phase, without
from ..paths import Path, after
from ..results import Check
from .tolerances import COSTATE_GAP, OBJECTIVE_GAP, STATE_GAP, SWITCH_GAP

_CHECKS = (
    ("objective gap", OBJECTIVE_GAP, "The two methods reach the same objective."),
    ("state gap", STATE_GAP, "Their states follow the same paths."),
    ("costate gap", COSTATE_GAP, "The costates from IPOPT's multipliers are those of the costate equations."),
    ("switch time gap", SWITCH_GAP, "They have the same arcs, switching at the same times (relative to the horizon)."),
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


def _lasting(path: Path) -> list[Phase]:
    """The phases, without a first or last one that is too brief for its switch time to count as a gap."""
    brief = [k for k in {0, len(path.phases) - 1} if path.phases[k].length < SWITCH_GAP * path.horizon]
    return without(path.phases, brief)


def compare(direct: Path, indirect: Path) -> Comparison:
    problem, ours = direct.numeric.problem, direct.dense
    arcs, other_arcs = _lasting(direct), _lasting(indirect)
    t, switch_gap = np.minimum(ours.t, indirect.horizon), 1.0
    if [phase.mode for phase in arcs] == [phase.mode for phase in other_arcs]:
        ends, other_ends = (np.array([0, *(phase.end for phase in phases)]) for phases in (arcs, other_arcs))
        switch_gap = float(np.abs(ends - other_ends).max() / direct.horizon)
        # A time between the two methods' switches would compare one side of a jump with the other.
        which = np.maximum(np.searchsorted(ends, ours.t) - 1, 0)
        t = np.clip(ours.t, after(other_ends[which]) * (ours.t > 0), other_ends[which + 1])
    theirs = indirect.sample(t)
    states, controls, costates = ours.x - theirs.x, ours.u - theirs.u, ours.costates - theirs.costates
    values = (
        abs(direct.objective - indirect.objective) / direct.sizes.objective,
        float((np.abs(states).T / direct.scales.states).max()),
        float((np.abs(costates) / direct.sizes.costates_at(ours)).max()),
        switch_gap,
    )
    names = (*problem.states, *problem.controls, *(f"costate_{name}" for name in problem.states))
    checks = tuple(
        Check(name, value, limit, meaning) for (name, limit, meaning), value in zip(_CHECKS, values, strict=True)
    )
    return Comparison(checks, dict(zip(names, np.vstack([states, controls, costates]), strict=True)))
