"""The maximum principle itself: what other values of the controls would add to the Hamiltonian."""

from itertools import combinations

import numpy as np

from ...models.problem.compiled import Groups
from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Numeric
from ..checks.tolerances import WRONG_SIGN
from ..paths import Path, Sample
from ..results import Check

SCAN_TIMES = 150
LEVELS = {1: 60, 2: 12}
"""How many values of a control are tried, by itself and as one of a pair."""
MOST_PAIRED = 4
MOST_TRIALS = 1_000_000
"""Times are taken in batches, so that this many values of controls are held at once."""


def trial_levels(numeric: Numeric, scales: Scales, count: int) -> Array:
    """For each control, values that cover its range; where that is unbounded, a thousand times its size."""
    sizes = scales.controls
    low, high = np.maximum(numeric.lower, -1e3 * sizes), np.minimum(numeric.upper, 1e3 * sizes)
    spread = np.linspace(np.arcsinh(low / (0.1 * sizes)), np.arcsinh(high / (0.1 * sizes)), count)
    levels: Array = np.clip(0.1 * sizes * np.sinh(spread), low, high).T
    return levels


def effects(numeric: Numeric, groups: Groups, at: Sample, values: Array) -> tuple[Array, Array, Array]:
    """What each group of controls alone does by taking other values, which are by member and end in an axis of trials.

    Gives the gain in H by group; the changes in the slacks; and for each of those, its condition and its group.
    """
    rows, (terms, movers) = numeric.code.moved("hamiltonian_and_slacks", groups)
    found = numeric.evaluate(rows, *(part[..., None] for part in (at.t, at.x, at.u, at.costates)), values)
    gains, count = np.zeros((len(groups), *found.shape[1:])), np.searchsorted(terms, 1)
    gains[movers[:count]] = numeric.sense * found[:count]
    return gains, found[count:], np.array([terms - 1, movers])[:, count:]


@np.errstate(all="ignore")
def maximum_check(path: Path, at: Sample, weights: Array) -> Check:
    """The most that other controls would add to H: one at a time, and in pairs where there are few.

    H and the constraints count by their means over the last axis of `at`, along which the controls are held.
    """
    continuous = [c for c in range(path.numeric.m) if c not in path.numeric.steps]
    worst = [0.0]
    for size in (1, 2) if len(continuous) <= MOST_PAIRED else (1,):
        if groups := tuple(combinations(continuous, size)):
            trials = at.t.size * len(groups) * size * LEVELS[size] ** size
            for times in np.array_split(np.arange(len(at.t)), min(trials // MOST_TRIALS + 1, len(at.t))):
                worst.append(_most_gained(path, groups, at.take(times), weights[times]))
    meaning = "No admissible control in a scan of the whole range does better on H."
    return Check("Hamiltonian maximum", float(np.max(worst)), WRONG_SIGN, meaning)


def _most_gained(path: Path, groups: Groups, at: Sample, weights: Array) -> float:
    """Arrays are by group, member, time and trial."""
    numeric, members = path.numeric, np.array(groups)
    count, size = LEVELS[members.shape[1]], members.shape[1]
    grid = np.indices([count] * size).reshape(size, -1)
    levels = trial_levels(numeric, path.scales, count)[members[..., None], grid]
    lower, upper = numeric.limits(at.t[:, -1:])
    u = np.minimum(np.maximum(levels[:, :, None], lower[members]), upper[members])
    gains, eased, (conditions, movers) = effects(numeric, groups, at, u.reshape(members.size, len(at.t), 1, -1))

    def mean(values: Array) -> Array:
        means: Array = np.einsum("...tpk,tp->...tk", values, weights)
        return means

    gains = mean(gains)
    allowed = ~np.isnan(gains)
    if conditions.size:
        before = mean(numeric.running(at.t, at.x, at.u)[2][conditions, ..., None])
        after, equalities = before + mean(eased), numeric.equalities[conditions, None, None]
        kept = np.where(equalities, np.abs(after) <= np.abs(before), after >= 0)
        np.logical_and.at(allowed, movers, kept)
    reach = np.maximum(np.abs(u - at.u[members][..., :1]), path.scales.controls[members][..., None, None])
    terms = path.sizes.switching_at(at).max(axis=-1, keepdims=True)[members]
    return float(np.where(allowed, gains / (terms * reach).sum(axis=1), 0).max())
