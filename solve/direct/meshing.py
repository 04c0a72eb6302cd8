"""Lay meshes: the first one, finer ones, and ones whose edges fall on the junctions between arcs."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.problem.edges import cut, with_fixed_times
from ...models.problem.first_guess import Guess, cycles
from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import Phase, singular_controls
from ...models.transcription.mesh import Mesh, break_edges, plain_mesh
from ..checks.tolerances import ON_BOUND, path_tolerance
from ..paths import Path
from .arc_reading import NEAR_BOUND
from .polynomial_path import PolynomialPath

MAX_GROWTH = 6.0
"""The most elements that one element becomes in one refinement."""
PER_PIECE = 5
"""The fewest elements between two breaks that can show a linear control's arcs."""


@dataclass(frozen=True, eq=False)
class Density:
    """How many elements each interval between `edges` should get; not a whole number."""

    edges: Array
    counts: Array

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    def between(self, start: float, end: float, fewest: int = 1) -> Array:
        """Edges from `start` to `end` that share out the density evenly."""
        cumulative = np.append(0, np.cumsum(self.counts))
        a, b = np.interp([start, end], self.edges, cumulative)
        edges = np.interp(np.linspace(a, b, max(math.ceil(b - a - 1e-6), fewest) + 1), cumulative, self.edges)
        edges[[0, -1]] = start, end
        return edges


def linear_controls(numeric: Numeric) -> list[int]:
    return [c for c, linear in enumerate(numeric.linear) if linear and c not in numeric.steps]


def survey_mesh(numeric: Numeric, guess: Guess, degree: int, fineness: float = 1) -> Mesh:
    """The first mesh. Linear controls get one value per element, which keeps a singular arc from chattering.

    Elements are graded towards both ends, where a long path leaves and joins its turnpike.
    """
    horizon, linear = float(guess.t[-1]), linear_controls(numeric)
    if guess.edges is not None:
        return plain_mesh(numeric, guess.edges, 3 if linear else degree, linear)
    spans, seasons = horizon * guess.pace, cycles(numeric, horizon)
    if linear:
        degree = 2 if fineness == 1 and len(linear) == numeric.m else 3
        wish = np.interp(spans, [0, 5, 30, 90], [10, 20, 20, 60]) + 12 * seasons
    else:
        wish = (np.clip(spans / 3, 2, 20) + 3 * seasons) * max(6 / degree, 1)
    count = min(math.ceil(wish * fineness), 1500)
    edges = np.linspace(0, horizon, count + 1)
    halvings = int(np.clip(np.log2(spans / count * (12 if linear else 1.5)), 0, 14))
    near = edges[1] / 2.0 ** np.arange(1, halvings + 1)
    edges = np.unique(np.concatenate([edges, near, horizon - near]))
    return plain_mesh(numeric, _between_breaks(numeric, edges, (PER_PIECE if linear else 1) * fineness), degree, linear)


def _between_breaks(numeric: Numeric, edges: Array, fewest: float) -> Array:
    """Edges as dense as these, that cut each piece between two breaks evenly and into no fewer elements."""
    if not numeric.breaks.size:
        return edges
    ends = np.concatenate([[0], numeric.breaks, edges[-1:]])
    density = Density(edges, np.ones(len(edges) - 1))
    pieces = (density.between(a, b, math.ceil(fewest)) for a, b in zip(ends, ends[1:], strict=False))
    return np.unique(np.concatenate(list(pieces)))


def probe_mesh(numeric: Numeric, guess: Guess, fineness: float) -> Mesh:
    """Every control is held over each element, and the last are long: a stand-in horizon's end is of no interest."""
    edges = np.linspace(0, guess.t[-1], math.ceil(30 * fineness) + 1)
    return plain_mesh(numeric, np.union1d(edges, edges[1] / 2.0 ** np.arange(1, 5)), 3, range(numeric.m))


def split(path: PolynomialPath, counts: Array) -> Mesh:
    """A survey's mesh with each element cut into `counts` equal parts."""
    return plain_mesh(path.numeric, cut(path.edges, np.ceil(counts)), path.mesh.degree, linear_controls(path.numeric))


def wanted(path: PolynomialPath, tolerance: float) -> Array:
    """How many elements each one should become. Roughness falls as h^K and the objective's error as h^2K or so."""
    degree, errors = path.mesh.degree, path.errors
    counts = (path.roughness / path_tolerance(tolerance)) ** (1 / max(degree - 1, 1))
    if errors.sum() > tolerance:
        counts = np.maximum(counts, (errors * len(errors) / tolerance) ** (1 / (2 * degree - 1)))
    for end in (0, -1) if path.mesh.modes else ():
        # A rough singular arc at either end hides a brief spell on a bound, which no gentle refinement would reach.
        if counts[end] > 1 and singular_controls(path.numeric, path.phases[end].mode):
            counts[end] = MAX_GROWTH
    return np.where(counts > 1, np.minimum(1.25 * counts, MAX_GROWTH), 1.0)


def first_density(survey: PolynomialPath, degree: int, tolerance: float) -> Density:
    """For the first mesh on the arcs. A path of amplitude A and rate ρ has a roughness near A·(ρh/4)^K/K!."""
    if not survey.mesh.held:
        return Density(survey.edges, np.minimum(wanted(survey, tolerance), 2))
    numeric, nodes, lengths = survey.numeric, survey.nodes, survey.mesh.lengths
    rates = numeric.fastest_rates(nodes.t[:, -1], nodes.x[..., -1], nodes.u[..., -1])
    rates = (
        np.maximum(2 * rates + abs(numeric.discount), 2 * math.pi * cycles(numeric, survey.horizon) / survey.horizon)
        + 2 / survey.horizon
    )
    moves = np.maximum(
        (np.ptp(survey.x, axis=-1) / survey.scales.states[:, None]).max(axis=0),
        (np.ptp(survey.costates, axis=-1) / survey.sizes.costates_at(nodes).max(axis=-1)).max(axis=0),
    )
    amplitude = np.clip(moves / (rates * lengths), 0, 1)
    counts = (
        rates
        * lengths
        / 4
        * (2 * amplitude / math.factorial(degree - 1) / path_tolerance(tolerance)) ** (1 / max(degree - 1, 2))
    )
    return Density(survey.edges, np.clip(counts, 2 * lengths / survey.horizon, MAX_GROWTH))


def arc_mesh(path: Path, phases: list[Phase], density: Density, degree: int) -> Mesh:
    """A mesh that imposes the phases. `path` is a solution near enough to tell jumps from corners."""
    numeric = path.numeric
    junctions = np.array([phase.start for phase in phases] + [phases[-1].end])
    jumps = [False, *(path.jumps(a, b) for a, b in zip(phases, phases[1:], strict=False)), False]
    # If a late switch stretched early elements, it would move to lessen their error, which outweighs its own worth.
    reach = 2 / numeric.discount if numeric.discount > 0 else math.inf
    anchors = [
        time
        for k, phase in enumerate(phases)
        for time, jump in ((phase.start + reach, jumps[k]), (phase.end - reach, jumps[k + 1]))
        if jump and phase.length > 3 * reach
    ]
    knots, _ = with_fixed_times(np.union1d(junctions, anchors), numeric)
    edges = np.concatenate([[0], *(density.between(a, b)[1:] for a, b in zip(knots, knots[1:], strict=False))])
    edges, periods = with_fixed_times(edges, numeric)
    breaks = break_edges(numeric, edges)
    fixed = {0, len(edges) - 1, *breaks, *(edge for starts_of_one in periods.values() for edge in starts_of_one)}

    def placed(times: list[float]) -> frozenset[int]:
        return frozenset(int(np.argmin(np.abs(edges - time))) for time in times) - fixed

    which = np.searchsorted(junctions, (edges[:-1] + edges[1:]) / 2) - 1
    return Mesh(
        edges,
        degree,
        modes=tuple(phases[k].mode for k in which),
        switches=placed([time for time, jump in zip(junctions, jumps, strict=True) if jump]),
        corners=placed([time for time, jump in zip(junctions, jumps, strict=True) if not jump]),
        anchors=placed(anchors),
        periods=periods,
        breaks=breaks,
        skipped=_slacker_ends(path, edges, periods),
    )


def _slacker_ends(path: Path, edges: Array, periods: dict[int, dict[int, int]]) -> frozenset[tuple[int, int, bool]]:
    """Where a condition all but binds at both ends of a period, the slacker end.

    At a steady state the two ends are one condition, and their multipliers could be shared out in any way.
    """
    numeric, skipped = path.numeric, set()
    for k in range(numeric.k):
        if numeric.pure[k] and numeric.mixed[k] and not numeric.equalities[k]:
            bounds = np.array(sorted({len(edges) - 1}.union(*(periods[c] for c in numeric.mixed[k]))))
            ends = (
                path.sample(edges[bounds[:-1]] + 1e-9 * np.diff(edges[bounds])),
                path.sample(edges[bounds[1:]] - 1e-12 * edges[-1]),
            )
            first, last = (numeric.running(at.t, at.x, at.u)[2][k] / path.scales.slacks[k] for at in ends)
            for j in np.flatnonzero(np.maximum(first, last) < 10 * NEAR_BOUND):
                opening = first[j] > last[j] + ON_BOUND / 10
                skipped.add((k, int(bounds[j + (not opening)]), bool(opening)))
    return frozenset(skipped)
