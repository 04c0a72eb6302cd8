"""Mangasarian's, Arrow's and Krotov's sufficient conditions, sampled over the reachable states.

Let Λ = H + μ·g, with the solution's own costates and multipliers, and signed so that it is maximised. For any other
admissible plan, integrating by parts gives

    J − J* ≤ ∫ e^(−δt) [Λ(x, u) − Λ(x*, u*) − Λₓ·(x − x*)] dt + e^(−δT) [φ(x) − φ(x*) − φₓ·(x − x*)]

So a plan that meets Pontryagin's conditions is the best of all if φ is concave, and either Λ is concave in (x, u)
(Mangasarian) or its maximum over u is concave in x (Arrow). Concavity is tested twice at each point: by the Hessian,
which finds one convex direction among many, and by the tangent plane, which finds a kink or a distant peak.
Where neither holds, `krotov` adds a term to the bracket.

A decision k counts among the states. It adds a term of the same form at the start, for upfront(k) + λ(0)·x(0; k).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.problem.first_guess import Scales, first_guesses
from ...models.problem.numeric import Array
from ..direct.solver import Optimum
from ..paths import Path, Sample
from .ends import ends_are_concave
from .krotov import Krotov, krotov_points
from .lagrangian import ROUNDING, Lagrangian
from .reachable import Box, control_box, reachable_box, within_limits
from .tolerances import OBJECTIVE_GAP, ON_BOUND

GLANCE, POINTS = 300, 20_000
"""Most problems fail on a few points. Those that pass are tried on many."""
MOST_ENTRIES = 1e6
"""Of all the Hessians together, so that a large model gets fewer points."""
STRICT = 1e-3
"""The least curvature, relative to the flow of payoff, that counts as strictly concave."""
NO_PRICE = 1e-9
TOUCHING = 1e-4


@np.errstate(all="ignore")
def sufficient_conditions(optimum: Optimum) -> str:
    """Which conditions hold, in words; empty if none does. They say nothing unless the plan is verified too."""
    shortest, longest = optimum.problem.horizon_range
    if shortest < longest:
        return ""  # Concavity compares plans of one length only.
    if not (optimum.problem.controls or optimum.problem.decisions):
        return "There is nothing to choose, so no other plan exists."
    concavity = _Concavity(optimum)
    numeric = concavity.numeric
    # Mangasarian's and Arrow's both imply this, and it needs no reachable box.
    may_be_concave = concavity.below_tangent(*concavity.near_the_path(GLANCE))
    for_krotov = krotov_points(numeric, longest)
    if not ((may_be_concave or for_krotov) and concavity.barriers_are_concave()):
        return ""
    count = int(np.clip(MOST_ENTRIES / (numeric.n + numeric.m) ** 2, GLANCE, POINTS))
    if may_be_concave and concavity.mangasarian(GLANCE) and concavity.mangasarian(count):
        name, meaning = "Mangasarian's", "the Hamiltonian is concave in the states and controls"
    elif may_be_concave and concavity.arrow(GLANCE) and concavity.arrow(count):
        name, meaning = "Arrow's", "the maximised Hamiltonian is concave in the states"
    elif for_krotov and concavity.krotov():
        count = for_krotov
        name, meaning = "Krotov's", "a quadratic bound on the value shows that no other state and controls gain"
    else:
        return ""
    evidence = f"{name} sufficient conditions hold: {meaning}, at {count:,} points across the reachable states."
    return evidence if concavity.end_is_sound() else ""


def _scales(path: Path) -> Scales:
    """A state that starts at zero may hardly move on this plan, which says nothing of how far another could take it."""
    numeric = path.numeric
    felt = [j for term in (numeric.code.lagrangian, *numeric.code.terminal) for j in numeric.code.used_by(term)]
    if all(numeric.initial[i] for i in felt if i < numeric.n):
        return path.scales
    return replace(path.scales, states=np.maximum(path.scales.states, first_guesses(numeric)[0].scales.states))


@dataclass(eq=False)
class _Concavity:
    """Points come in pairs: the solution at some times, and other states and controls with the same prices."""

    optimum: Optimum

    def __post_init__(self) -> None:
        self.path = path = self.optimum.path
        self.numeric, self.scales = path.numeric.opened_at(path.dense.x[path.numeric.decisions, 0]), _scales(path)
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
        self.lagrangian = Lagrangian(self.numeric, self.scales, OBJECTIVE_GAP * self.flow)

    @cached_property
    def states(self) -> Box:
        return reachable_box(self.numeric, self.scales, self.horizon, self.random)

    # Points

    def _random_rows(self, count: int) -> Array:
        return self.random.integers(len(self.along.t), size=count)

    def near_the_path(self, count: int) -> tuple[Sample, Sample]:
        """Each time's prices with the states and controls of another time, which are surely within reach."""
        own, other = (self.along.take(self._random_rows(count)) for _ in range(2))
        return own, replace(own, x=other.x, u=within_limits(self.numeric, own.t, other.u))

    def anywhere(self, rows: Array) -> tuple[Sample, Sample]:
        """Half of them all over the box, and half drawn in towards the path by up to three powers of ten."""
        along, count = self.along, len(rows)
        own = Sample(*(part.take(rows, axis=-1) for part in vars(along).values()))
        reach = np.exp(math.log(10) * np.minimum(self.random.uniform(-3, 3, (2, count)), 0))
        x, u = self.states.draw(self.random, count), self.controls.draw(self.random, count)
        u = within_limits(self.numeric, own.t, u)
        return own, replace(own, x=own.x + reach[0] * (x - own.x), u=own.u + reach[1] * (u - own.u))

    # Tests

    def below_tangent(self, own: Sample, other: Sample, values: Array | None = None, in_u_too: bool = False) -> bool:
        """Whether Λ(x, u), or else `values`, ≤ Λ(x*, u*) + Λₓ·(x − x*), with Λᵤ·(u − u*) added if `in_u_too`.

        By the maximum principle that term is at most zero, or for a stepped control its integral is. Where rounding
        puts it above zero it is added either way.
        """
        n, lagrangian = self.numeric.n, self.lagrangian
        terms = lagrangian.slopes(own) * np.vstack([other.x - own.x, other.u - own.u])
        by_controls = terms[n:] if in_u_too else np.maximum(terms[n:], 0)
        tangent = lagrangian.value(own) + terms[:n].sum(axis=0) + by_controls.sum(axis=0)
        if not np.isfinite(tangent).all():
            return False
        values = lagrangian.value(other) if values is None else values
        allowed = lagrangian.slight + ROUNDING * np.abs(tangent)
        return not (values - tangent > allowed).any()  # Where there is no value, no admissible plan goes.

    def mangasarian(self, count: int) -> bool:
        own, other = self.anywhere(self._random_rows(count))
        return self.below_tangent(own, other, in_u_too=True) and self.lagrangian.is_concave(other, self.margins)

    def arrow(self, count: int) -> bool:
        if self.numeric.steps or not self.numeric.m:
            return False  # A stepped control does not maximise the Hamiltonian at each instant.
        own, other = self.anywhere(self._random_rows(count))
        if not (self.below_tangent(own, other) and self.lagrangian.is_concave(other)):
            return False
        best, bound = self.lagrangian.maximised(other)
        lower, upper = self.numeric.limits(best.t)
        free = np.minimum(best.u - lower, upper - best.u) > ROUNDING * self.scales.controls[:, None]
        return self.below_tangent(own, best, bound) and self.lagrangian.is_concave(best, self.margins, free)

    def krotov(self) -> bool:
        return Krotov(self.lagrangian, self.along, lambda rows: self.anywhere(rows)[1]).holds(self.random)

    def barriers_are_concave(self) -> bool:
        """Where the path touches a state constraint the costates may jump, which is sound only if g is concave.

        For an equality they may jump either way, so g must be linear.
        """
        numeric, along = self.numeric, self.along
        slacks = numeric.running(along.t, along.x, along.u)[2]
        for k in np.flatnonzero(numeric.pure):
            touches = np.flatnonzero(slacks[k] < TOUCHING * self.scales.slacks[k])
            if touches.size and not numeric.code.is_linear(numeric.code.slacks[k]):
                own = along.take(self.random.choice(touches, POINTS // 10))
                x, u = self.states.draw(self.random, len(own.t)), self.controls.draw(self.random, len(own.t))
                moves, partials = np.vstack([x - own.x, u - own.u]), numeric.partials(own.t, own.x, own.u)
                rises = (slope * moves[j] for (i, j), slope in partials.items() if i == numeric.n + 1 + k)
                tangent = numeric.running(own.t, own.x, own.u)[2][k] + sum(rises)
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
        growth = np.sign(prices) * (numeric.discount * prices - self.lagrangian.slopes(last)[: numeric.n, 0])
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
