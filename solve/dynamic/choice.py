"""The best controls at many points at once: scan the controls' whole range, then close in on the best of the scan.

No derivative or concavity is used. A score gives, for each point (row) and trial (column), a value and the least
slack of the constraints. A row with no admissible trial gets the one that comes nearest to being admissible.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ...models.problem.numeric import Array

ADMISSIBLE = -1e-11
"""The least slack, relative to its size, that counts as zero."""
_ZOOM = np.linspace(0, 1, 9)
_FIRST_HALVINGS, _HALVINGS_PER_ROUND = 3, 2
_SECANT_MISS = 0.02
"""A constraint's root, found by the secant, may miss by this share of the slack's change over the bracket."""


class Scores(NamedTuple):
    """`value` is −inf where a formula has none. `slack` is None where there are no constraints."""

    value: Array
    slack: Array | None


class Choice(NamedTuple):
    """For each row: the controls (by control, then row), their value and their slack."""

    controls: Array
    value: Array
    slack: Array

    @property
    def admissible(self) -> Array:
        result: Array = (self.slack >= ADMISSIBLE) & np.isfinite(self.value)
        return result


Score = Callable[[Sequence[Array]], Scores]


def scan_of(levels: Sequence[Array]) -> list[Array]:
    """Every combination of the controls' levels, as one row of trials for each control."""
    return [values.reshape(1, -1) for values in np.meshgrid(*levels, indexing="ij")]


def best_controls(score: Score, levels: Sequence[Array], scanned: Scores, rounds: int, tied: bool = False) -> Choice:
    """`scanned` is the score of `scan_of(levels)`. Each round narrows the search fourfold.

    `tied` says that there are two controls, and that a constraint has both in it.
    """
    if tied:
        return _nested_search(score, levels, scanned, rounds // 2)
    if len(levels) > 1:
        return _pattern_search(score, levels, scanned, _FIRST_HALVINGS + _HALVINGS_PER_ROUND * rounds)
    trials, scores = np.broadcast_to(levels[0], scanned.value.shape), scanned
    rows = np.arange(len(trials))
    for _ in range(rounds):
        best = _best_trial(scores)
        low, middle, high = (trials[rows, np.clip(best + k, 0, trials.shape[1] - 1), None] for k in (-1, 0, 1))
        # The best trial so far stays among the new ones, so that no round can lose it.
        inner = (low < middle) & (middle < high)
        either_side = middle + np.where(_ZOOM < 0.5, middle - low, high - middle) * (2 * _ZOOM - 1)
        trials = np.where(inner, either_side, low * (1 - _ZOOM) + high * _ZOOM)
        scores = score([trials])
    return _polished(score, trials, scores)


def _best_trial(scores: Scores) -> Array:
    value, slack = scores
    if slack is None:
        return np.asarray(value.argmax(axis=1))
    admissible = slack >= ADMISSIBLE
    best = np.where(admissible, value, -np.inf).argmax(axis=1)
    return np.asarray(np.where(admissible.any(axis=1), best, slack.argmax(axis=1)))


def _polished(score: Score, trials: Array, scores: Scores) -> Choice:
    """Try the top of the parabola through the best trial and its neighbours, or the root of the slack if nearer."""
    rows, last = np.arange(len(trials)), trials.shape[1] - 1
    best = _best_trial(scores)
    u, value = trials[rows, best], scores.value[rows, best]
    three = np.minimum(np.maximum(best, 1), last - 1) + np.array([[-1], [0], [1]])
    (u0, u1, u2), (v0, v1, v2) = trials[rows, three], scores.value[rows, three]
    rise = (v1 - v0) / (u1 - u0)
    bend = ((v2 - v1) / (u2 - u1) - rise) / (u2 - u0)
    uphill = np.where(rise + bend * (2 * u - u0 - u1) > 0, u2, u0)
    top = np.where(bend < 0, (u0 + u1 - rise / bend) / 2, uphill)
    top = np.where(np.isfinite(top), np.minimum(np.maximum(top, u0), u2), u)
    if scores.slack is None:
        found = score([top[:, None]]).value[:, 0]
        return Choice(np.where(found > value, top, u)[None], np.maximum(found, value), np.ones(len(u)))

    slack = scores.slack[rows, best]
    beside = np.minimum(np.maximum(best + np.where(top > u, 1, -1), 0), last)
    drop = slack - scores.slack[rows, beside]
    blocked = (slack >= ADMISSIBLE) & (slack - drop < ADMISSIBLE)
    root = u + (trials[rows, beside] - u) * np.maximum(slack, 0) / drop
    top = np.where(blocked & (np.abs(root - u) < np.abs(top - u)), root, top)
    tried = score([top[:, None]])
    assert tried.slack is not None
    found, found_slack = tried.value[:, 0], tried.slack[:, 0]
    allowed = ADMISSIBLE - np.where(blocked & np.isfinite(drop), _SECANT_MISS * drop, 0)
    better = (found > value) & (found_slack >= allowed)
    # The slack is the most that any control leaves, which changes smoothly where admissible controls run out.
    return Choice(np.where(better, top, u)[None], np.where(better, found, value), scores.slack.max(axis=1))


def _nested_search(score: Score, levels: Sequence[Array], scanned: Scores, rounds: int) -> Choice:
    """The best second control for each trial of the first. This follows a slanting constraint, where steps stall."""
    rows = len(scanned.value)

    def best_second(first: Array, known: Scores | None = None) -> Choice:
        """Each trial of the first control gets a row of its own."""
        first = np.broadcast_to(first, (rows, first.shape[1]))

        def by_trial(scores: Scores) -> Scores:
            assert scores.slack is not None
            return Scores(scores.value.reshape(first.size, -1), scores.slack.reshape(first.size, -1))

        def second_score(u: Sequence[Array]) -> Scores:
            second = np.broadcast_to(u[0], (first.size, u[0].shape[1]))
            return by_trial(score([first.repeat(second.shape[1], axis=1), second.reshape(rows, -1)]))

        start = by_trial(known) if known else second_score(scan_of(levels[1:]))
        return best_controls(second_score, levels[1:], start, rounds)

    def first_score(u: Sequence[Array], known: Scores | None = None) -> Scores:
        choice = best_second(u[0], known)
        return Scores(choice.value.reshape(rows, -1), choice.slack.reshape(rows, -1))

    first = best_controls(first_score, levels[:1], first_score(scan_of(levels[:1]), scanned), rounds)
    return first._replace(controls=np.vstack([first.controls, best_second(first.controls.T).controls]))


def _pattern_search(score: Score, levels: Sequence[Array], scanned: Scores, halvings: int) -> Choice:
    """Try a step along each control and each pair of them, take the best, and halve the step. Steps count levels."""
    m, rows = len(levels), np.arange(len(scanned.value))
    unit = np.eye(m)
    pairs = [a * unit[i] + b * unit[j] for i, j in combinations(range(m), 2) for a, b in product((-1, 1), repeat=2)]
    moves = np.array([np.zeros(m), *unit, *-unit, *pairs]).T
    counts = np.array([len(values) for values in levels])
    place = np.array(np.unravel_index(_best_trial(scanned), tuple(counts)), float)
    for halving in range(halvings):
        places = np.clip(place[:, :, None] + moves[:, None, :] / 2 ** (halving + 1), 0, counts[:, None, None] - 1)
        trials = [np.interp(at, np.arange(len(values)), values) for at, values in zip(places, levels, strict=True)]
        scores = score(trials)
        best = _best_trial(scores)
        place = places[:, rows, best]
    slack = np.ones(len(rows))
    if scores.slack is not None and scanned.slack is not None:
        slack = np.maximum(scanned.slack.max(axis=1), scores.slack[rows, best])
    return Choice(np.array(trials)[:, rows, best], scores.value[rows, best], slack)


def scores_of(value: Array, slacks: Sequence[Array]) -> Scores:
    """A trial with no value is not admissible."""
    sound = np.isfinite(value)
    least = None
    for slack in slacks:
        least = slack if least is None else np.minimum(least, slack)
    return Scores(
        np.where(sound, value, -np.inf), None if least is None else np.where(sound & (least == least), least, -np.inf)
    )
