"""A trial solution of the boundary-value problem: values at the nodes of short Runge-Kutta segments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from ...models.theory.arcs import Mode, Phase, merged
from ..paths import Path, Sample, Sizes
from .junctions import Contact, Instant, Junction
from .system import INTERPOLANT_TERMS, System


@dataclass(eq=False)
class Shot(Path):
    """Node j lies `share[j]` of the way through phase `phase[j]`; both ends of a phase are nodes."""

    system: System
    seed_sizes: Sizes
    junctions: list[Junction]
    times: Array
    phase: Array
    share: Array
    z: Array
    w: Array
    multipliers: list[Array]
    residual: float = np.inf
    objective: float = np.nan
    earlier: "Shot | None" = None
    """The solution for other parameter values that this one started from."""

    def __post_init__(self) -> None:
        self.numeric, self.scales = self.system.numeric, self.system.scales
        self.modes = [junction.following for junction in self.junctions if junction.following]
        self.t = self.times[self.phase] + self.share * np.diff(self.times)[self.phase]
        self.t[self.share == 1] = self.times[1:]
        self.starts = np.flatnonzero(self.share < 1)
        self.edges = np.append(self.t[self.starts], self.times[-1])
        self.phases = merged(
            Phase(mode, float(a), float(b)) for mode, a, b in zip(self.modes, self.times, self.times[1:], strict=False)
        )

    def by_mode(self, nodes: Array) -> list[tuple[Mode, Array]]:
        """The places in `nodes` that are in each mode."""
        modes, numbers = self._mode_numbers
        found = ((mode, np.flatnonzero(numbers[nodes] == k)) for k, mode in enumerate(modes))
        return [(mode, places) for mode, places in found if places.size]

    @cached_property
    def _mode_numbers(self) -> tuple[list[Mode], Array]:
        """The modes that differ, and which of them each node is in."""
        numbers = {mode: k for k, mode in enumerate(dict.fromkeys(self.modes))}
        return list(numbers), np.array([numbers[mode] for mode in self.modes])[self.phase]

    def reach(self, nodes: Array, t: Array) -> tuple[Array, Array]:
        """z and w at times t, each by one step from its node."""
        z, w = self.z[:, nodes], self.w[:, nodes]
        with np.errstate(all="ignore"):
            for mode, here in self.by_mode(nodes):
                begin = self.t[nodes[here]]
                z[:, here] = self.system.step(mode, begin, t[here] - begin, z[:, here], w[:, here])[0]
                w[:, here] = self.system.controls(mode, t[here], z[:, here], w[:, here])
        return z, w

    @cached_property
    def _terms(self) -> Array:
        """`System.step_terms` for every segment."""
        terms, lengths = np.empty((INTERPOLANT_TERMS, self.system.size, len(self.starts))), np.diff(self.edges)
        for mode, here in self.by_mode(self.starts):
            nodes = self.starts[here]
            terms[..., here] = self.system.step_terms(
                mode, self.t[nodes], lengths[here], self.z[:, nodes], self.w[:, nodes]
            )
        return terms

    @np.errstate(all="ignore")
    def sample(self, t: Array) -> Sample:
        segments = np.searchsorted(self.edges[1:-1], t)
        nodes, share = self.starts[segments], (t - self.edges[segments]) / np.diff(self.edges)[segments]
        z, w, factors = np.zeros((self.system.size, len(t))), self.w[:, nodes], (share, 1 - share)
        for k in reversed(range(INTERPOLANT_TERMS)):
            z += self._terms[k].take(segments, axis=1)
            z *= factors[k % 2]
        z += self.z[:, nodes]
        for mode, here in self.by_mode(nodes):
            w[:, here] = self.system.controls(mode, t[here], z[:, here], w[:, here])
        if contacts := self.junctions[0].contacts:
            on_states = self.multipliers[0] * [contact.end is None for contact in contacts]
            z[self.system.costates, t == 0] += self.instant(0).forces(on_states[:, None])[2][: self.numeric.n]
        return Sample(t, z[self.system.x], w[: self.numeric.m], z[self.system.costates], w[self.numeric.m :])

    @cached_property
    def z_sizes(self) -> Array:
        sizes, scales, stepped = self.seed_sizes, self.scales, self.system.stepped
        periods = np.array(list(self.numeric.steps.values())).clip(max=self.times[-1])
        typical = np.concatenate(
            [
                0.03 * scales.states,
                sizes.costates,
                scales.controls[stepped],
                sizes.hamiltonian * periods / scales.controls[stepped],
            ]
        )
        found: Array = np.maximum(np.abs(self.z), typical[:, None])
        return found

    def sides(self, k: int) -> tuple[int, int]:
        """The nodes just before and just after junction k; at the start and the end they are one node."""
        first = int(np.searchsorted(self.phase, k))
        return max(first - 1, 0), min(first, len(self.phase) - 1)

    def instant(self, k: int) -> Instant:
        a, b = self.sides(k)
        z = (self.z[:, a : a + 1], self.z[:, b : b + 1])
        return Instant(self.system, self.junctions[k], self.times[k : k + 1], z, (self.w[:, a], self.w[:, b]))

    def multiplier_sizes(self, k: int) -> Array:
        wealth = (self.z_sizes[self.system.costates, self.sides(k)[0]] * self.scales.states).max()
        return np.array([wealth / contact.size for contact in self.junctions[k].contacts])

    @cached_property
    def crossed(self) -> list[tuple[float, int, Contact]]:
        """Each possible contact's relative violation, with its junction. Below zero it holds with room to spare."""
        found = []
        with np.errstate(all="ignore"):
            for k, junction in enumerate(self.junctions):
                if junction.possible:
                    instant = self.instant(k)
                    found += [(-float(instant.contact(c)[0][0]) / c.size, k, c) for c in junction.possible]
        return found

    @cached_property
    def pulling(self) -> list[tuple[float, int, Contact]]:
        """Each binding inequality's relative multiplier, signed so that above zero it pulls where it can only push."""
        return [
            (-self.numeric.sense * float(multiplier / size), k, contact)
            for k, junction in enumerate(self.junctions)
            for contact, multiplier, size in zip(
                junction.contacts, self.multipliers[k], self.multiplier_sizes(k), strict=True
            )
            if not contact.either_sign
        ]
