"""The best controls at many states at once: scan each control's range, then close in on the best trial.

No derivative or concavity is assumed. A score gives a value and a slack for each trial (first axis) at each state
(second axis). A state with no admissible trial gets the one that comes nearest to being admissible.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...models.problem.numeric import Array
from .ranges import Range, lattice

ADMISSIBLE = -1e-10
"""The least slack, relative to its size, that counts as zero."""
MOST_ROUNDS = 24
SMOOTH_ROUNDS = 4
"""A smooth peak is found within these. A corner takes more, and each further round asks a third as much of it."""
MOST_CYCLES = 12
"""With three or more controls, how often every pair of them is optimised."""
_TRIALS_AT_ONCE = 60_000
_ROUNDING = 1e-13

Score = Callable[[Array, Sequence[Array]], tuple[Array, Array]]
"""(numbers of the states, trials of each control) → (value, slack). Both are −inf where a formula has no value."""


class Choice(NamedTuple):
    """For each state: the controls (by control, then state), their value, and the greatest slack that was met."""

    controls: Array
    value: Array
    slack: Array

    @property
    def admissible(self) -> Array:
        result: Array = self.slack >= ADMISSIBLE
        return result


class Care(NamedTuple):
    """How many trials of each control are scanned; and whether an admissible best one is refined only once."""

    trials: int
    hasty: bool = False


def best_controls(score: Score, ranges: Sequence[Range], start: Array | None, flat: Array, care: Care) -> Choice:
    """Search from a scan of each control and from `start`, until no more than `flat` could still be gained."""
    batch = max(_TRIALS_AT_ONCE // (care.trials + 7) ** min(len(ranges), 2), 1)
    search = _by_pairs if len(ranges) > 2 else _nested
    if len(flat) <= batch:
        return search(score, np.arange(len(flat)), ranges, start, flat, care)
    parts = []
    for first in range(0, len(flat), batch):
        rows = np.arange(first, min(first + batch, len(flat)))
        near = None if start is None else start[:, rows]
        parts.append(search(score, rows, [limits.at(rows) for limits in ranges], near, flat[rows], care))
    return Choice(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def _nested(
    score: Score, rows: Array, ranges: Sequence[Range], start: Array | None, flat: Array, care: Care, rivals: int = 1
) -> Choice:
    """Each trial of the first control is scored with the best second one, which follows any ridge or constraint."""
    if not ranges:
        value, slack = score(rows, [])
        return Choice(np.empty((0, len(rows))), value[0], slack[0])
    trials = ranges[0].scan(care.trials)
    if start is not None:
        trials = np.concatenate([trials, ranges[0].around(start[0], close=len(ranges) == rivals == 1)])
    if len(ranges) == 1:
        return _along(lambda some, u: score(rows[some], [u]), trials, ranges[0].nudge, flat, care, rivals)

    def best_second(some: Array, first: Array) -> Choice:
        each, held = np.tile(some, len(first)), first.ravel()
        return _nested(
            lambda pairs, u: score(rows[each[pairs]], [held[None, pairs], *u]),
            np.arange(len(each)),
            [ranges[1].at(each)],
            None if start is None else start[1:, each],
            flat[each] / 10,
            care,
            rivals=len(first),
        )

    def outer_score(some: Array, first: Array) -> tuple[Array, Array]:
        choice = best_second(some, first)
        return choice.value.reshape(first.shape), choice.slack.reshape(first.shape)

    first = _along(outer_score, trials, ranges[0].nudge, flat, care).controls
    second = best_second(np.arange(len(rows)), first)
    return second._replace(controls=np.vstack([first, second.controls]))


def _by_pairs(
    score: Score, rows: Array, ranges: Sequence[Range], start: Array | None, flat: Array, care: Care
) -> Choice:
    """Optimise two controls at a time, which can still trade one against another along a constraint."""
    if start is None:
        trials = lattice(ranges, 2)
        best = _best_trial(*score(rows, trials))
        start = np.array([u[best, np.arange(len(rows))] for u in trials])
    controls = np.array([limits.around(u)[0] for limits, u in zip(ranges, start, strict=True)])
    value, slack, active = np.full(len(rows), -np.inf), np.full(len(rows), -np.inf), np.arange(len(rows))
    for _ in range(MOST_CYCLES):
        before = value[active]
        for pair in combinations(range(len(ranges)), 2):

            def pair_score(some: Array, u: Sequence[Array], pair: tuple[int, int] = pair) -> tuple[Array, Array]:
                held = [u[pair.index(c)] if c in pair else controls[c][None, some] for c in range(len(ranges))]
                return score(rows[some], held)

            where = np.ix_(np.array(pair), active)
            limits = [ranges[c].at(active) for c in pair]
            found = _nested(pair_score, active, limits, controls[where], flat[active], care)
            controls[where], value[active], slack[active] = found
        if not len(active := active[np.abs(value[active] - before) > 100 * flat[active]]):
            break
    return Choice(controls, value, slack)


def _best_trial(value: Array, slack: Array) -> Array:
    admissible = slack >= ADMISSIBLE
    if admissible.all():
        return np.asarray(value.argmax(axis=0))
    best = np.where(admissible, value, -np.inf).argmax(axis=0)
    return np.asarray(np.where(admissible.any(axis=0), best, slack.argmax(axis=0)))


def _along(
    score: Callable[[Array, Array], tuple[Array, Array]],
    trials: Array,
    nudge: Array,
    flat: Array,
    care: Care,
    rivals: int = 1,
) -> Choice:
    """One control. Each round keeps the best trial and its two neighbours, and tries five more between them.

    The states may be several `rivals` of one set of states, of which only the best needs to be found exactly.
    """
    active = np.arange(len(flat))
    known = np.array([trials, *score(active, trials)])  # The trials, their values and their slacks.
    found, most_slack = np.empty((2, len(flat))), known[2].max(axis=0)
    for done in range(MOST_ROUNDS + 1):
        best = _best_trial(known[1], known[2])
        chosen = known[:, best, np.arange(len(active))]
        found[:, active] = chosen[:2]
        if done == MOST_ROUNDS or (care.hasty and done and (chosen[2] >= ADMISSIBLE).all()):
            break
        bracket = _bracket(known, best)
        wanted = flat * 3.0 ** max(done - SMOOTH_ROUNDS, 0) + _ROUNDING * np.abs(found[1])
        if care.hasty and done:
            wanted += np.inf
        elif rivals > 1:
            values = np.where(most_slack >= ADMISSIBLE, found[1], np.nan).reshape(rivals, -1)
            wanted = np.fmax(wanted, (np.fmax.reduce(values) - values).ravel() / 300)
        # A corner is found fastest by trials close to the best one, and anything else by halving.
        open_, further = _next_trials(bracket, nudge[active], wanted[active], 1 / 8 if done % 2 else 1 / 2)
        if further is None:
            break
        active, trials = active[open_], further[:, open_]
        value, slack = score(active, trials)
        most_slack[active] = np.maximum(most_slack[active], slack.max(axis=0))
        known = np.concatenate([bracket[:, :, open_], [trials, value, slack]], axis=1)
    return Choice(found[:1], found[1], most_slack)


def _bracket(known: Array, best: Array) -> Array:
    """The best trial between its neighbours. At an end of the range it stands in for the missing one."""
    trials, columns = known[0], np.arange(known.shape[2])
    middle = trials[best, columns]
    # Trials that differ by rounding alone would make a bracket that says nothing.
    same = 1e-13 * np.abs(middle)
    below, above = trials < middle - same, trials > middle + same
    left, right = np.where(below, trials, -np.inf).argmax(axis=0), np.where(above, trials, np.inf).argmin(axis=0)
    picks = np.array([np.where(below[left, columns], left, best), best, np.where(above[right, columns], right, best)])
    result: Array = known.reshape(3, -1).take(picks * len(columns) + columns, axis=1)
    return result


def _next_trials(bracket: Array, nudge: Array, flat: Array, share: float) -> tuple[Array, Array | None]:
    """Where enough could still be gained; and if anywhere, trials round the parabola's top or the slack's root."""
    u, value, slack = bracket
    admissible = slack >= ADMISSIBLE
    offsets = u[::2] - u[1]
    widths, blocked = np.abs(offsets), admissible[1] & ~admissible[::2]
    # With nothing admissible yet, it is the slack that is climbed.
    merit = np.where(admissible[1], value, np.arcsinh(slack))
    falls = np.where(widths > 0, (merit[1] - merit[::2]) / widths, 0.0)
    walled = blocked | (widths == 0)
    rooted = blocked & np.isfinite(slack[::2])
    room = widths * np.where(rooted, np.maximum(slack[1], 0) / (slack[1] - slack[::2]), 1.0)

    # A concave function rises on one side no faster than it falls on the other.
    gains = np.where(room > 0, np.where(walled[::-1], np.inf, falls[::-1]) * room, 0.0)
    pinned = walled[::-1] & (widths <= 2 * nudge) & (room[::-1] <= 2 * nudge)
    wanted = np.where(admissible[1], flat, -merit[1] / 2)
    open_ = (~(gains <= wanted) & ~pinned & (room > 1e-4 * nudge)).any(axis=0) & np.isfinite(slack[1])
    if not open_.any():
        return open_, None

    curvature = falls.sum(axis=0) / widths.sum(axis=0)
    top = (falls[0] * widths[1] - falls[1] * widths[0]) / (2 * falls.sum(axis=0))
    smooth = np.isfinite(top) & ~walled.any(axis=0)
    aim = np.where(smooth, top, np.where(blocked[1], room[1], np.where(blocked[0], -room[0], 0.0)))
    aim = np.where((blocked & ~rooted).any(axis=0), aim * 0.75, aim)
    gap = np.abs(aim) / 16
    gap = np.where(smooth, np.maximum(gap, np.sqrt(wanted / curvature) / 2), np.maximum(gap, widths.max(axis=0) / 64))
    either_side = offsets * share
    # Against a limit, a trial just inside it shows whether the limit binds.
    inside = np.where(walled, aim + np.array([[1.0], [-1.0]]) * nudge, either_side)
    steps = np.array([aim, aim - gap, aim + gap, *np.where(blocked & ~rooted, offsets / 2, inside)])
    return open_, u[1] + np.minimum(np.maximum(steps, offsets[0]), offsets[1])
