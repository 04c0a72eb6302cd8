"""Pontryagin's conditions on a mesh, as one square system in which equation i belongs to unknown i.

Controls and multipliers take one value on each element, and z = (x, λ) is a cubic there (Hermite-Simpson):

    z₁ − z₀ = h·(F₀ + 4·Fₘ + F₁)/6     with  zₘ = (z₀ + z₁)/2 + h·(F₀ − F₁)/8

∂H/∂u and a mixed constraint count by their discounted means over the element. A state constraint holds at each node,
where its multiplier ν makes the costates jump: λ⁻ = λ⁺ + ν·∂g/∂x. A value at every point would let a singular control
or a multiplier ring from one element to the next; held values cannot.
"""

from dataclasses import dataclass

import numpy as np

from ....models.problem.numeric import Array
from .ends import Ends
from .limits import Limits, control_limits, end_limits, horizon_limits
from .pointwise import Pointwise
from .stacks import Stack

Entries = tuple[Array, Array, Array | float]
"""Rows, columns and values of a sparse matrix, in any shapes that broadcast together."""

SIMPSON = np.array([1, 4, 1]) / 6
ANCHOR = 1e-5
"""The pull towards the seed: too slight to show in the objective, and enough to choose among equal optima."""
NUDGE = 1e-7
"""The relative step for the derivatives in a free final time, which are finite differences."""


@dataclass(frozen=True, eq=False)
class Elements:
    """v and the flow at each element's start, middle and end (the first axis), on the element's own side of a jump."""

    t: Array
    v: Array
    flow: Array
    weights: Array
    """Simpson's, discounted from the element's start; they add up to 1."""

    @property
    def lengths(self) -> Array:
        lengths: Array = self.t[2] - self.t[0]
        return lengths


class Equations:
    """`edges` are in the seed's time; a free final time stretches them all alike.

    `nodes[j]` lists the unknowns for z just after node j, `held[e]` those for (u, μ) on element e, and `stretch[e]` the
    element's copy of the final time. Where `paired` is true, the unknown is the multiplier of an inequality, and the
    equation gives that inequality's slack.
    """

    def __init__(self, point: Pointwise, edges: Array) -> None:
        self.point, self.edges, numeric = point, edges, point.numeric
        count, width, self.size = len(edges) - 1, 2 * numeric.n, 0
        self._positions: list[Array] = []
        elements, lengths = np.arange(count), np.diff(edges)
        shortest, longest = numeric.problem.horizon_range
        self.nodes = self._unknowns(np.arange(count + 1), width)
        self.held = self._unknowns(elements, numeric.m + numeric.k)
        self.stretch = self._unknowns(elements, int(shortest < longest))
        self.controls = self.held[:, : numeric.m]
        self.spans = (lengths + np.append(lengths[1:], 0)) / 2
        """The time that each element's right node stands for: a state constraint's ν is its μ times this."""
        self.middles = (edges[:-1] + edges[1:]) / 2
        self.seed_states = point.scaled(point.seed, self.middles)[:, point.x]
        self._pulls = lengths[:, None] * point.pulls

        self.weights = lengths * point.seed.fading(self.middles) ** 2
        self.shares = np.ones((count, numeric.m))
        """Each element's part in the discounted weight of its control's period."""
        self.limits = end_limits(point, self.nodes[1:, point.x])
        for c in range(numeric.m):
            self.limits += self._control_limits(c)
        if shortest < longest:
            self.limits += horizon_limits(point, self.stretch[:, 0])
        self.forces = [self._unknowns(limit.elements, 1)[:, 0] for limit in self.limits]
        """The multipliers of each family of limits."""

        self.ends = Ends(point, self.nodes, lambda node, each: self._unknowns(np.array([node]), each)[0])

        self.paired, self.eased = np.zeros(self.size, bool), np.zeros(self.size)
        # An equality that is idle has a slack of 1, and is then treated as an inequality.
        inequalities = self.held[:, numeric.m :][~numeric.equalities | numeric.idle(self.middles).T]
        self.paired[inequalities] = self.eased[inequalities] = True
        self.paired[self.ends.inequalities] = self.eased[self.ends.inequalities] = True
        for limit, unknowns in zip(self.limits, self.forces, strict=True):
            self.paired[unknowns] = not limit.equality
        self.order = np.argsort(np.argsort(np.concatenate(self._positions), kind="stable"))
        """Each unknown's place when all are sorted by time, which makes the Jacobian banded."""
        self._linear, self._levels = self._linear_part()
        self._rows = np.hstack([self.nodes[1:, point.costates], self.nodes[:-1, point.x], self.held])
        self._columns = np.hstack([self.nodes[:-1], self.held, self.nodes[1:]])

    def _unknowns(self, positions: Array, each: int) -> Array:
        """New unknowns, `each` of them at every one of some elements."""
        self._positions.append(np.repeat(positions, each))
        first, self.size = self.size, self.size + len(positions) * each
        return np.arange(first, self.size).reshape(len(positions), each)

    def _control_limits(self, c: int) -> list[Limits]:
        numeric, lengths = self.point.numeric, np.diff(self.edges)
        stepped = c in numeric.steps
        firsts = np.searchsorted(self.middles, numeric.period_starts(c)) if stepped else np.arange(len(lengths))
        decays = numeric.discount * lengths[:, None] * np.array([0, 0.5, 1])
        logs = np.log(lengths * (np.exp(-decays) @ SIMPSON)) - numeric.discount * self.edges[:-1]
        totals = np.logaddexp.reduceat(logs, firsts)
        self.shares[:, c] = np.exp(logs - np.repeat(totals, np.diff(firsts, append=len(lengths))))
        return control_limits(self.point, c, self.controls[:, c], firsts, self.middles[firsts], totals)

    def _linear_part(self) -> tuple[tuple[Array, Array, Array], Array]:
        """The given initial states, the limits and their forces, as (rows, columns, values) and a right-hand side."""
        point, levels = self.point, np.zeros(self.size)
        given = np.setdiff1d(np.arange(point.numeric.n), [*point.numeric.decisions, *point.numeric.dependent])
        first_rows = self.nodes[0, point.costates][given]
        entries: list[Entries] = [(first_rows, self.nodes[0, given], 1.0)]
        levels[first_rows] = point.numeric.initial[given] / point.sizes[given]
        for limit, unknowns in zip(self.limits, self.forces, strict=True):
            forces = limit.coefficients if limit.forces is None else limit.forces
            entries += [
                (unknowns[:, None], limit.places, limit.coefficients),
                (limit.places, unknowns[:, None], forces),
            ]
            levels[unknowns] = limit.level
        return _joined(entries), levels

    def elements(self, y: Array, nudge: float = 0.0) -> Elements:
        point, z = self.point, self.point.z
        edges = self.edges * (y[self.stretch[-1, 0]] + nudge) if self.stretch.size else self.edges
        t, h = np.array([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]]), np.diff(edges)[:, None]
        t[0] = point.numeric.within(t[0], t[1])
        start, end = (np.hstack([y[nodes], y[self.held]]) for nodes in (self.nodes[:-1], self.nodes[1:]))
        if point.state_constraints.size:
            end[:, point.costates] += self.spans[:, None] * point.contact(t[2], end)
        first, last = point.flow(t[0], start), point.flow(t[2], end)
        middle = (start + end) / 2
        middle[:, z] += h / 8 * (first - last)[:, z]
        weights = SIMPSON[:, None] * np.exp(-point.numeric.discount * (t - t[0]))
        flow = np.array([first, point.flow(t[1], middle), last])
        return Elements(t, np.array([start, middle, end]), flow, weights / weights.sum(axis=0))

    def _factors(self, at: Elements) -> Array:
        """What each element's equations take of its three flows. Those for z also have z₁ − z₀."""
        point = self.point
        factors = np.repeat(at.weights[..., None], len(point.sizes), axis=-1)
        factors[..., point.z] = -SIMPSON[:, None, None] * at.lengths[:, None]
        factors[..., point.u] *= self.shares
        factors[..., point.state_constraints] = np.array([0, 0, 1])[:, None, None]
        return factors

    def residuals(self, y: Array, nudge: float = 0.0) -> Array:
        """With −ANCHOR/2·(x − seed)² added to H, which holds the path to the seed where the objective is flat."""
        point, at = self.point, self.elements(y, nudge)
        rows, columns, values = self._linear
        result = np.bincount(rows, values * y[columns], self.size) - self._levels
        result[self._rows] += (self._factors(at) * at.flow).sum(axis=0)
        result[self._rows[:, point.z]] += (at.v[2] - at.v[0])[:, point.z]
        result[self.nodes[:-1, point.x]] -= ANCHOR * self._pulls * (at.v[1, :, point.x] - self.seed_states)
        *slopes, worth, moving = point.end(at.t[2, -1:], at.v[2, -1:])[0]
        result[self.nodes[-1, point.x]] += point.numeric.sense * (slopes - y[self.nodes[-1, point.costates]])
        result[self.stretch[-1]] += worth + self.spans[-1] * moving - ANCHOR * (y[self.stretch[-1]] - 1)
        result += self.ends.residuals(y, self.size)
        return result

    def jacobian(self, y: Array) -> tuple[Array, Array, Array]:
        """(rows, columns, values), with repeats to be added up. The chain rule follows `elements` line by line."""
        point, at, z = self.point, self.elements(y), self.point.z
        parts, ones = np.arange(at.v.shape[2]), np.ones(at.v.shape[:0:-1])
        by_start, by_end = Stack(parts, parts, ones), Stack(parts, parts + len(parts) * (parts < z.stop), ones)
        if point.state_constraints.size:
            by_end += (point.contact.jacobian(at.t[2], at.v[2]) @ by_end).part(
                point.x, point.costates.start
            ) * self.spans
        first, last = point.flow.jacobian(at.t[0], at.v[0]), point.flow.jacobian(at.t[2], at.v[2]) @ by_end
        by_middle = (by_start + by_end) * 0.5 + (first + last * -1).part(z) * (at.lengths / 8)
        middle, factors = point.flow.jacobian(at.t[1], at.v[1]) @ by_middle, self._factors(at).mT
        blocks = first * factors[0] + middle * factors[1] + last * factors[2] + (by_end + by_start * -1).part(z)
        blocks = (
            blocks + (by_middle.part(point.x) * (-ANCHOR * self._pulls.T)).part(point.x, point.costates.start)
        ).merged()
        ending = point.end.jacobian(at.t[2, -1:], at.v[2, -1:]) @ Stack(
            by_end.rows, by_end.columns, by_end.values[:, -1:]
        )
        sense, last_states, slopes = point.numeric.sense, self.nodes[-1, point.x], ending.part(point.x)
        entries: list[Entries] = [
            self._linear,
            (self._rows[:, blocks.rows], self._columns[:, blocks.columns], blocks.values.T),
            (last_states[slopes.rows], self._columns[-1, slopes.columns], sense * slopes.values[:, 0]),
            (last_states, self.nodes[-1, point.costates], -sense),
            *self.ends.jacobian(y),
        ]
        if self.stretch.size:
            by_time = (self.residuals(y, NUDGE) - self.residuals(y)) / NUDGE
            last_rows, n = np.append(last_states, self.stretch[-1]), point.numeric.n
            worth = ending.part(slice(n, n + 1)) + ending.part(slice(n + 1, n + 2)) * self.spans[-1]
            entries += [
                (self.stretch[-1], self._columns[-1, worth.columns], worth.values[:, 0]),
                (self.stretch[-1], self.stretch[-1], -ANCHOR),
                (self._rows, self.stretch, by_time[self._rows]),
                (last_rows, self.stretch[-1], by_time[last_rows]),
            ]
        return _joined(entries)


def _joined(entries: list[Entries]) -> tuple[Array, Array, Array]:
    rows, columns, values = zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
    return np.concatenate(rows, axis=None), np.concatenate(columns, axis=None), np.concatenate(values, axis=None)
