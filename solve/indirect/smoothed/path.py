"""A solution of the smoothed conditions as a function of time, and where its mesh is too coarse."""

from functools import cached_property

import numpy as np

from ....models.problem.numeric import Array
from ....models.theory.arcs import Phase, phases_from_elements
from ...checks.tolerances import OBJECTIVE_GAP
from ...paths import Path, Sample
from .newton import Linearisation, Trial

SHIFT = 1e-2
"""Plans whose controls differ by this share of their size are different plans."""
WALL_SHARE = 0.1
"""Over one element a control changes by at most this share of its distance from where a formula has no value."""
GAUSS_POINTS, GAUSS_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + [[1], [0]]) / 2


class SmoothedPath(Path):
    """States and costates are cubics. Controls and multipliers are given the slope that their neighbours suggest."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.point = trial, trial.equations.point
        self.numeric, self.scales, self.residual = self.point.numeric, self.point.seed.scales, trial.residual
        self.at = at = trial.equations.elements(trial.y)
        self.edges = np.append(0, at.t[2])
        self.objective = self._worth()

    def _worth(self) -> float:
        """∫ e^(−δt)·(L + λ·(f − dx/dt)) dt + e^(−δT)·φ. The second term makes up for what the cubics miss."""
        point, at, numeric = self.point, self.at, self.numeric
        total, every = 0.0, np.arange(len(at.lengths))
        for share, weight in zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True):
            t, v = at.t[0] + share * at.lengths, self.cubic(every, np.full(len(every), share))
            x, costates, u = ((v * point.sizes)[:, part].T for part in (point.x, point.costates, point.u))
            missed = (self._defects(share)[:, point.x] * point.sizes[point.x]).T
            flow = numeric.running(t, x, u)[1] + (costates * missed).sum(axis=0)
            total += weight * float(at.lengths @ (np.exp(-numeric.discount * t) * flow))
        end = (at.v[2, -1] * point.sizes)[point.x]
        total += point.system.upfront((at.v[0, 0] * point.sizes)[point.z])
        return total + float(np.exp(-numeric.discount * self.horizon) * numeric.terminal(self.horizon, end))

    def _defects(self, share: float) -> Array:
        """F − dz/dt, scaled, some share of the way through each element. dz/dt is the parabola through the flows."""
        at, z, count = self.at, self.point.z, len(self.at.lengths)
        flow = self.point.flow(at.t[0] + share * at.lengths, self.cubic(np.arange(count), np.full(count, share)))
        parabola = [(1 - share) * (1 - 2 * share), 4 * share * (1 - share), share * (2 * share - 1)]
        defects: Array = flow[:, z] - np.tensordot(parabola, at.flow[..., z], 1)
        return defects

    def cubic(self, elements: Array, shares: Array) -> Array:
        """The scaled v some share of the way through some elements, as the equations have it."""
        at, z, s = self.at, self.point.z, shares[:, None]
        v: Array = at.v[0, elements]
        end = at.v[2, elements, z]
        rise, (first, last) = end - v[:, z], at.lengths[elements, None] * at.flow[::2, elements, z]
        v[:, z] += s * rise + s * (1 - s) * ((1 - s) * (first - rise) - s * (last - rise))
        return v

    @cached_property
    def _slopes(self) -> Array:
        """Of the held values: the gentler of the slopes to the two neighbours, and none at a peak or beside a jump."""
        point, held = self.point, self.at.v[1]
        rises = np.diff(held, axis=0) / np.diff(self.at.t[1])[:, None]
        before, following = np.vstack([rises[1:2], rises]), np.vstack([rises, rises[-2:-1]])
        slopes = np.where(before * following > 0, np.where(np.abs(before) < np.abs(following), before, following), 0)
        slopes[:, [*range(point.z.stop), *(point.u.start + c for c in self.numeric.steps)]] = 0
        # Beside a bound such as that of u^1.1, ∂H/∂u is too curved for a sloping control to keep its mean.
        room = np.abs(held[:, point.u] - self.numeric.walls[:, None] / point.sizes[point.u]).min(axis=0)
        steepest = WALL_SHARE * room / self.at.lengths[:, None]
        slopes[:, point.u] = np.clip(slopes[:, point.u], -steepest, steepest)
        return slopes

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        """At each element's right node: the state constraints' μ, and how fast that makes the costates fall.

        As much of a node's multiplier as its neighbours have too stands for a density over the half elements on either
        side. The rest is a true atom, and stays a jump.
        """
        point, v = self.point, self.at.v[2].copy()
        multipliers = v[:, point.state_constraints] * self.trial.equations.edges[-1] / self.horizon
        around = np.pad(multipliers, ((1, 1), (0, 0)), mode="reflect")
        densities = np.minimum(multipliers, np.maximum(around[:-2], around[2:]))
        equalities = self.numeric.equalities[point.state_constraints - point.multipliers.start]
        v[:, point.state_constraints] = np.where(
            equalities,
            np.clip(multipliers, np.minimum(around[:-2], around[2:]), np.maximum(around[:-2], around[2:])),
            densities,
        )
        return v[:, point.state_constraints], point.contact(self.at.t[2], v)

    def sample(self, t: Array) -> Sample:
        point, at = self.point, self.at
        last = len(at.lengths) - 1
        elements = np.clip(np.searchsorted(self.edges, t) - 1, 0, last)
        offsets = t - at.t[1, elements]
        v = self.cubic(elements, offsets / at.lengths[elements] + 0.5) + self._slopes[elements] * offsets[:, None]
        if point.state_constraints.size:
            node = np.clip(elements - (offsets < 0), 0, last)
            densities, falls = self._densities
            v[:, point.state_constraints] = densities[node]
            v[:, point.costates] -= falls[node] * offsets[:, None]
        v[t == 0, point.costates] += self.trial.equations.ends.first_jump(self.trial.y)
        v[:, point.u] = np.clip(v[:, point.u], *point.limits(t))
        v[:, point.multipliers] = np.maximum(v[:, point.multipliers], np.where(self.numeric.equalities, -np.inf, 0))
        return self._named(t, v)

    def _named(self, t: Array, v: Array) -> Sample:
        point = self.point
        values = np.moveaxis(v * point.sizes, -1, 0)
        return Sample(t, values[point.x], values[point.u], values[point.costates], values[point.multipliers])

    def by_element(self, stride: int) -> tuple[Sample, Array]:
        """Every so many elements as the equations have them: the three points of each, and their weights."""
        at = self.at
        return self._named(at.t[:, ::stride].T, at.v[:, ::stride].swapaxes(0, 1)), at.weights[:, ::stride].T

    @cached_property
    def phases(self) -> list[Phase]:  # type: ignore[override]
        """An inequality binds where its multiplier is above its slack."""
        point, at = self.point, self.at
        means = (at.weights[..., None] * at.flow).sum(axis=0)
        u, push = at.v[1, :, point.u], means[:, point.u]
        slacks = means[:, point.multipliers]
        slacks[:, point.state_constraints - point.multipliers.start] = at.flow[2][:, point.state_constraints]
        lower, upper = point.limits(at.t[1])
        at_min, at_max = (-push > u - lower) | (lower == upper), push > upper - u
        binding = at.v[1, :, point.multipliers] > slacks
        return phases_from_elements(self.numeric, self.edges, at_min.T, at_max.T, binding.T)

    @cached_property
    def errors(self) -> Array:
        """The error that each element leaves in the scaled states and costates. Late errors count for less.

        Holding the controls leaves h·ΔF/8, where ΔF is the jump in the flow from one element to the next. The
        cubic leaves its defect dz/dt − F. A state constraint may be crossed between the nodes.
        """
        point, at, z = self.point, self.at, self.point.z
        sizes = np.maximum(np.abs(at.v[1, :, z]), 1)
        smooth_end = at.v[0, 1:].copy()
        stepped = [point.u.start + c for c in self.numeric.steps]
        smooth_end[:, stepped] = at.v[2, :-1][:, stepped]
        changes = (np.abs(point.flow(at.t[2, :-1], smooth_end) - at.flow[2, :-1])[:, z] / sizes[:-1]).max(axis=1)
        changes[np.isin(at.t[2, :-1], self.numeric.breaks)] = 0
        holding = at.lengths / 8 * np.maximum(np.append(changes, 0), np.append(0, changes))
        defects = at.lengths * (np.abs(self._defects(1 / 4)) / sizes).max(axis=1)
        crossed = -at.flow[1][:, point.state_constraints].min(axis=1, initial=0)
        errors: Array = np.nan_to_num(np.maximum(holding, np.maximum(defects, crossed)), nan=1.0) * self.fading(at.t[0])
        return errors

    def undetermined_controls(self) -> list[str]:
        """The controls that a change in their marginal payoff, too slight to show in the objective, would shift.

        The change is slow, and the shift is measured by the control's running mean, which quick wiggles leave alone.
        """
        at, numeric, fading = self.at, self.numeric, self.fading(self.at.t[1]) ** 2
        waves = np.cos(np.pi * np.arange(4)[:, None] * at.t[1] / self.horizon)
        tilt = waves.T @ np.random.default_rng(0).normal(size=(len(waves), numeric.m))
        terms = (
            self.sizes.switching_at(self.sample(at.t[1])).T * self.point.sizes[self.point.u] / self.sizes.hamiltonian
        )
        linear = Linearisation(self.trial)
        linear.factorise(0.0)
        weights = at.lengths * fading / (at.lengths @ fading)
        shifts = np.abs(np.cumsum(weights[:, None] * linear.response(OBJECTIVE_GAP * tilt * terms), axis=0)).max(axis=0)
        return [name for name, shift in zip(numeric.problem.controls, shifts, strict=True) if shift > SHIFT]
