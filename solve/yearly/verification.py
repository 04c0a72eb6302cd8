"""Solve the maximum principle beside a direct solution, and hold the two against each other and against the referee."""

import math

import numpy as np

from ...models.yearly.guess import Start
from ..checks.tolerances import COSTATE_GAP, OBJECTIVE_GAP, SHOOTING_RESIDUAL, STATE_GAP, VIOLATION
from ..results import Check
from .indirect import IndirectSolution, cold_like, seeded_by
from .referee import price_checks
from .tail import Solution, room_of


def second_opinion(direct: Solution, guess: Start | None) -> tuple[IndirectSolution, list[Check]]:
    """From a first guess if that leads to the same plan, or else from the direct solution."""
    if guess and direct.repeat <= (direct.problem.period or 1):
        cold = cold_like(direct, guess)
        if cold.residual <= SHOOTING_RESIDUAL:
            checks = [*indirect_checks(cold), *comparison(direct, cold)]
            if all(check.passed for check in checks):
                return cold, checks
    attempts = []
    for seeded in seeded_by(direct):
        attempts.append((seeded, [*indirect_checks(seeded), *comparison(direct, seeded)]))
        if all(check.passed for check in attempts[-1][1]):
            break
    return min(attempts, key=lambda attempt: sum(not check.passed for check in attempt[1]))


def indirect_checks(solution: IndirectSolution) -> list[Check]:
    meaning = "The equations of the discrete maximum principle hold, with multipliers of the right sign."
    residual = Check("maximum principle residual", solution.residual, SHOOTING_RESIDUAL, meaning)
    return [residual, *price_checks(solution.problem, solution)]


@np.errstate(all="ignore")
def comparison(direct: Solution, indirect: Solution) -> list[Check]:
    """A late period's gap counts less, by the root of its weight. On a state's limit, its costate is not compared."""
    ours, theirs, sizes = direct.plan, indirect.plan, direct.sizes
    recursion, n = ours.recursion, ours.recursion.n
    fade = np.minimum(recursion.weights[:-1], 1)
    states = np.abs(ours.y - theirs.y) / np.maximum(sizes.y[:, None], np.abs(ours.y)) * np.sqrt(fade)
    states[[recursion.carried.index(name) for name in recursion.unused_at_end], -1] = 0.0
    clear = room_of(ours) > VIOLATION * sizes.y[:, None]
    largest = np.nan_to_num(np.abs(ours.costates) * fade * clear, posinf=0).max(axis=1)
    typical = np.maximum(largest, 1e-2 * max(sizes.flow, (largest * sizes.y).max()) / sizes.y)
    costates = np.abs(ours.costates - theirs.costates) / np.maximum(typical[:, None], np.abs(ours.costates))
    compared = np.where(clear & (ours.costates != theirs.costates), costates * np.sqrt(fade), 0.0)[:n]
    objective = abs(direct.value - indirect.value) / sizes.objective
    return [
        Check(
            "objective gap",
            objective if math.isfinite(objective) else math.nan,
            OBJECTIVE_GAP,
            "The two methods reach the same objective.",
        ),
        Check(
            "state gap", float(states.max()), STATE_GAP, "Their states follow the same paths, with the same decisions."
        ),
        Check(
            "costate gap",
            float(compared.max()),
            COSTATE_GAP,
            "The costates from IPOPT's multipliers are those of the costate equations.",
        ),
    ]
