"""A solved transcription as piecewise polynomials, with an estimate of its error."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Numeric
from ...models.theory.arcs import Phase, merged, singular_controls
from ...models.transcription.hull import COEFFICIENTS
from ...models.transcription.mesh import Mesh, radau
from ..bridge.ipopt import Point
from ..paths import Path, Sample
from .arc_reading import NEAR_BOUND, read_phases, read_refined_phases

SWITCH_SLIP = 0.02
"""The share of an element by which a switch can be off its edge without disturbing the polynomials."""


@cache
def _gauss(degree: int) -> tuple[Array, Array, Array, Array]:
    """Gauss points and weights on [0, 1], finer than the Radau rule; the Legendre basis and a state's slopes there."""
    points, weights = legendre.leggauss(degree + 2)
    unit = (points + 1) / 2
    return unit, weights / 2, legendre.legvander(points, degree), radau(degree).state_basis.slopes(unit)


@cache
def _to_powers(degree: int) -> Array:
    """From the Legendre coefficients below a degree to those of the powers, the highest first."""
    return np.array([np.pad(legendre.leg2poly(np.eye(k + 1)[k]), (0, degree - 1 - k))[::-1] for k in range(degree)])


@dataclass(eq=False)
class PolynomialPath(Path):
    """Values by name, element and point. States and costates also have each element's left edge as a point."""

    numeric: Numeric
    scales: Scales
    mesh: Mesh
    point: Point
    x: Array
    u: Array
    costates: Array
    multipliers: Array
    initial_costates: Array
    """∂objective/∂x(0). The costates jump from here if a condition on a stepped control binds at the start."""

    def __post_init__(self) -> None:
        self.objective, self.edges = self.point.objective, self.mesh.edges
        self.skipped = frozenset((k, float(self.edges[edge]), side) for k, edge, side in self.mesh.skipped)

    @cached_property
    def phases(self) -> list[Phase]:  # type: ignore[override]
        """The phases that the mesh imposes, or on a plain mesh those that the solution shows."""
        mesh = self.mesh
        if mesh.hull:
            return read_refined_phases(self.numeric, mesh, self.nodes, self.scales)
        if mesh.modes is None:
            return read_phases(self.numeric, mesh, self.nodes, self.scales)
        return merged(
            Phase(mesh.modes[a], float(mesh.edges[a]), float(mesh.edges[b]))
            for a, b in zip(mesh.knots, mesh.knots[1:], strict=False)
        )

    @cached_property
    def nodes(self) -> Sample:
        """The solution at the collocation points, by element."""
        return Sample(self.mesh.times, self.x[..., 1:], self.u, self.costates[..., 1:], self.multipliers)

    @cached_property
    def _series(self) -> Array:
        """Legendre coefficients on each element, for the states, costates, controls and multipliers in turn."""
        scheme, numeric = radau(self.mesh.degree), self.numeric
        smooth = np.concatenate([self.x, self.costates]) @ scheme.state_basis.to_legendre.T
        series = np.zeros((2 * numeric.n + numeric.m + numeric.k, *smooth.shape[1:]))
        series[: len(smooth)] = smooth
        series[len(smooth) :, :, :-1] = np.concatenate([self.u, self.multipliers]) @ scheme.control_basis.to_legendre.T
        flat = (self.u == self.u[..., :1]).all(axis=-1)
        controls = series[len(smooth) : len(smooth) + numeric.m]
        controls[flat] = 0
        controls[flat, 0] = self.u[flat, 0]
        return series

    def _split(self, t: Array, values: Array) -> Sample:
        """Between its points a polynomial may stray past a bound. Where u^1.5 would have no value, it is held back."""
        n, m = self.numeric.n, self.numeric.m
        u = np.clip(values[2 * n : 2 * n + m].T, *self.numeric.walls).T
        return Sample(t, values[:n], u, values[n : 2 * n], values[2 * n + m :])

    def sample(self, t: Array) -> Sample:
        mesh = self.mesh
        element = np.clip(np.searchsorted(mesh.edges, t) - 1, 0, mesh.size - 1)
        basis = legendre.legvander(2 * (t - mesh.edges[element]) / mesh.lengths[element] - 1, mesh.degree)
        values = np.einsum("r...k,...k->r...", self._series[:, element], basis)
        values[: 2 * self.numeric.n, t == 0] = np.append(self.x[:, 0, 0], self.initial_costates)[:, None]
        return self._split(t, values)

    def control_series(self, element: int | slice) -> Array:
        """The Legendre coefficients of each control on one element."""
        return self._series[2 * self.numeric.n : 2 * self.numeric.n + self.numeric.m, element]

    def at_degree(self, degree: int) -> tuple[Array, Array, Array, Array]:
        """States, controls, costates and multipliers at the points of another degree."""
        old, new = radau(self.mesh.degree), radau(degree)
        states, controls = old.state_basis.values(new.state_basis.nodes).T, old.control_basis.values(new.points).T
        return self.x @ states, self.u @ controls, self.costates @ states, self.multipliers @ controls

    def control_powers(self) -> Array:
        """The controls by element, as polynomials on [−1, 1], the highest power first."""
        powers: Array = self.control_series(slice(None)).transpose(1, 0, 2)[..., :-1] @ _to_powers(self.mesh.degree)
        return powers

    @cached_property
    def roughness(self) -> Array:
        """For each element, the largest last Legendre coefficient, relative to its quantity: the paths' error there."""
        numeric, mesh, series = self.numeric, self.mesh, np.abs(self._series)
        n, scales, state_sizes = numeric.n, self.scales, self.sizes.states_at(self.nodes).max(axis=-1)
        if mesh.hull:
            # The first coefficient of a state that the controls' own coefficients cannot set.
            unset = (series[:n, :, COEFFICIENTS + 1] / state_sizes).max(axis=0)
            return np.array(np.maximum(unset, self._kinks))
        states = (series[:n, :, -1] / state_sizes).max(axis=0)
        costates = (series[n : 2 * n, :, -1] / self.sizes.costates_at(self.nodes).max(axis=-1)).max(axis=0)
        if mesh.modes is None and any(numeric.pure):
            # Where a state constraint touches, a plain mesh's costates jump about, and no finer mesh would stop them.
            slacks = numeric.running(mesh.times, self.x[..., 1:], self.u)[2].min(axis=-1).T / scales.slacks
            costates[(slacks[:, list(numeric.pure)] < NEAR_BOUND).any(axis=1)] = 0
        controls = series[2 * n : 2 * n + numeric.m, :, -2] / scales.controls[:, None] * (mesh.degree > 1)
        # A control is of lower degree and matters less, except at a corner, which it has to place.
        weight = np.full(mesh.size, 0.1)
        weight[[edge - side for edge in mesh.corners for side in (0, 1)]] = 1
        rough: Array = np.maximum(np.maximum(states, costates), weight * controls.max(axis=0, initial=0))
        singular = {mode for mode in set(mesh.modes or ()) if singular_controls(numeric, mode) and mesh.degree > 2}
        if singular:
            # A singular control is a degree lower, and so are the states. Beside a switch their error moves it.
            weight = np.ones(mesh.size)
            weight[[edge - side for edge in mesh.switches for side in (0, 1)]] = 10
            weight *= [mode in singular for mode in mesh.modes or ()]
            rough = np.maximum(rough, weight * (series[:n, :, -1 - mesh.smoothness] / state_sizes).max(axis=0))
        return rough

    @property
    def _kinks(self) -> Array:
        """A state's slope jumps at an edge where a control does. That switch may belong a little way to either side."""
        scheme, lengths = radau(self.mesh.degree), self.mesh.lengths
        slopes = self.x @ scheme.state_basis.slopes(np.array([0.0, 1.0])).T / lengths[:, None]
        jumps = (np.abs(slopes[:, 1:, 0] - slopes[:, :-1, 1]).T / self.scales.states).max(axis=1)
        jumps[[edge - 1 for periods in self.mesh.periods.values() for edge in periods if edge]] = 0
        jumps[[edge - 1 for edge in self.mesh.breaks]] = 0
        kinks: Array = SWITCH_SLIP * lengths * np.maximum(np.append(jumps, 0), np.append(0, jumps))
        return kinks

    @cached_property
    def crossings(self) -> Array:
        """For each element, how far a path condition is broken between the points, relative to its size."""
        mesh, shares = self.mesh, np.linspace(0, 1, 4 * self.mesh.degree + 1)
        basis = legendre.legvander(2 * shares - 1, mesh.degree)
        at = self._split(mesh.edges[:-1, None] + mesh.lengths[:, None] * shares, self._series @ basis.T)
        breaches = self.numeric.breaches(
            self.numeric.running(self.numeric.within(at.t, mesh.times[:, :1]), at.x, at.u)[2]
        )
        crossings: Array = (breaches / self.scales.slacks[:, None, None]).max(axis=(0, 2), initial=0)
        return crossings

    @cached_property
    def errors(self) -> Array:
        """Each element's share of the objective's relative error.

        The polynomials miss the dynamics by f − dx/dt between the points; priced by the costates, that is
        ∫ e^(−δt) λ·(f − dx/dt) dt. The quadrature's own error is added, and the square of the paths' error.
        """
        numeric, mesh = self.numeric, self.mesh
        points, weights, basis, slopes = _gauss(mesh.degree)
        lengths = mesh.lengths[:, None]
        at = self._split(mesh.edges[:-1, None] + lengths * points, self._series @ basis.T)
        rates, payoff, _ = numeric.running(
            at.t, at.x, np.clip(at.u, *numeric.limits(at.t)) if mesh.modes is None else at.u
        )
        weights = lengths * weights * np.exp(-numeric.discount * at.t)
        fine = (weights * (payoff + (at.costates * (rates - self.x @ slopes.T / lengths)).sum(axis=0))).sum(axis=1)
        nodes = self.nodes
        coarse = (
            mesh.weights * np.exp(-numeric.discount * nodes.t) * numeric.running(nodes.t, nodes.x, nodes.u)[1]
        ).sum(axis=1)
        errors = np.abs(fine - coarse) / self.sizes.objective + weights.sum(axis=1) / weights.sum() * self.roughness**2
        if mesh.hull:
            # A multiplier's mean is sound here, and its shape is not. Slack that has a price is value forgone.
            slacks = numeric.running(nodes.t, nodes.x, nodes.u)[2] * np.logical_not(numeric.pure)[:, None, None]
            forgone = np.abs((self.multipliers @ radau(mesh.degree).weights) * slacks.mean(axis=-1)).sum(axis=0)
            errors += weights.sum(axis=1) * forgone / self.sizes.objective
        elif mesh.modes is None:
            errors += (weights * self._regret(at)).sum(axis=1) / self.sizes.objective
        return np.where(np.isfinite(errors), errors, 1.0)

    def _regret(self, at: Sample) -> Array:
        """What better controls would add to the Hamiltonian between the points. A plain mesh smears every junction."""
        numeric = self.numeric
        slope = numeric.sense * at.switching(numeric)
        lower, upper = numeric.limits(at.t)
        room = np.abs(np.where(slope > 0, upper - at.u, at.u - lower))
        room = np.minimum(room.T, self.scales.controls).T
        with np.errstate(all="ignore"):
            newton = np.abs(slope / numeric.curvatures(at.t, at.x, at.u, at.costates)) / 2
        gains = np.where(lower < upper, np.abs(slope) * np.fmin(room, newton), 0)
        total: Array = gains[[c for c in range(numeric.m) if c not in numeric.steps]].sum(axis=0)
        return total

    @property
    def error(self) -> float:
        return float(self.errors.sum())
