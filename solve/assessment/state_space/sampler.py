"""Adaptive importance sampling of a density in a few dimensions, which may be skewed, curved or have two peaks.

Each round draws a batch from a mixture of Student's t distributions, fitted to the weighted points so far. All the
points are kept, and weighted against all the rounds' mixtures together, so an early, wide round still guards the tails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..production import Array

BATCH = 600
MAX_ROUNDS = 40
_COMPONENTS = 5
_FREEDOM = 6.0
_POINTS_PER_DIMENSION = 15
"""Effective points needed to fit a mixture. With fewer, the weights are flattened until there are that many."""
_EM_STEPS = 4
_FITTED_POINTS = 1500


@dataclass(frozen=True, eq=False)
class Mixture:
    """Student's t distributions with these shares, centres and scale matrices, one to a row."""

    shares: Array
    centres: Array
    scales: Array

    def draw(self, random: np.random.Generator) -> Array:
        component = np.searchsorted(np.cumsum(self.shares), (np.arange(BATCH) + 0.5) / BATCH)
        normal = random.standard_normal((BATCH, self.centres.shape[1]))
        student = normal / np.sqrt(random.chisquare(_FREEDOM, (BATCH, 1)) / _FREEDOM)
        return np.asarray(
            self.centres[component] + np.einsum("nij,nj->ni", np.linalg.cholesky(self.scales)[component], student)
        )

    def densities(self, points: Array) -> Array:
        """Each component's part of the density (rows) at each point."""
        size = points.shape[1]
        whiten = np.linalg.inv(np.linalg.cholesky(self.scales))
        whitened = whiten @ (points.T - self.centres[..., None])
        distances = np.einsum("kin,kin->kn", whitened, whitened)
        constant = math.gamma((_FREEDOM + size) / 2) / math.gamma(_FREEDOM / 2) / (_FREEDOM * math.pi) ** (size / 2)
        heights = constant * self.shares * np.linalg.det(whiten)
        return np.asarray(heights[:, None] * (1 + distances / _FREEDOM) ** (-(_FREEDOM + size) / 2))


@dataclass(frozen=True, eq=False)
class Sample:
    """Points (rows) with weights that add up to one, and the mixture that drew the last of them."""

    points: Array
    weights: Array
    log_density: Array
    log_integral: float
    mixture: Mixture

    @property
    def effective_size(self) -> float:
        return _effective_size(self.weights)


def sample(
    log_density: Callable[[Array], Array], first: Sequence[Mixture], wanted: float, random: np.random.Generator
) -> Sample:
    """Draw from the `first` mixtures, then adapt until the points are worth `wanted` independent ones."""
    mixtures: list[Mixture] = []
    points, logs, proposal = np.empty((0, first[0].centres.shape[1])), np.empty(0), np.empty(0)
    mixture = first[0]
    while True:
        new = mixture.draw(random)
        earlier = sum((old.densities(new).sum(axis=0) for old in mixtures), np.zeros(BATCH))
        mixtures.append(mixture)
        points, logs = np.vstack([points, new]), np.append(logs, log_density(new))
        proposal = np.append(proposal, earlier) + mixture.densities(points).sum(axis=0)
        log_weights = logs - np.log(BATCH * proposal)
        weights = _normalised(log_weights)
        if len(mixtures) < len(first):
            mixture = first[len(mixtures)]
        elif _effective_size(weights) >= wanted or len(mixtures) == MAX_ROUNDS:
            return Sample(points, weights, logs, float(np.logaddexp.reduce(log_weights)), mixture)
        else:
            mixture = _fitted(points, _flattened(log_weights, _POINTS_PER_DIMENSION * points.shape[1]))


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = values.argsort()
    return float(np.interp(share, np.cumsum(weights[order]) - weights[order] / 2, values[order]))


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _effective_size(weights: Array) -> float:
    return float(1 / (weights @ weights))


def _flattened(log_weights: Array, size: float) -> Array:
    """The weights to the greatest power, up to one, that leaves this effective size."""
    for power in 0.7 ** np.arange(60):
        weights = _normalised(power * log_weights)
        if _effective_size(weights) >= size:
            break
    return weights


def _fitted(points: Array, weights: Array) -> Mixture:
    """A few steps of weighted expectation-maximisation, from slices across the points' longest axis."""
    heaviest = weights.argsort()[-_FITTED_POINTS:]
    points, weights = points[heaviest], weights[heaviest] / weights[heaviest].sum()
    size, effective = points.shape[1], _effective_size(weights)
    spread = np.cov(points.T, aweights=weights, ddof=0)
    along = points @ np.linalg.eigh(spread)[1][:, -1]
    cuts = [_quantile(along, weights, k / _COMPONENTS) for k in range(1, _COMPONENTS)]
    membership = np.eye(_COMPONENTS)[:, np.searchsorted(cuts, along)] + 1e-6
    for _ in range(_EM_STEPS):
        mass = membership / membership.sum(axis=0) * weights
        shares = mass.sum(axis=1)
        centres = mass @ points / shares[:, None]
        offsets = points - centres[:, None]
        scatter = (mass[..., None] * offsets).swapaxes(1, 2) @ offsets
        # A component with few points borrows its shape from them all, as if from a few points more.
        borrowed = size / effective / 2
        mixture = Mixture(shares, centres, (scatter + borrowed * spread) / (shares + borrowed)[:, None, None])
        membership = mixture.densities(points) + np.finfo(float).tiny
    return mixture
