"""Λ = H + μ·g at many points, signed so that it is maximised: its slopes, its concavity and its maximum over u.

Variables that do not act on each other's slopes fall into separate blocks of the Hessian, which are tested one by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...models.problem.first_guess import Scales
from ...models.problem.numeric import Array, Numeric
from ..paths import Sample
from .reachable import control_box

ROUNDING = 1e-9
"""Relative to the terms that cancel in a tangent test or a Hessian."""
KNOWN = 0.25
"""On the edge of a formula's domain there is no Hessian. At least this share of the points must have one."""
NEWTON_STEPS = 8
HALVINGS, SWEEPS = 75, 3
MOST_IN_TURN = 8
"""Up to this many controls that act on each other are bisected in turn."""


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """`slight` is a flow of payoff too small to matter."""

    numeric: Numeric
    scales: Scales
    slight: float

    def value(self, at: Sample) -> Array:
        rates, payoff, slacks = self.numeric.running(at.t, at.x, at.u)
        total: Array = payoff + (at.costates * rates).sum(axis=0) + (at.multipliers * slacks).sum(axis=0)
        return self.numeric.sense * total

    def slopes(self, at: Sample) -> Array:
        """By the states, then by the controls."""
        return self._signed("slopes", at)

    def _signed(self, name: str, at: Sample) -> Array:
        rows = self.numeric.code.compiled(name)
        values = self.numeric.evaluate(rows, at.t, at.x, at.u, at.costates, at.multipliers)
        return values if self.numeric.sense > 0 else -values

    def _hessians(self, at: Sample, controls_only: bool) -> Iterator[tuple[slice, Array, Array]]:
        """As `Slopes.blocks`, in units of the variables' sizes."""
        name = "control_hessian" if controls_only else "hessian"
        sizes = self.scales.controls if controls_only else np.append(self.scales.states, self.scales.controls)
        for points, members, matrices in getattr(self.numeric.code, name).blocks(self._signed(name, at)):
            matrices *= sizes[members][:, :, None] * sizes[members][:, None]
            yield points, members, matrices

    def is_concave(self, at: Sample, margins: Array | None = None, free: Array | None = None) -> bool:
        """In the controls; or in the states too, and by these `margins` in each.

        Given which controls are `free` to follow the states, it is the maximum over them that is tested. That has the
        Hessian Λₓₓ − Λₓᵤ Λᵤᵤ⁻¹ Λᵤₓ, which is negative just when the matrix of those four parts is.
        """
        n = 0 if margins is None else len(margins)
        margins = np.append([] if margins is None else margins, np.zeros(self.numeric.m))
        counted = None if free is None else np.vstack([np.ones((n, len(at.t)), bool), free]).T
        known_at = np.zeros(len(margins))
        for points, members, matrices in self._hessians(at, controls_only=not n):
            known = np.asarray(np.isfinite(matrices).all(axis=(2, 3)))
            known_at[members] += known.sum(axis=0)[:, None]
            matrices[~known] = 0
            diagonal = np.einsum("...ii->...i", matrices)
            noise = ROUNDING * np.abs(matrices).max(axis=(2, 3))[..., None]
            allowed = self.slight + noise - margins[members] * known[..., None]
            if counted is not None:
                kept = counted[points][:, members]
                matrices *= kept[..., None] & kept[..., None, :]
                allowed = np.where(members < n, allowed, ROUNDING * (np.abs(diagonal) + ROUNDING * self.slight))
            diagonal -= allowed
            if not _negative_definite(matrices):
                return False
        return bool((known_at >= KNOWN * len(at.t)).all())

    def maximised(self, at: Sample) -> tuple[Sample, Array]:
        """The best controls, and a bound on what a Λ that is concave in them could reach.

        Newton's method settles most points, and bisection on the slopes is tried on the others.
        """
        best, ranges = replace(at, u=at.u.copy()), self._ranges(at)
        slopes = self._signed("control_slopes", best)
        for _ in range(NEWTON_STEPS):
            self._newton_step(best, slopes, *ranges[2:])
            slopes = self._signed("control_slopes", best)
            bound, settled = self._bound(best, slopes, ranges)
            if (settled | np.isnan(bound)).all():
                break
        if not settled.all():
            others = best.take(~settled)
            bound[~settled] = self._by_bisection(others)
            best.u[:, ~settled] = others.u
        return best, bound

    def _ranges(self, at: Sample) -> list[Array]:
        """The controls' lower and upper bounds, and the same cut off far out."""
        numeric = self.numeric
        lower, upper = numeric.limits(at.t if numeric.breaks.size else at.t[:1])
        return [lower, upper, *(np.clip(end[:, None], lower, upper) for end in control_box(numeric, self.scales).ends)]

    def _bound(self, at: Sample, slopes: Array, ranges: list[Array]) -> tuple[Array, Array]:
        """Λ plus what its tangent in u still gains, and where that gain is slight."""
        lower, upper, lowest, highest = ranges
        room = np.where(slopes > 0, highest, lowest) - at.u
        if not np.isfinite(upper - lower).all():
            # A control with no bound that still gains at the end of its range may gain for ever.
            endless = np.isinf(np.where(slopes > 0, upper, lower)) & (np.abs(room) < self.scales.controls[:, None])
            room = np.where(endless, np.sign(slopes) * (highest - lowest), room)
        values, unclaimed = self.value(at), (slopes * room).sum(axis=0)
        return values + unclaimed, np.isfinite(values) & (unclaimed <= self.slight / 10 + ROUNDING * np.abs(values))

    def _newton_step(self, at: Sample, slopes: Array, lowest: Array, highest: Array) -> None:
        """A control that is pushed against its bound stays there."""
        sizes, steps = self.scales.controls[:, None], np.zeros(at.u.shape)
        free = np.where(slopes > 0, at.u < highest, at.u > lowest)
        pushes = np.where(free, slopes * sizes, 0)
        for points, members, matrices in self._hessians(at, controls_only=True):
            if members.shape[1] == 1:
                curvatures = np.maximum(-matrices[..., 0, 0].T, ROUNDING * self.slight)
                steps[members[:, 0], points] = pushes[members[:, 0], points] / curvatures
                continue
            kept = free.T[points][:, members]
            matrices = np.where(kept[..., None] & kept[..., None, :] & np.isfinite(matrices), -matrices, 0)
            diagonal = np.einsum("...ii->...i", matrices)
            diagonal += ROUNDING**1.5 * np.abs(diagonal) + ROUNDING * self.slight
            try:
                steps.T[points][:, members] = np.linalg.solve(matrices, pushes.T[points][:, members, None])[..., 0]
            except np.linalg.LinAlgError:
                continue
        at.u[:] = np.minimum(np.maximum(at.u + sizes * np.where(np.isnan(steps), 0, steps), lowest), highest)

    def _by_bisection(self, at: Sample) -> Array:
        """All are moved at once first, which is enough unless they act on each other. Then each is moved in turn."""
        ranges, turns = self._ranges(at), self.numeric.code.turns
        for sweep in [[list(range(self.numeric.m))]] + [turns] * (SWEEPS if 1 < len(turns) <= MOST_IN_TURN else 0):
            for moved in sweep:
                low, high = ranges[2][moved], ranges[3][moved]
                for _ in range(HALVINGS):
                    at.u[moved] = (low + high) / 2
                    rising = self._signed("control_slopes", at)[moved] > 0
                    low, high = np.where(rising, at.u[moved], low), np.where(rising, high, at.u[moved])
            bound, settled = self._bound(at, self._signed("control_slopes", at), ranges)
            if (settled | np.isnan(bound)).all():
                break
        return bound


def _negative_definite(matrices: Array) -> bool:
    if matrices.shape[-1] == 1:
        return bool((matrices < 0).all())
    try:
        np.linalg.cholesky(-matrices)
    except np.linalg.LinAlgError:
        return False
    return True
