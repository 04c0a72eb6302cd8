"""The inequalities among Pontryagin's conditions. Shooting solves only the equations, so these are tested after it."""

import math

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import FREE, MAX, MIN, holders
from ..checks.tolerances import VIOLATION, WRONG_SIGN
from ..paths import Sample
from ..results import Check
from .maximum import SCAN_TIMES, maximum_check
from .shot import Shot


def optimality_checks(shot: Shot) -> list[Check]:
    """Each value is the worst over the path; zero is right."""
    at = shot.dense
    if shot.numeric.at_start:
        at = at.take(at.t > 0)  # The costates at t = 0 are those from before a jump, and the controls answer to none.
    which = np.clip(np.searchsorted([phase.start for phase in shot.phases], at.t) - 1, 0, None)
    with np.errstate(all="ignore"):
        found = [
            (
                "indirect feasibility",
                violation(shot, at),
                VIOLATION,
                "The indirect path keeps to every bound and constraint.",
            ),
            (
                "switching signs",
                _switching(shot, at, which),
                WRONG_SIGN,
                "On a bound, ∂H/∂u pushes the control against it.",
            ),
            (
                "Legendre-Clebsch",
                _legendre(shot, at, which),
                WRONG_SIGN,
                "Off the bounds H curves the right way; on a singular arc, in the generalised sense.",
            ),
            (
                "multiplier signs",
                _multipliers(shot, at),
                WRONG_SIGN,
                "Easing a binding constraint would not make the objective worse.",
            ),
        ]
        scanned = at.take(np.arange(0, len(at.t), max(len(at.t) // SCAN_TIMES, 1))[:, None])
        maximum = maximum_check(shot, scanned, np.ones(scanned.t.shape))
    return [
        *(Check(name, float(np.maximum(value, 0)), limit, meaning) for name, value, limit, meaning in found),
        maximum,
    ]


def violation(shot: Shot, at: Sample) -> float:
    numeric, scales = shot.numeric, shot.scales
    lower, upper = numeric.limits(at.t)
    bounds = np.maximum(lower - at.u, at.u - upper).T / scales.controls
    slacks = numeric.breaches(numeric.running(at.t, at.x, at.u)[2]).T / scales.slacks
    return float(np.max([bounds.max(initial=0), slacks.max(initial=0), *(gap for gap, _, _ in shot.crossed)]))


def _switching(shot: Shot, at: Sample, which: Array) -> float:
    numeric = shot.numeric
    wrong_way = np.array(
        [[{MIN: 1, MAX: -1, FREE: 0}[status] for status in phase.mode.controls] for phase in shot.phases]
    )
    wrong_way = wrong_way[which].T * np.less(*numeric.limits(at.t))
    slopes = numeric.sense * at.switching(numeric) / shot.sizes.switching_at(at)
    return float(np.where(wrong_way != 0, wrong_way * slopes, 0).max(initial=0))


def _legendre(shot: Shot, at: Sample, which: Array) -> float:
    """For a maximum, ∂²H/∂u² ≤ 0 on an interior arc and ∂(d²σ/dt²)/∂u ≥ 0 on a singular one.

    Both are read from the inverse of the law's Jacobian, which leaves out the directions that constraints forbid.
    """
    system, numeric, worst = shot.system, shot.numeric, [0.0]
    for k, phase in enumerate(shot.phases):
        law, here = system.law(phase.mode), at.take(which == k)
        held = len(holders(numeric, phase.mode))
        if len(law.rows) == held * 2 or not here.t.size:
            continue
        z, w = np.vstack([here.x, here.costates]), np.vstack([here.u, here.multipliers])
        orders = np.where(np.arange(len(law.rows)) < held, -1, law.law.orders)
        sizes = np.append(shot.scales.controls, np.ones(numeric.k))[law.rows]
        highest, largest = np.zeros((2, 2, len(here.t)))
        try:
            for times, members, matrices in law.slopes.blocks(system.call(law.jacobian, here.t, z, w)):
                inverse = 1 / matrices if members.shape[1] == 1 else np.linalg.inv(matrices)
                for kind, (order, sign) in enumerate(((0, 1), (2, -1))):
                    if (counted := (orders[members] == order) / sizes[members]).any():
                        block = sign * numeric.sense * inverse * counted[:, :, None] * counted[:, None]
                        values = 2 * block[..., 0] if members.shape[1] == 1 else np.linalg.eigvalsh(block + block.mT)
                        highest[kind, times] = np.maximum(highest[kind, times], values.max(axis=(1, 2)))
                        largest[kind, times] = np.maximum(largest[kind, times], np.abs(values).max(axis=(1, 2)))
        except np.linalg.LinAlgError:
            return math.nan
        worst.append(np.where(largest == 0, 0, highest / largest).max())
    return float(np.max(worst))


def _multipliers(shot: Shot, at: Sample) -> float:
    numeric, last = shot.numeric, len(shot.junctions) - 1
    densities = -numeric.sense * at.multipliers.T / np.maximum(shot.sizes.multipliers, np.abs(at.multipliers.T))
    worst = [densities[:, ~numeric.equalities].max(initial=0), *(push for push, _, _ in shot.pulling)]
    shortest, longest = numeric.problem.horizon_range
    if shortest < longest and shot.junctions[last].time is not None:
        worth = (
            numeric.sense
            * shot.instant(last).worth_of_time(shot.multipliers[last][:, None])[0]
            / shot.sizes.hamiltonian
        )
        worst.append(-worth if shot.junctions[last].time == longest else worth)
    return float(np.max(worst))
