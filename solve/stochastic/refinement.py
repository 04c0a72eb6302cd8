"""The value from ever finer grids, and how much it owes to the grid's spacing, its edges and its charge for ruin."""

import math
from dataclasses import dataclass, replace

from .axes import Grid
from .bellman import Policy, solve_bellman
from .tolerances import GRID_AIMS, GRID_GAP, RUINOUS

COMFORT = (8e6, 25e6)
"""With one state and with two: the effort, in trials, that is spent on a grid to do better than `GRID_GAP`."""
MOST_EFFORT = (100e6, 130e6)
"""The same, to reach it."""
MOST_NODES = (17_000, 80_000)
MOST_WIDENINGS = 5
MILD = 2.0
"""What breaking a limit costs, in multiples of the stakes, where it is too unlikely to be worth avoiding."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """`value` is signed to be maximised. The errors are shares of `size`."""

    policies: tuple[Policy, ...]
    """On each level of grid."""
    edge_error: float
    ruin_error: float
    """What doubling the charge for breaking a limit takes from the value."""
    most_stakes: float = math.inf

    @property
    def policy(self) -> Policy:
        return self.policies[-1]

    @property
    def values(self) -> list[float]:
        return [policy.value for policy in self.policies]

    def within(self, effort: float) -> Policy | None:
        """The finest policy that took no more than this."""
        return next((policy for policy in reversed(self.policies) if policy.effort <= effort), None)

    @property
    def size(self) -> float:
        return min(size_of(self.policy, self.values[-1]), max(abs(self.values[-1]), self.most_stakes / 10))

    def with_stakes_below(self, most: float) -> "Estimate":
        """The grid was laid out for the stakes of a coarse rule. If those were too high, its errors count for more."""
        if not most > 0:
            return self
        factor = self.size / replace(self, most_stakes=most).size
        return Estimate(self.policies, factor * self.edge_error, factor * self.ruin_error, most)

    @property
    def value(self) -> float:
        return self._limit[0]

    @property
    def grid_error(self) -> float:
        return (self._limit[1] + self.policy.unsettled * size_of(self.policy, self.values[-1])) / self.size

    @property
    def error(self) -> float:
        return self.grid_error + self.edge_error + self.ruin_error

    @property
    def breach(self) -> float:
        """The discounted chance of breaking a limit."""
        return self.ruin_error * self.size / -self.policy.grid.layout.ruin

    @property
    def _limit(self) -> tuple[float, float]:
        """The last value and its change; or the same for Richardson's extrapolation, if that changed less.

        Two grids can agree by accident, so no change counts as far less than the one before it.
        """
        if len(self.values) < 3:
            return self.values[-1], math.inf
        first, second, third = self.values[-3:]
        plain = max(abs(third - second), abs(second - first) / 16)
        earlier, later = second + (second - first) / 3, third + (third - second) / 3
        extrapolated = max(abs(later - earlier), abs(third - second) / 8)
        return (later, extrapolated) if extrapolated < plain else (third, plain)


def size_of(policy: Policy, value: float) -> float:
    return max(abs(value), policy.grid.layout.stakes / 10)


def estimate(coarse: Policy, aim: float | None = None, thrift: float = 1.0) -> Estimate:
    """Move the edges out until they do not matter, and then refine. `thrift` scales down the effort that is allowed."""
    policy, ruin_error = _with_fit_charge(coarse)
    if ruin_error > RUINOUS:
        # A coarse grid blurs the edge of what can be kept. If a finer one does no better, nothing more need be known.
        finer = refined(refined(Estimate((policy,), math.inf, ruin_error)))
        if _ruin_error(finer.policy) > ruin_error / 2:
            return finer
    policy, edge_error = _widened(policy)
    found = Estimate((policy,), edge_error, ruin_error)
    states = len(policy.grid.nodes)
    # Where the edges shape the answer, a finer grid cannot mend it.
    aim = edge_error if edge_error > GRID_GAP else aim or GRID_AIMS[states - 1]
    while math.isfinite(found.value) and found.grid_error > aim:
        budget = thrift * (COMFORT if found.grid_error <= GRID_GAP / 2 else MOST_EFFORT)[states - 1]
        if len(found.values) > 2 and not affordable(found.policy, budget):
            break
        found = refined(found)
    if found.ruin_error > aim:
        found = replace(found, ruin_error=_ruin_error(found.policy))
    return found


def affordable(policy: Policy, budget: float) -> bool:
    """Whether the next grid is."""
    states, model = len(policy.grid.nodes), policy.model
    growth = 2**states * (1.5 if model.discrete else 2 if model.span else 1.2)
    return bool(policy.effort * growth <= budget and policy.grid.size * 2**states <= MOST_NODES[states - 1])


def refined(found: Estimate) -> Estimate:
    policy = found.policy
    finer = solve_bellman(policy.model, replace(policy.grid, level=policy.grid.level + 1), policy)
    return replace(found, policies=(*found.policies, finer))


def _with(policy: Policy, **changes: float) -> Policy:
    layout = replace(policy.grid.layout, **changes)  # type: ignore[arg-type]
    return solve_bellman(policy.model, Grid(layout, policy.grid.level), policy)


def _gap(policy: Policy, other: Policy) -> float:
    value = policy.value
    return abs(other.value - value) / size_of(policy, value)


def _ruin_error(policy: Policy) -> float:
    grid = policy.grid
    least = min(policy.values.min(), policy.value - policy.model.upfront)
    if not policy.ruinous and not least <= grid.layout.ruin * (1 - 1e-6):
        return 0.0
    return _gap(policy, _with(policy, harshness=2 * grid.layout.harshness))


def _with_fit_charge(harsh: Policy) -> tuple[Policy, float]:
    """A shock with no worst case can break a limit once in a million years. A harsh charge for that would bend the
    whole answer, so a mild one is used if the rule then still all but never pays it."""
    error = _ruin_error(harsh)
    if error > GRID_AIMS[0]:
        mild = _with(harsh, harshness=MILD)
        if (mild_error := _ruin_error(mild)) < min(error, GRID_GAP) or mild_error < RUINOUS < error:
            return mild, mild_error
    return harsh, error


def _widened(policy: Policy) -> tuple[Policy, float]:
    """The first grid whose value a wider one hardly changes, and that change.

    Small changes that do not shrink come from solving a coarse grid inexactly, and more widening would not end them.
    """
    narrower, before = policy, math.inf
    for widenings in range(1, MOST_WIDENINGS + 1):
        wider = _with(policy, widenings=widenings)
        if not (error := _gap(policy, wider)) > GRID_AIMS[len(policy.grid.nodes) - 1] / 3:
            break
        if error > before / 2 and error + before <= GRID_GAP:
            return narrower, max(before, _gap(narrower, wider))
        narrower, policy, before = policy, wider, error
    return policy, error
