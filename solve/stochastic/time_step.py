"""One step back in continuous time, for δ·V − ∂V/∂t = G(V).

It is the two-stage implicit Runge-Kutta method that is of second order and damps all fast motion (Alexander, 1977).
Each stage solves c·V − b = G(V), with c = δ + 1/(γ·Δt).
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .policy_iteration import LITTLE, MOST_IMPROVEMENTS, HeldRule, Linear, moved, scale_of
from .stage import DAMPED, Stage

GAMMA = 1 - math.sqrt(0.5)
MUCH = 0.25
"""A control jumps if it moves by this share of its size, and the rule does if that is so at this share of nodes."""
LAXITY = 3e-7
"""The share of the value that the search for controls may leave ungained. Steps in time cost far more."""
SETTLED = 1e-9
"""A correction below this share of the value is not worth another."""
NEARLY = 1e-3
"""While controls jump, a stage goes on until its values change by less than this share, on the coarsest grid."""
_SHARES = (1.0, DAMPED)


class Stepped(NamedTuple):
    """`carry` gives what a change in the later values makes of these. In a `smooth` step no likely control jumped."""

    values: Array
    controls: Array
    carry: Linear
    smooth: bool


def step_back(stage: Stage, width: float, later: Array, controls: Array | None, midway: Array | None) -> Stepped:
    """From the `later` step's values and `controls`.

    While the rule changes smoothly, the best controls for a guess of the values `midway` serve for both stages.
    Otherwise each stage has its own, since a guess would make a control that jumps swing back and forth.
    """
    inertia = 1 / (GAMMA * width)
    c, grid = stage.model.impatience + inertia, stage.grid

    def target(later: Array, between: Array) -> Array:
        return np.asarray(inertia * (later + (1 / GAMMA - 1) * (between - later)))

    def improved(values: Array, before: Array | None) -> HeldRule:
        return HeldRule(stage, c, values, stage.improve(values, before, scale_of(grid, values), LAXITY))

    def jumped(before: Array | None, rule: HeldRule, share: float = MUCH) -> float:
        return 1.0 if before is None else moved(stage, before, rule.choice.controls, share)[grid.in_core].mean()

    def iterated(b: Array, values: Array, before: Array | None) -> tuple[HeldRule, Array]:
        """One iteration is accurate to second order in the time between, unless a control jumps.

        Beside a singular arc a control that has jumped may steer to the wrong place, and its exact value is then no
        guide: it is improved after each correction. After a long way, as from the cut-off of an unbounded control,
        it must not matter where the last iteration ended.
        """
        for done in range(MOST_IMPROVEMENTS):
            rule, old = improved(values, before), values
            jumps, before = jumped(before, rule, LITTLE if done > 2 else MUCH), rule.choice.controls
            shares = _SHARES if not jumps else (DAMPED,) if done and jumps <= MUCH else (1.0,)
            values = rule.corrected(b, values, shares, SETTLED)
            change = (np.abs(values - old) / scale_of(grid, values))[grid.in_core].max()
            if not jumps or (jumps <= MUCH and not change > NEARLY / 4**grid.level):
                break
        return rule, values

    if midway is not None and not jumped(controls, first := improved(midway, controls)):
        second, between = first, first.corrected(inertia * later, midway, _SHARES, SETTLED)
        values = second.corrected(target(later, between), between, _SHARES, SETTLED)
    else:
        first, between = iterated(inertia * later, later, controls)
        second, values = iterated(target(later, between), between, first.choice.controls)
    solve, solve_again = first.solve, second.solve
    return Stepped(
        values,
        second.choice.controls,
        lambda change: solve_again(target(change, solve(inertia * change))),
        not jumped(controls, second),
    )
