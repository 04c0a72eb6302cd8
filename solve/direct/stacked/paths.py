"""Many solutions on one mesh, each with its own knots. For one case, all of this is `MeshNlp` and `PolynomialPath`.

Arrays are by name, element, point and case.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ....models.problem.first_guess import Scales
from ....models.problem.numeric import Array
from ....models.theory.arcs import singular_controls
from ....models.transcription.mesh import Basis, radau
from ...paths import Sample, Sizes, after
from ..arc_faults import PROBE_SHARES
from ..arc_search import NlpSolution
from .variants import Variants

_ELEMENTS_AND_POINTS = (-3, -2)


class StackedPaths:
    """From each case's variables and duals, in the order of the seed's NLP, and its objective."""

    def __init__(
        self, seed: NlpSolution, variants: Variants, variables: Array, duals: Array, objectives: Array
    ) -> None:
        self.seed, self.variants, self.numeric, self.mesh = seed, variants, variants.numeric, seed.path.mesh
        self.objectives, self._duals, self._scheme = objectives, duals, radau(self.mesh.degree)
        mesh, nlp, count = self.mesh, seed.mesh_nlp, variants.count
        horizon = variables[nlp.horizon_column] if nlp.horizon_column >= 0 else variants.longest
        knots = np.array([[0.0], [1.0]]) if nlp.knot_columns is None else variables[nlp.knot_columns]
        blend = np.array([np.interp(mesh.edges, mesh.edges[mesh.knots], unit) for unit in np.eye(len(knots))])
        self.edges: Array = blend.T @ knots * horizon
        self.edges[-1], self.edges[list(mesh.breaks)] = horizon, self.numeric.breaks[:, None]
        self.lengths = np.diff(self.edges, axis=0)[:, None]
        by_element = np.arange(mesh.size)[:, None] * mesh.degree + np.arange(mesh.degree + 1)
        self.x: Array = variables[nlp.state_columns[:, by_element]]
        self.u: Array = variables[nlp.control_columns].reshape(self.numeric.m, mesh.size, mesh.degree, count)
        for c, periods in mesh.periods.items():
            ends = np.array([*periods, mesh.size])
            self.u[c] = np.repeat(self.u[c, ends[1:] - 1, -1], np.diff(ends), axis=0)[:, None]

    def times(self, shares: Array) -> Array:
        """At these shares of each element. Both ends are kept inside it, where its own formulas hold."""
        starts = self.edges[:-1, None]
        times: Array = np.clip(starts + self.lengths * shares[:, None], after(starts), self.edges[1:, None])
        return times

    @cached_property
    def nodes(self) -> Sample:
        """The solution at the collocation points."""
        costates, multipliers = self._prices
        return Sample(self.times(self._scheme.points), self.x[:, :, 1:], self.u, costates[:, :, 1:], multipliers)

    @cached_property
    def _prices(self) -> tuple[Array, Array]:
        """Costates and multipliers from the duals, as in `MeshNlp._read`."""
        numeric, mesh, scheme, nlp = self.numeric, self.mesh, self._scheme, self.seed.mesh_nlp
        t, shape, weights = self.times(scheme.state_basis.nodes), self.u.shape[1:], scheme.weights[:, None]
        growth = np.exp(np.minimum(self.variants.discount * t, 600))
        duals = self._duals[nlp.ode_rows].reshape(numeric.n, *shape)
        costates = np.concatenate([-scheme.derivative[:, :1].T @ duals, duals / weights], axis=2) * growth
        multipliers = np.zeros((numeric.k, mesh.times.size, shape[-1]))
        multipliers[nlp.path_rows[0], nlp.path_rows[1]] = -self._duals[nlp.path_rows[2]]
        multipliers = multipliers.reshape(numeric.k, *shape) * growth[:, 1:] / (self.lengths * weights)
        for k, values in enumerate(multipliers):
            values[[k not in mode.binding for mode in mesh.modes] if mesh.modes else slice(None)] = 0
            if numeric.pure[k] and mesh.degree > 1:
                values[:, -1:] = Basis(scheme.points[:-1]).values(scheme.points[-1:]) @ values[:, :-1]
        slopes = numeric.slopes(t[:, 1:], self.x[:, :, 1:], self.u, costates[:, :, 1:], multipliers)[0] / growth[:, 1:]
        fall = self.lengths * (scheme.integral @ slopes)
        costates[:, :, 1:] = (costates[:, :, :1] / growth[:, :1] - fall) * growth[:, 1:]
        return costates, multipliers

    def controls(self, shares: Array) -> Array:
        """At these shares of each element. A control that is constant on one stays so to the last digit."""
        first = self.u[:, :, :1]
        values: Array = first + self._scheme.control_basis.values(shares) @ (self.u - first)
        return values

    def states(self, shares: Array) -> Array:
        values: Array = self._scheme.state_basis.values(shares) @ self.x
        return values

    def sample(self, shares: Array) -> Sample:
        (costates, multipliers), scheme = self._prices, self._scheme
        prices = scheme.state_basis.values(shares) @ costates, scheme.control_basis.values(shares) @ multipliers
        return Sample(self.times(shares), self.states(shares), self.controls(shares), *prices)

    @cached_property
    def probes(self) -> Sample:
        return self.sample(PROBE_SHARES)

    @cached_property
    def limits(self) -> Array:
        """The controls' plain lower and upper bounds."""
        return self.variants.limits(self.mesh.edges[1:, None])

    @cached_property
    def scales(self) -> Scales:
        """By name and case, as in `scales_along`. What stays at zero keeps the seed's size."""
        numeric, own, nodes = self.numeric, self.seed.path.scales, self.nodes
        x, u = (np.abs(values).max(axis=_ELEMENTS_AND_POINTS) for values in (nodes.x, nodes.u))
        least = np.where(np.isin(np.arange(numeric.n), numeric.decisions), 1e-4, 1e-9)
        states = np.where(x > (least * own.states)[:, None], x, own.states[:, None])
        controls = np.where(u > 1e-4 * own.controls[:, None], u, own.controls[:, None])
        slacks, both = np.zeros((numeric.k, self.variants.count)), np.vstack([states, controls])
        if numeric.k:
            asking = ~self.seed.path.numeric.idle(self.mesh.times)
            for (row, column), values in numeric.partials(nodes.t, nodes.x, nodes.u).items():
                if (k := row - numeric.n - 1) >= 0 and asking[k].any():
                    slacks[k] += np.nan_to_num(np.median(np.abs(values[asking[k]]), axis=0)) * both[column]
        return Scales(states, controls, np.where(slacks > 0, slacks, own.slacks[:, None]))

    @cached_property
    def sizes(self) -> Sizes:
        at, times = self.probes, (self.mesh.size * len(PROBE_SHARES), self.variants.count)
        by_time = (values.reshape(len(values), *times) for values in (at.x, at.u, at.costates, at.multipliers))
        whole = Sample(at.t.reshape(times), *by_time)
        return Sizes(self.numeric, whole, self.scales, self.objectives, self.variants.discount)

    def relative_switching(self, at: Sample) -> Array:
        """∂H/∂u, signed to be maximised, over the size of the terms that cancel in it."""
        switching: Array = self.numeric.sense * at.switching(self.numeric) / self.sizes.switching_at(at)
        return switching

    @cached_property
    def roughness(self) -> Array:
        """By element and case: the largest last Legendre coefficient, relative to its quantity."""
        mesh, scales, sizes = self.mesh, self.scales, self.sizes
        to_legendre = self._scheme.state_basis.to_legendre
        states = np.abs(to_legendre @ self.x) / sizes.states_at(self.nodes).max(axis=2, keepdims=True)
        costates = np.abs(to_legendre[-1] @ self._prices[0]) / sizes.costates_at(self.nodes).max(axis=2)
        controls = np.abs(self._scheme.control_basis.to_legendre[-1] @ self.u) / scales.controls[:, None]
        weight = np.full((mesh.size, 1), 0.1)
        weight[[edge - side for edge in mesh.corners for side in (0, 1)]] = 1
        rough: Array = np.vstack([states[:, :, -1], costates, weight * controls * (mesh.degree > 1)]).max(axis=0)
        if mesh.modes and mesh.degree > 2:
            weight = np.ones((mesh.size, 1))
            weight[[edge - side for edge in mesh.switches for side in (0, 1)]] = 10
            weight[[not singular_controls(self.seed.path.numeric, mode) for mode in mesh.modes]] = 0
            rough = np.maximum(rough, weight * states[:, :, -1 - mesh.smoothness].max(axis=0))
        return rough

    @cached_property
    def error(self) -> Array:
        """The objective's estimated relative error, as in `PolynomialPath.errors`."""
        numeric, scheme, nodes, discount = self.numeric, self._scheme, self.nodes, self.variants.discount
        points, shares = legendre.leggauss(self.mesh.degree + 2)
        at, slopes = self.sample((points + 1) / 2), scheme.state_basis.slopes((points + 1) / 2) @ self.x / self.lengths
        rates, payoff, _ = numeric.running(at.t, at.x, at.u)
        weights = self.lengths * shares[:, None] / 2 * np.exp(-discount * at.t)
        fine = (weights * (payoff + (at.costates * (rates - slopes)).sum(axis=0))).sum(axis=1)
        coarse = self.lengths * scheme.weights[:, None] * np.exp(-discount * nodes.t)
        missed = np.abs(fine - (coarse * numeric.running(nodes.t, nodes.x, nodes.u)[1]).sum(axis=1))
        if self.mesh.modes is None:
            missed += (weights * self._regret(at)).sum(axis=1)
        spans = weights.sum(axis=1)
        error: Array = (missed / self.sizes.objective + spans / spans.sum(axis=0) * self.roughness**2).sum(0)
        return error

    def _regret(self, at: Sample) -> Array:
        """What better controls would add to the Hamiltonian between the points."""
        slope, (lower, upper) = self.numeric.sense * at.switching(self.numeric), self.limits
        room = np.minimum(np.abs(np.where(slope > 0, upper - at.u, at.u - lower)), along(self.scales.controls))
        newton = np.abs(slope / self.numeric.curvatures(at.t, at.x, at.u, at.costates)) / 2
        gains = np.abs(slope) * np.fmin(room, newton)
        total: Array = gains[[c for c in range(self.numeric.m) if c not in self.numeric.steps]].sum(axis=0)
        return total


def along(sizes: Array) -> Array:
    """Sizes by name and case, shaped to go with values by name, element, point and case."""
    return sizes[:, None, None]
