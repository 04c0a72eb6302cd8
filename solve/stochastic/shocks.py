"""A shock's distribution: its quantiles for simulation, and quadrature rules for expectations."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from ...models.problem.numeric import Array
from ...models.problem.problem import Problem

FARTHEST_SCORE = 6.5
"""Quadrature ignores shocks beyond this many standard deviations, which have a chance of 1e-10."""
MOST_GAUSS_POINTS = 9
_STRETCH = 3.0
MOST_CROSSED = 3
"""More shocks than this share one set of quasi-random points, instead of every combination of their own."""


@dataclass(frozen=True)
class Distribution:
    """With z standard normal, the shock is a + b·z (`normal`), exp(a + b·z) (`lognormal`) or a + b·Φ(z) (`uniform`)."""

    kind: str
    a: float = 0.0
    b: float = 0.0
    values: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()

    @property
    def unbounded(self) -> bool:
        return self.kind in ("normal", "lognormal") and self.b > 0

    @property
    def mean(self) -> float:
        if self.kind == "discrete":
            return float(np.dot(self.values, self.probabilities))
        if self.kind == "lognormal":
            return math.exp(self.a + self.b**2 / 2)
        return self.a + self.b / 2 if self.kind == "uniform" else self.a

    def at(self, z: Array | float) -> Array:
        """The value that has the same rank as the normal score `z`."""
        if self.kind == "discrete":
            return np.asarray(np.array(self.values)[np.cumsum(self.probabilities)[:-1].searchsorted(ndtr(z))])
        line = np.asarray(self.a + self.b * (ndtr(z) if self.kind == "uniform" else z))
        return np.exp(line) if self.kind == "lognormal" else line

    def certainties(self) -> Array:
        """The values of a bounded shock for which a limit must hold: all, or the extremes and the median."""
        if self.kind == "discrete":
            return np.array(self.values)
        return self.at(np.array([-np.inf, 0, np.inf] if self.b else [0.0]))

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Points and weights. Past a few points, even spacing is as exact as Gauss's, and far better beside a kink."""
        if self.kind == "discrete":
            return np.array(self.values), np.array(self.probabilities)
        points, weights = _standard_rule(self.kind == "uniform", count if self.b else 1)
        return self.at(points), weights

    def cut_at(self, places: Array, count: int) -> tuple[Array, Array]:
        """For each place, `count` Gauss points and weights on either side of it, along a new first axis.

        The rule is in v from −1 to 1, which is in proportion to a uniform shock and is else tanh(z/3).
        """
        line = ((np.log(places) if self.kind == "lognormal" else places) - self.a) / self.b
        cut = np.clip(2 * line - 1 if self.kind == "uniform" else np.tanh(line / _STRETCH), -1, 1)
        shares, weights = (array[:, None, None] for array in _gauss(count))
        v = np.concatenate([(cut + 1) * shares - 1, cut + (1 - cut) * shares])
        weights = np.concatenate([(cut + 1) * weights, (1 - cut) * weights])
        if self.kind == "uniform":
            return self.a + self.b / 2 * (v + 1), weights / 2
        z = _STRETCH * np.arctanh(v)
        weights *= np.exp(-z * z / 2) / (1 - v * v)
        return self.at(z), weights / weights.sum(axis=0)


@lru_cache(maxsize=64)
def _gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights between 0 and 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def _standard_rule(uniform: bool, count: int) -> tuple[Array, Array]:
    if uniform:
        shares, weights = _gauss(count)
        scores = ndtri(shares)
    elif count <= MOST_GAUSS_POINTS:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        # This reach makes the error of cutting the tails equal to that of the spacing.
        scores = min(math.sqrt(math.pi * (count - 1)), FARTHEST_SCORE) * np.linspace(-1, 1, count)
        weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()


def distributions(problem: Problem) -> dict[str, Distribution]:
    """Each of the problem's shocks, with its parameters filled in."""
    number, found = problem.number, {}
    for name, shock in problem.shocks.items():
        if shock.distribution == "discrete":
            values = [number(value) for value in shock.values or ()]
            chances = [number(chance) for chance in shock.probabilities or [1] * len(values)]
            pairs = sorted((value, chance / sum(chances)) for value, chance in zip(values, chances, strict=True))
            kept, weights = zip(*(pair for pair in pairs if pair[1] > 0), strict=True)
            found[name] = Distribution("discrete", values=kept, probabilities=weights)
        elif shock.distribution == "uniform":
            found[name] = Distribution("uniform", number(shock.min), number(shock.max) - number(shock.min))
        elif shock.distribution == "lognormal":
            variance = math.log1p(number(shock.cv) ** 2)
            found[name] = Distribution("lognormal", math.log(number(shock.mean, 1)) - variance / 2, math.sqrt(variance))
        else:
            found[name] = Distribution("normal", number(shock.mean, 0), number(shock.sd))
    return found


@dataclass(frozen=True, eq=False)
class Quadrature:
    """E[g(shocks)] ≈ Σ weights·g(values). The values have two more axes, for trials and for states, as weights may."""

    values: dict[str, Array]
    weights: Array

    def mean(self, terms: Array) -> Array:
        """The expectation of terms that have a first axis for the points, or none because no shock is in them."""
        if np.ndim(terms) < 3:
            return terms
        if self.weights.ndim > 1:
            return np.asarray((self.weights * terms).sum(axis=0))
        return np.reshape(self.weights @ terms.reshape(len(terms), -1), terms.shape[1:]) if len(terms) > 1 else terms[0]


def quadrature(shocks: Mapping[str, Distribution], names: Collection[str], fineness: int) -> Quadrature:
    """A rule for the named shocks together. Each step up in `fineness` adds points."""
    chosen = {name: shock for name, shock in shocks.items() if name in names}
    continuous = sum(shock.kind != "discrete" for shock in chosen.values())
    if continuous > MOST_CROSSED or len(chosen) > 2 * MOST_CROSSED:
        scores = _balanced_scores(len(chosen), 2 ** (5 + min(fineness, 6)))
        values = {name: shock.at(z)[:, None, None] for (name, shock), z in zip(chosen.items(), scores, strict=True)}
        return Quadrature(values, np.full(scores.shape[1], 1 / scores.shape[1]))
    count = (
        round(9 * 1.5 ** min(fineness, 7)) + 8 * max(fineness - 7, 0)
        if continuous == 1
        else 5 + 2 * fineness
        if continuous == 2
        else 3 + max(fineness, 0)
    )
    return _crossed({name: shock.quadrature(count) for name, shock in chosen.items()})


def certainties(shocks: Mapping[str, Distribution], names: Collection[str]) -> Quadrature:
    """Every combination of the named shocks' `certainties`, for those that have a worst case."""
    values = {name: shock.certainties() for name, shock in shocks.items() if name in names and not shock.unbounded}
    return _crossed({name: (points, np.ones(len(points))) for name, points in values.items()})


def _crossed(rules: Mapping[str, tuple[Array, Array]]) -> Quadrature:
    values: dict[str, Array] = {}
    weights = np.ones(1)
    for name, (points, own) in rules.items():
        values = {other: np.repeat(column, len(points)) for other, column in values.items()}
        values[name], weights = np.tile(points, len(weights)), np.outer(weights, own).ravel()
    return Quadrature({name: column[:, None, None] for name, column in values.items()}, weights)


def _balanced_scores(dimensions: int, pairs: int) -> Array:
    """Sobol' points as normal scores, mirrored and whitened so that their first three moments are exact."""
    from scipy.stats import qmc

    scores = ndtri(qmc.Sobol(dimensions, seed=0).random(pairs)).T
    scores = np.hstack([scores, -scores])
    spreads, axes = np.linalg.eigh(scores @ scores.T / scores.shape[1])
    result: Array = axes / np.sqrt(spreads) @ axes.T @ scores
    return result
