"""The best values of a few decisions: scan their ranges, then solve one small NLP from the best of the scan."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem

FEASIBLE = -1e-7
"""The least slack, relative to its size, that counts as zero."""
MOST_ITERATIONS = 60
POWERS = (-3.0, 7.0)
"""With no guess and no bound to go by, a decision is looked for between these powers of ten."""

Worth = Callable[[Array], Array]
"""Alternatives (by decision, then alternative) → rows of their values, to be maximised, and then of their slacks."""


@dataclass(frozen=True, eq=False)
class Box:
    """The decisions' bounds and guesses. A missing guess is NaN."""

    names: list[str]
    low: Array
    high: Array
    guess: Array

    @classmethod
    def of(cls, problem: Problem) -> "Box":
        low, high = np.reshape([problem.bounds(name) for name in problem.decisions], (-1, 2)).T
        guesses = [problem.number(decision.guess) for decision in problem.decisions.values()]
        return cls(list(problem.decisions), low, high, np.array(guesses))

    def named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, values), strict=True))

    @property
    def first(self) -> Array:
        """The guess, or the middle, or a modest number."""
        middle = np.where(np.isfinite(self.high - self.low), (self.low + self.high) / 2, 1.0)
        result: Array = np.clip(np.where(np.isnan(self.guess), middle, self.guess), self.low, self.high)
        return result

    def scan(self, count: int) -> Array:
        """`first`, and a Latin hypercube. A quarter of a finite range's trials crowd towards its lower end."""
        generator, rows = np.random.default_rng(0), []
        for low, high, guess in zip(self.low, self.high, self.guess, strict=True):
            shares = (generator.permutation(count) + 0.5) / count
            if math.isfinite(high - low):
                rows.append(
                    low + (high - low) * np.where(shares < 0.25, 10 ** (12 * shares - 4), (shares - 0.25) / 0.75)
                )
                continue
            origin = np.clip(0, low, high)
            powers = math.log10(abs(guess - origin)) + np.array([-2, 2]) if abs(guess - origin) > 0 else POWERS
            signs = generator.choice([sign for sign, room in ((1, high), (-1, low)) if room != origin], count)
            rows.append(np.clip(origin + signs * 10 ** np.interp(shares, [0, 1], powers), low, high))
        return np.column_stack([self.first, np.reshape(rows, (-1, count))])

    def scales(self, values: Array) -> Array:
        """How far each decision would have to move to make a real difference."""
        width = self.high - self.low
        least = np.where(np.isfinite(width), width / 20, np.nan_to_num(np.abs(self.guess)) / 20)
        scales = np.minimum(np.maximum(np.abs(values), least), width)
        return np.where(scales > 0, scales, 1.0)


def ranked(table: Array) -> Array:
    """The alternatives' numbers, best first: the feasible by value, and the others by how nearly they are."""
    shortfall = np.nan_to_num(np.maximum(FEASIBLE - table[1:], 0).sum(axis=0), nan=np.inf)
    return np.lexsort((-table[0], np.where(np.isfinite(table[0]), shortfall, np.inf)))


def is_feasible(column: Array) -> bool:
    return bool(np.isfinite(column[0]) and (column[1:] >= FEASIBLE).all())


def climbed(worth: Worth, box: Box, start: Array, step: float, precision: float) -> tuple[Array, Array]:
    """The best decisions near `start`, and their column of `worth`. It is never worse than at the start.

    Sequential quadratic programming, with central differences of relative size `step`. It stops when an iteration
    gains less than `precision` of the value.
    """
    scales, count = box.scales(start), len(start)
    low, high = (box.low - start) / scales, (box.high - start) / scales
    seen: dict[bytes, Array] = {}
    slopes: dict[bytes, Array] = {}

    def at(z: Array) -> Array:
        if z.tobytes() not in seen:
            seen[z.tobytes()] = worth(np.clip(start + scales * z, box.low, box.high)[:, None])[:, 0]
        return seen[z.tobytes()]

    def slope(z: Array) -> Array:
        if z.tobytes() not in slopes:
            shifts = np.clip(
                z[:, None] + step * np.hstack([np.eye(count), -np.eye(count)]), low[:, None], high[:, None]
            )
            table, moves = worth(start[:, None] + scales[:, None] * shifts), (shifts - z[:, None]).sum(axis=0)
            # Where one side has no value, the other side's difference is used alone.
            sound = np.isfinite(table).all(axis=0)
            table, moves = np.where(sound, table, at(z)[:, None]), moves * sound
            slopes[z.tobytes()] = np.nan_to_num((table[:, :count] - table[:, count:]) / (moves[:count] - moves[count:]))
        return slopes[z.tobytes()]

    first = at(np.zeros(count))
    if count and np.isfinite(first).all():
        size = max(abs(first[0]), float(np.abs(slope(np.zeros(count))[0]).max())) or 1.0
        limits = {"type": "ineq", "fun": lambda z: np.nan_to_num(at(z)[1:], nan=-1e3), "jac": lambda z: slope(z)[1:]}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda z: -at(z)[0] / size if np.isfinite(at(z)[0]) else 1e3,
                np.zeros(count),
                jac=lambda z: -slope(z)[0] / size,
                method="SLSQP",
                bounds=list(zip(low, high, strict=True)),
                constraints=[limits] if len(first) > 1 else [],
                options={"ftol": precision, "maxiter": MOST_ITERATIONS},
            )
    best = list(seen)[ranked(np.array(list(seen.values())).T)[0]]
    return np.clip(start + scales * np.frombuffer(best), box.low, box.high), seen[best]


def searched(worth: Worth, box: Box, trials: Array, starts: int, step: float, precision: float) -> tuple[Array, Array]:
    """The best of the climbs from the few best `trials`."""
    climbs = [climbed(worth, box, trials[:, k], step, precision) for k in ranked(worth(trials))[:starts]]
    return climbs[int(ranked(np.array([column for _, column in climbs]).T)[0])]
