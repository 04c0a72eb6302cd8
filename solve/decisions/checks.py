"""Are the decisions a local optimum? With V(k) the best value for given decisions, and c(k) ≥ 0 their limits:

    first order     ∂V/∂k + Σ ν·∂c/∂k = 0, with ν ≥ 0 for the limits that bind
    second order    V falls in every direction that those limits allow

∂V/∂k = ∂upfront/∂k + λ(0)·∂x(0)/∂k + ∫ e^(−δt)·∂(H + μ·g)/∂k dt is the transversality condition of a constant state.
At a kink it is a mean of the gradients on all sides. On the edge of the decisions for which any plan exists, that
edge is one more limit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from ..checks.slopes import STEP, parameter_slopes
from ..checks.tolerances import OBJECTIVE_GAP, PRICE_GAIN
from ..checks.typed import TypedProblem
from ..direct.solver import Optimum
from ..paths import Path
from ..results import Check, InfeasibleError
from .climb import KINK
from .limits import Binding
from .trials import Trial, Trials

ADJACENT, BESIDE_A_KINK = 2e-6, 2e-4
"""How near, relative to their sizes, decisions must be to show an edge, or a kink. A kink smears the prices on it."""
PROBE, WIDE_PROBE = 1e-3, 0.05
"""How far the decisions are moved to measure the curvature, and then along the direction in which it is highest."""
CLEARLY_CONCAVE = 1e-2


@dataclass(frozen=True, eq=False)
class Balance:
    """The gradients of some `trials` in their `shares`, against the limits in `rows` of `Limits.slacks`."""

    trials: list[Trial]
    shares: Array
    rows: Array
    multipliers: Array
    on_edge: bool
    residual: float


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The trials around the best one."""

    trials: Trials
    best: Trial

    def balance(self, gradient: Array | None = None) -> Balance:
        """The mean of adjacent gradients, and the multipliers, that leave least. `gradient` replaces the best's own."""
        best = self.best
        sides = [replace(best, gradient=best.gradient if gradient is None else gradient), *self._across_kinks]
        gradients, rows = np.array([side.gradient for side in sides]), self._binding.rows
        if not np.isfinite(gradients).all():
            return Balance(sides, np.zeros(len(sides)), rows, np.zeros(len(rows)), False, math.nan)
        edges = np.reshape(self._edges, (-1, len(best.k)))
        shares, multipliers, pushes, left = self._binding.balanced(gradients, edges)
        return Balance(sides, shares, rows, multipliers, bool(pushes.sum() > PRICE_GAIN), left)

    @cached_property
    def _binding(self) -> Binding:
        return self.trials.limits.binding(self.best.k)

    def _within(self, k: Array, distance: float) -> bool:
        return bool(0 < np.abs(k - self.best.k).max() <= distance)

    @cached_property
    def _uphill(self) -> Trial | None:
        """A climb that has stopped with a slope left is at a kink or an edge, which a short step will cross."""
        best, along = self.best, self._binding.along
        slope = along @ along.T @ best.gradient
        for length in (BESIDE_A_KINK, ADJACENT) if np.abs(slope).max() > PRICE_GAIN / 2 else ():
            k = np.clip(best.k + length / 2 * slope / np.abs(slope).max(), *self.trials.limits.bounds)
            if trial := self.trials.at(k, best):
                return trial
        return None

    @property
    def _across_kinks(self) -> list[Trial]:
        """Near trials of another slope, whose tangents pass through the best point, at a kink that points up."""
        best, found = self.best, []
        for other in filter(None, [self._uphill, *self.trials.solved]):
            move, fall = other.k - best.k, best.gradient - other.gradient
            height = other.value - other.gradient @ move - best.value
            meets = abs(height) <= OBJECTIVE_GAP / 10 + best.noise + other.noise
            if self._within(other.k, BESIDE_A_KINK) and meets and fall @ move > 0 and np.abs(fall).max() > KINK:
                found.append(other)
        return found

    @property
    def _edges(self) -> list[Array]:
        """The direction away from adjacent decisions that are infeasible. It is the edge's normal only on a line."""
        best, binding = self.best, self._binding
        beyond = [k for k, why in self.trials.refused if isinstance(why, InfeasibleError) and self._within(k, ADJACENT)]
        on_a_line = len(best.k) == 1 or (binding.along.shape[1] == 1 and binding.either.all())
        return [(best.k - k) / np.linalg.norm(best.k - k) for k in beyond] if on_a_line else []

    @cached_property
    def probes(self) -> list[Trial]:
        """A little way along the limits that bind, and off each of them; and further where V may curve upwards."""
        best, limits = self.best, self.trials.limits
        rows, along = self._binding.rows, self._binding.along
        inwards = [way / np.linalg.norm(way) for way in np.linalg.pinv(self._binding.normals).T[~self._binding.either]]
        near = [self._probe(PROBE * way) or self._probe(-PROBE * way) for way in along.T]
        found = [*near, *(self._probe(PROBE * way) for way in inwards)]
        if near and all(near):
            multipliers = self.balance().multipliers

            def slope(trial: Trial) -> Array:
                return np.asarray(along.T @ (trial.gradient + multipliers @ limits.normals(trial.k)[rows]))

            moves = np.array([along.T @ (probe.k - best.k) for probe in filter(None, near)])
            hessian = np.linalg.lstsq(moves, np.array([slope(probe) - slope(best) for probe in filter(None, near)]))[0]
            curvatures, ways = np.linalg.eigh((hessian + hessian.T) / 2)
            if curvatures[-1] > -CLEARLY_CONCAVE:
                found += [self._probe(sign * WIDE_PROBE * along @ ways[:, -1]) for sign in (1, -1)]
        return list(filter(None, found))

    def _probe(self, move: Array) -> Trial | None:
        k = self.trials.limits.nearest(self.best.k + move)
        moved = k is not None and np.linalg.norm(k - self.best.k) > np.linalg.norm(move) / 10
        return self.trials.at(k, self.best) if moved and k is not None else None

    def checks(self, optimum: Optimum, indirect: Path | None) -> list[Check]:
        """`optimum` is the plan at the best decisions, and `indirect` the path whose prices are to be tested."""
        best, names, probes = self.best, list(self.trials.problem.decisions), self.probes
        gradient = None
        if indirect:
            finite, later = _along(indirect, names), _after_the_path(optimum)
            gradient = self.trials.units * [finite[name] + later[name] for name in names]
        size, steepness = self.trials.size / optimum.path.sizes.objective, float(np.abs(best.gradient).max())
        return [
            Check(
                "decisions' transversality",
                size * self.balance(gradient).residual,
                PRICE_GAIN,
                "At the path's prices, no change in the decisions that their limits allow would gain anything.",
            ),
            Check(
                "decisions' slopes",
                max((_mean_value_gap(best, probe) for probe in probes), default=0.0) / max(steepness, 1 / size),
                PRICE_GAIN,
                "Solved again for nearby decisions, the objective changes as those prices say.",
            ),
            Check(
                "decisions' second order",
                size * max([0.0, *(probe.value - best.value for probe in probes)]),
                OBJECTIVE_GAP,
                "It does not rise in any direction that the limits allow: the decisions are no saddle.",
            ),
        ]


def _along(path: Path, names: list[str]) -> dict[str, float]:
    """The finite part's share, by the referee's reading. A cap that is imposed at its end is priced there."""
    finite, end = path.numeric.stated, path.sample(np.array([path.horizon]))
    typed, slopes = TypedProblem(finite), parameter_slopes(finite, path, names)
    prices = math.exp(-typed.discount * path.horizon) * (
        typed.terminal(path.horizon, end.x[:, 0])[1] - end.costates[:, 0]
    )
    for name in names:
        step = STEP * (abs(typed.number(name)) or 1)
        up, down = (TypedProblem(finite, {name: typed.number(name) + sign * step}) for sign in (1, -1))
        for condition in finite.end_conditions:
            move = (up.number(condition.right) - down.number(condition.right)) / (2 * step)
            slopes[name] += prices[typed.states.index(condition.left)] * move
    return slopes


def _after_the_path(optimum: Optimum) -> dict[str, float]:
    """The tail's part of each sensitivity: all of it, less the finite part's. `decisions' slopes` is its test."""
    whole, finite = optimum.trajectory, Optimum(optimum.problem, optimum.solved, optimum.spent).trajectory
    return {name: slope - finite.sensitivities[name] for name, slope in whole.sensitivities.items()}


def _mean_value_gap(best: Trial, probe: Trial) -> float:
    """How far the slope of the chord to a near probe lies outside the slopes at its two ends, beyond their errors."""
    move = probe.k - best.k
    length = float(np.linalg.norm(move))
    low, high = sorted(float(trial.gradient @ move) for trial in (best, probe))
    gain, noise = probe.value - best.value, best.noise + probe.noise
    return max(low - noise - gain, gain - high - noise, 0.0) / length if length < 2 * PROBE else 0.0
