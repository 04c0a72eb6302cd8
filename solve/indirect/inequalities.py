"""The inequalities among Pontryagin's conditions. Shooting solves only the equations, so these are tested after it."""

import math
from itertools import combinations

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import FREE, MAX, MIN, holders
from ..checks.tolerances import VIOLATION, WRONG_SIGN
from ..paths import Path, Sample
from ..results import Check
from .forward_backward import trial_levels
from .shot import Shot

SCAN_TIMES = 150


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
        entries = system.call(
            law.jacobian, here.t, np.vstack([here.x, here.costates]), np.vstack([here.u, here.multipliers])
        )
        try:
            inverse = np.linalg.inv(entries.T.reshape(-1, len(law.rows), len(law.rows)))
            for order, sign in ((0, 1), (2, -1)):
                rows = [i for i in range(held, len(law.rows)) if law.law.orders[i] == order]
                sizes = shot.scales.controls[[law.rows[i] for i in rows]]
                block = sign * numeric.sense * inverse[:, rows][:, :, rows] / np.outer(sizes, sizes)
                if rows and (values := np.linalg.eigvalsh(block + block.transpose(0, 2, 1))).any():
                    worst.append((values.max(axis=1) / np.abs(values).max(axis=1)).max())
        except np.linalg.LinAlgError:
            return math.nan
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


def maximum_check(path: Path, at: Sample, weights: Array) -> Check:
    """The most that other controls would add to H: one at a time, and in pairs where there are few.

    H and the constraints count by their means over the last axis of `at`, along which the controls are held.
    """
    numeric, scales = path.numeric, path.scales
    continuous = [c for c in range(numeric.m) if c not in numeric.steps]
    mixed = [k for k in range(numeric.k) if not numeric.pure[k]]
    t, x, costates, held = at.t[..., None], at.x[..., None], at.costates[..., None], at.u[..., :1]
    now = numeric.hamiltonian(t, x, at.u[..., None], costates)
    size = path.sizes.switching_at(at).max(axis=-1, keepdims=True)

    def mean(values: Array) -> Array:
        means: Array = (weights[..., None] * values).sum(axis=-2)
        return means

    def breaches(u: Array) -> Array:
        return numeric.breaches(mean(numeric.running(t, x, u)[2]))[mixed]

    worst, (lower, upper) = [0.0], numeric.limits(at.t[:, -1:])
    leeway = np.where(numeric.equalities[mixed, None, None], np.maximum(breaches(at.u[..., None]), 0), 0)
    for group in [*((c,) for c in continuous), *(combinations(continuous, 2) if len(continuous) <= 4 else ())]:
        levels = np.meshgrid(*(trial_levels(numeric, scales, c, 60 if len(group) == 1 else 12) for c in group))
        u = np.repeat(held, levels[0].size, axis=-1)
        u[list(group)] = np.reshape(levels, (len(group), 1, -1))
        u[list(group)] = np.clip(u, lower, upper)[list(group)]
        gain = numeric.sense * mean(numeric.hamiltonian(t, x, u[:, :, None], costates) - now)
        reach = np.maximum(np.abs(u - held), scales.controls[:, None, None])
        allowed = (breaches(u[:, :, None]) <= leeway).all(axis=0) & ~np.isnan(gain)
        worst.append(np.where(allowed, gain / (size * reach)[list(group)].sum(axis=0), 0).max())
    meaning = "No admissible control in a scan of the whole range does better on H."
    return Check("Hamiltonian maximum", float(np.max(worst)), WRONG_SIGN, meaning)
