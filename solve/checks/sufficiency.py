"""Mangasarian's and Arrow's sufficient conditions, sampled over the reachable states.

Let Λ = H + μ·g, with the solution's own costates and multipliers, and signed so that it is maximised. For any other
admissible plan, integrating by parts gives

    J − J* ≤ ∫ e^(−δt) [Λ(x, u) − Λ(x*, u*) − Λₓ·(x − x*)] dt + e^(−δT) [φ(x) − φ(x*) − φₓ·(x − x*)]

So a plan that meets Pontryagin's conditions is the best of all if φ is concave, and either Λ is concave in (x, u)
(Mangasarian) or its maximum over u is concave in x (Arrow). Concavity is tested twice at each point: by the Hessian,
which finds one convex direction among many, and by the tangent plane, which finds a kink or a distant peak.

A decision k counts among the states. It adds a term of the same form at the start, for upfront(k) + λ(0)·x(0; k).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from ..direct.solver import Optimum
from ..paths import Sample
from .ends import ends_are_concave
from .reachable import Box, control_box, reachable_box, within_limits
from .tolerances import OBJECTIVE_GAP, ON_BOUND

GLANCE, POINTS = 300, 20_000
"""Most problems fail on a few points. Those that pass are tried on many."""
MOST_ENTRIES = 1e6
"""Of all the Hessians together, so that a large model gets fewer points."""
NUDGE = 1e-5
ROUNDING = 1e-9
"""Relative to the terms that cancel in a tangent test or a finite difference."""
STRICT = 1e-3
"""The least curvature, relative to the flow of payoff, that counts as strictly concave."""
NO_PRICE = 1e-9
TOUCHING = 1e-4
HALVINGS, SWEEPS = 75, 3


@np.errstate(all="ignore")
def sufficient_conditions(optimum: Optimum) -> str:
    """Which conditions hold, in words; empty if neither does. They say nothing unless the plan is verified too."""
    shortest, longest = optimum.problem.horizon_range
    if shortest < longest:
        return ""  # Concavity compares plans of one length only.
    if not (optimum.problem.controls or optimum.problem.decisions):
        return "There is nothing to choose, so no other plan exists."
    concavity = _Concavity(optimum)
    # Both conditions imply this one, and it needs no reachable box.
    if not concavity.below_tangent(*concavity.near_the_path(GLANCE)):
        return ""
    if not (concavity.end_is_sound() and concavity.barriers_are_concave()):
        return ""
    count = int(np.clip(MOST_ENTRIES / (concavity.numeric.n + concavity.numeric.m) ** 2, GLANCE, POINTS))
    for name, holds, meaning in (
        ("Mangasarian's", concavity.mangasarian, "the Hamiltonian is concave in the states and controls"),
        ("Arrow's", concavity.arrow, "the maximised Hamiltonian is concave in the states"),
    ):
        if holds(GLANCE) and holds(count):
            return f"{name} sufficient conditions hold: {meaning}, at {count:,} points across the reachable states."
    return ""


@dataclass(eq=False)
class _Concavity:
    """Points come in pairs: the solution at some times, and other states and controls with the same prices."""

    optimum: Optimum

    def __post_init__(self) -> None:
        self.path = path = self.optimum.path
        self.numeric, self.scales = path.numeric.opened_at(path.dense.x[path.numeric.decisions, 0]), path.scales
        self.horizon = self.optimum.problem.horizon_range[1]
        along = path.dense.take(path.dense.t <= self.optimum.trajectory.t[-1])
        sense = self.numeric.sense
        pushing = np.where(
            self.numeric.equalities[:, None], along.multipliers, sense * np.maximum(sense * along.multipliers, 0)
        )
        multipliers = np.where(self.numeric.idle(along.t), 0, pushing)
        self.along = replace(along, u=within_limits(self.numeric, along.t, along.u), multipliers=multipliers)
        self.random = np.random.default_rng(0)
        self.controls = control_box(self.numeric, self.scales)
        duration = float(np.trapezoid(np.exp(-self.numeric.discount * along.t), along.t))
        self.flow = path.sizes.objective / duration
        """A payoff that, earned all the time, would add up to the size of the objective."""

    @cached_property
    def states(self) -> Box:
        return reachable_box(self.numeric, self.scales, self.horizon, self.random)

    # Points

    def _at_random_times(self, count: int) -> Sample:
        return self.along.take(self.random.integers(len(self.along.t), size=count))

    def near_the_path(self, count: int) -> tuple[Sample, Sample]:
        """Each time's prices with the states and controls of another time, which are surely within reach."""
        own, other = self._at_random_times(count), self._at_random_times(count)
        return own, replace(own, x=other.x, u=within_limits(self.numeric, own.t, other.u))

    def anywhere(self, count: int) -> tuple[Sample, Sample]:
        """Half of them all over the box, and half drawn in towards the path by up to three powers of ten."""
        own = self._at_random_times(count)
        reach = 10 ** np.minimum(self.random.uniform(-3, 3, (2, count)), 0)
        x, u = self.states.draw(self.random, count), self.controls.draw(self.random, count)
        u = within_limits(self.numeric, own.t, u)
        return own, replace(own, x=own.x + reach[0] * (x - own.x), u=own.u + reach[1] * (u - own.u))

    # Λ and its derivatives

    def value(self, at: Sample) -> Array:
        rates, payoff, slacks = self.numeric.running(at.t, at.x, at.u)
        total: Array = payoff + (at.costates * rates).sum(axis=0) + (at.multipliers * slacks).sum(axis=0)
        return self.numeric.sense * total

    def slopes(self, at: Sample) -> Array:
        """By the states, then by the controls."""
        slopes: Array = np.vstack(self.numeric.slopes(at.t, at.x, at.u, at.costates, at.multipliers))
        return self.numeric.sense * slopes

    def hessians(self, at: Sample) -> tuple[Array, Array]:
        """In units of the variables' sizes, a matrix for each point; and how much rounding may add to each."""
        n, point = self.numeric.n, np.vstack([at.x, at.u])
        sizes = np.concatenate([self.scales.states, self.scales.controls])[:, None]
        # A step in proportion to the value keeps clear of a pole at zero.
        steps = NUDGE * np.maximum(np.abs(point), 1e-2 * sizes)
        columns = []
        for unit, step, size in zip(np.eye(len(point)), steps, sizes, strict=True):
            ahead, behind = (point + sign * unit[:, None] * step for sign in (1, -1))
            rise = self.slopes(replace(at, x=ahead[:n], u=ahead[n:])) - self.slopes(
                replace(at, x=behind[:n], u=behind[n:])
            )
            columns.append(sizes * rise * size / (2 * step))
        matrices = np.array(columns).T
        # On the edge of a formula's domain there is no Hessian, and the tangent test is left to speak.
        matrices[~np.isfinite(matrices).all(axis=(1, 2))] = np.nan
        noise = ROUNDING * np.abs(matrices).max(axis=(1, 2))
        return (matrices + matrices.swapaxes(1, 2)) / 2, noise

    # Tests

    def below_tangent(self, own: Sample, other: Sample, gain: Array | float = 0.0, in_u_too: bool = False) -> bool:
        """Whether Λ(x, u) + gain ≤ Λ(x*, u*) + Λₓ·(x − x*), with the term Λᵤ·(u − u*) added if `in_u_too`.

        By the maximum principle that term is at most zero, or for a stepped control its integral is. Where rounding
        puts it above zero it is added either way.
        """
        n = self.numeric.n
        terms = self.slopes(own) * np.vstack([other.x - own.x, other.u - own.u])
        tangent = (
            self.value(own) + terms[:n].sum(axis=0) + (terms[n:] if in_u_too else np.maximum(terms[n:], 0)).sum(axis=0)
        )
        if not np.isfinite(tangent).all():
            return False
        values = self.value(other) + gain
        allowed = OBJECTIVE_GAP * self.flow + ROUNDING * np.abs(tangent)
        return not (values - tangent > allowed).any()  # Where there is no value, no admissible plan goes.

    def _concave(self, matrices: Array, noise: Array, margins: Array) -> bool:
        known = np.isfinite(matrices).all(axis=(1, 2))
        if known.mean() < 0.25:
            return False
        highest = np.linalg.eigvalsh(matrices[known] + np.diag(margins))[:, -1]
        return bool((highest <= OBJECTIVE_GAP * self.flow + noise[known]).all())

    def mangasarian(self, count: int) -> bool:
        own, other = self.anywhere(count)
        margins = np.append(self.margins, np.zeros(self.numeric.m))
        return self.below_tangent(own, other, in_u_too=True) and self._concave(*self.hessians(other), margins)

    def arrow(self, count: int) -> bool:
        """The maximised Λ has the Hessian Λₓₓ − Λₓᵤ Λᵤᵤ⁻¹ Λᵤₓ, over the controls that are off their bounds."""
        n, m = self.numeric.n, self.numeric.m
        if self.numeric.steps or not m:
            return False  # A stepped control does not maximise the Hamiltonian at each instant.
        own, other = self.anywhere(count)
        matrices, noise = self.hessians(other)
        if not (self.below_tangent(own, other) and self._concave(matrices[:, n:, n:], noise, np.zeros(m))):
            return False
        best, unclaimed = self._maximised(other)
        if not self.below_tangent(own, best, unclaimed):
            return False
        matrices, noise = self.hessians(best)
        lower, upper = self.numeric.limits(best.t)
        room = np.minimum(best.u - lower, upper - best.u).T
        free = room > ROUNDING * self.scales.controls
        known = np.nan_to_num(matrices)
        mixed = known[:, :n, n:] * free[:, None, :]
        curvature = known[:, n:, n:] * free[:, None, :] * free[:, :, None]
        response = np.linalg.pinv(curvature, hermitian=True) @ mixed.swapaxes(1, 2)
        return self._concave(matrices[:, :n, :n] - mixed @ response, noise, self.margins)

    def _maximised(self, at: Sample) -> tuple[Sample, Array]:
        """The best controls, by bisection on their slopes, and the most that a concave Λ could still gain.

        All are moved at once first, which is enough unless they act on each other. Then each is moved in turn.
        """
        m, at = self.numeric.m, replace(at, u=at.u.copy())
        lower, upper = self.numeric.limits(at.t)
        lowest, highest = (np.clip(end[:, None], lower, upper) for end in self.controls.ends)
        together, in_turn = [list(range(m))], [[c] for c in range(m)]
        for sweep in [together] + [in_turn] * (SWEEPS if m > 1 else 0):
            for moved in sweep:
                self._bisect(at, moved, lowest[moved], highest[moved])
            slopes = self.slopes(at)[self.numeric.n :]
            room = np.where(slopes > 0, highest, lowest) - at.u
            # A control with no bound that still gains at the end of its range may gain for ever.
            endless = np.isinf(np.where(slopes > 0, upper, lower)) & (np.abs(room) < self.scales.controls[:, None])
            unclaimed = (slopes * np.where(endless, np.sign(slopes) * (highest - lowest), room)).sum(axis=0)
            if not (unclaimed > OBJECTIVE_GAP * self.flow / 10 + ROUNDING * np.abs(self.value(at))).any():
                break
        return at, unclaimed

    def _bisect(self, at: Sample, moved: list[int], low: Array, high: Array) -> None:
        for _ in range(HALVINGS):
            at.u[moved] = (low + high) / 2
            rising = self.slopes(at)[self.numeric.n :][moved] > 0
            low, high = np.where(rising, at.u[moved], low), np.where(rising, high, at.u[moved])

    def barriers_are_concave(self) -> bool:
        """Where the path touches a state constraint the costates may jump, which is sound only if g is concave.

        For an equality they may jump either way, so g must be linear.
        """
        numeric, along = self.numeric, self.along
        slacks = numeric.running(along.t, along.x, along.u)[2]
        for k in np.flatnonzero(numeric.pure):
            touches = np.flatnonzero(slacks[k] < TOUCHING * self.scales.slacks[k])
            if touches.size:
                own = along.take(self.random.choice(touches, POINTS // 10))
                x, u = self.states.draw(self.random, len(own.t)), self.controls.draw(self.random, len(own.t))
                slopes = numeric.jacobian(own.t, own.x, own.u)[:, numeric.n + 1 + k].T
                tangent = numeric.running(own.t, own.x, own.u)[2][k] + (slopes * np.vstack([x - own.x, u - own.u])).sum(
                    0
                )
                allowed = ROUNDING * (self.scales.slacks[k] + np.abs(tangent))
                excess = numeric.running(own.t, x, u)[2][k] - tangent
                if ((np.abs(excess) if numeric.equalities[k] else excess) > allowed).any():
                    return False
        return True

    def end_is_sound(self) -> bool:
        """Concave terms at both ends; or with no end, lim inf e^(−δt) λ·(x − x*) ≥ 0, given the `margins` too.

        A state with a price must settle or cycle. Either discounting then takes its price to zero, or, as for a stock
        that is used up under Hotelling's rule, it settles at the very edge of its range, and no plan can use more.
        """
        numeric, settled, cycle = self.numeric, self.optimum.trajectory.steady_state, self.optimum.trajectory.cycle
        if not ends_are_concave(self.path, lambda: self.states, self.horizon, self.random):
            return False
        if math.isfinite(self.horizon):
            return True
        if cycle:
            cycling = np.array([name in cycle.states for name in numeric.problem.states])
            return numeric.discount > 0 and bool((cycling | ~self._priced).all())
        if numeric.discount <= 0 or not settled:
            return False
        limits = np.array([settled.get(name, math.nan) for name in numeric.problem.states])
        last = self.along.take([-1])
        prices = numeric.sense * last.costates[:, 0]
        growth = np.sign(prices) * (numeric.discount * prices - self.slopes(last)[: numeric.n, 0])
        fading = growth <= numeric.discount / 2 * np.abs(self.along.costates).max(axis=1)
        edges = np.where(prices > 0, self.states.lower, self.states.upper)
        used_up = np.abs(limits - edges) <= ON_BOUND * self.scales.states
        return bool((~self._priced | (np.isfinite(limits) & fading) | used_up).all())

    @cached_property
    def _priced(self) -> Array:
        worth = np.abs(self.along.costates).max(axis=1) * self.scales.states
        priced: Array = worth > NO_PRICE * self.path.sizes.objective
        return priced

    @cached_property
    def margins(self) -> Array:
        """How strictly concave Λ must be in each state, so that lim inf e^(−δt) λ·(x − x*) ≥ 0.

        The limit is safe if the state cannot run off in the direction that lowers λ·x. If it can, strict concavity
        makes a plan that runs off fast enough to matter infinitely bad.
        """
        if math.isfinite(self.horizon):
            return np.zeros(self.numeric.n)
        late = self.numeric.sense * self.along.costates[:, self.along.t >= self.along.t[-1] / 2]
        may_run_off = (np.isinf(self.states.lower) & (late > 0).any(axis=1)) | (
            np.isinf(self.states.upper) & (late < 0).any(axis=1)
        )
        return np.where(may_run_off & self._priced, STRICT * self.flow, 0.0)
