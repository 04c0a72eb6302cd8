"""One state and an infinite horizon: policy iteration on δV = max over u of L + f·V′.

From each node the state moves to the next one up or down, Δ away. With f and L taken a share θ of the way there,

    δ·V = L + w·(V_next − V),   w = |f|/Δ − δθ ≥ 0.

θ = 1/2 makes this of second order. Where the state is too slow for that, it comes to rest inside the cell: θ is then
the share at which w = 0. Since w ≥ 0 the scheme is monotone, so it converges to the value itself, kinks and all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.problem.numeric import Array
from .. import clock
from .choice import Scores, best_controls, scan_of, scores_of
from .policy import GridPath, Policy
from .space import Space

CELLS, LEVELS, ROUNDS = 128, 16, 4
"""On the coarsest grid."""
MOST_ITERATIONS = 80
SETTLED = 1e-10
RUIN = 1e6
"""A state with no admissible control is worth minus this many times the largest value that the payoff could sum to."""
PATH_SPAN = 25.0
"""The path is followed until δt reaches this."""


@dataclass(frozen=True, eq=False)
class _Moves:
    """Each node twice, as rows: first heading down, then heading up."""

    space: Space
    nodes: Array

    @cached_property
    def origin(self) -> Array:
        return np.tile(np.arange(len(self.nodes)), 2)

    @cached_property
    def heading(self) -> Array:
        return np.repeat([-1, 1], len(self.nodes))

    @cached_property
    def target(self) -> Array:
        result: Array = np.clip(self.origin + self.heading, 0, len(self.nodes) - 1)
        return result

    def __call__(self, u: Sequence[Array]) -> tuple[Array, Array, list[Array]]:
        """L, w and the slacks, for each row and trial."""
        space, discount = self.space, self.space.model.numeric.discount
        x, beyond = self.nodes[self.origin, None], self.nodes[self.target, None]
        heading, width = self.heading[:, None], np.abs(beyond - x)
        here, midway = space.model.flow(0.0, [x], u), space.model.flow(0.0, [(x + beyond) / 2], u)
        speed, surplus = heading * here.rates[0], heading * midway.rates[0] - discount * width / 2
        # A state at rest stays so, however fast it would move a little way off.
        share = np.where(speed > 0, speed / (speed - np.minimum(surplus, 0)), 0.0)  # 2θ
        jump_rate = np.where((speed > 0) & (width > 0), np.maximum(surplus, 0) / width, 0.0)
        # A row must head the way that it says. Out through an edge it may go only where the grid was cut short.
        walls = [0] * (space.edges[0][0].kind == "wall") + [-1] * (space.edges[0][1].kind == "wall")
        onward = speed / (space.sizes[0] * discount) + np.zeros_like(jump_rate)
        onward[walls] = -1.0
        sizes = space.scales.slacks[list(space.model.conditions)]
        slacks = [(a + share * (b - a)) / size for a, b, size in zip(here.slacks, midway.slacks, sizes, strict=True)]
        return here.payoff + share * (midway.payoff - here.payoff), jump_rate, [onward, *slacks]


def solve_stationary(space: Space, level: int, coarser: Policy | None) -> Policy:
    """Improve the controls and solve for their value in turn, starting from the coarser grid's value."""
    nodes, levels = space.nodes(0, CELLS * 2**level), space.levels(max(LEVELS // space.model.numeric.m, 4))
    moves, count, discount = _Moves(space, nodes), len(nodes), space.model.numeric.discount
    scanned, rounds, tied = moves(scan_of(levels)), ROUNDS + level // 2, space.model.tied
    core = (space.cores[0, 0] <= nodes[moves.origin]) & (nodes[moves.origin] <= space.cores[0, 1])
    typical = np.median(np.abs(scanned[0][core][np.isfinite(scanned[0][core])])) / discount
    ruin = -RUIN * np.abs(np.nan_to_num(scanned[0], posinf=0, neginf=0)).max() / discount
    values = np.zeros(count)
    work: list[int] = []
    if coarser and (known := np.isfinite(coarser.values[0])).any():
        values = np.interp(nodes, coarser.axes[0][known], coarser.values[0, known])

    def hamiltonian(payoff: Array, jump_rate: Array, slacks: list[Array]) -> Scores:
        work.append(5 * jump_rate.size)
        return scores_of(payoff + jump_rate * (values[moves.target] - values[moves.origin])[:, None], slacks)

    # Each node's move so far: its L, its w, the node it leads to, and its controls.
    payoffs, rates, targets = np.full(count, ruin * discount), np.zeros(count), np.arange(count)
    controls, settled = np.full((len(levels), count), np.nan), False
    for _ in range(MOST_ITERATIONS):
        clock.check()
        choice = best_controls(lambda u: hamiltonian(*moves(u)), levels, hamiltonian(*scanned), rounds, tied)
        gains = np.where(choice.admissible, choice.value, -np.inf).reshape(2, count)
        improved = gains.max(axis=0) > payoffs + rates * (values[targets] - values)
        rows = (gains.argmax(axis=0) * count + np.arange(count))[improved]
        payoff, jump_rate, _ = moves(list(choice.controls[:, :, None]))
        payoffs[improved], rates[improved] = payoff[rows, 0], jump_rate[rows, 0]
        targets[improved], controls[:, improved] = moves.target[rows], choice.controls[:, rows]
        previous, values = values, _value_of(payoffs, rates, targets, discount)
        if settled := bool((np.abs(values - previous) <= SETTLED * (np.abs(values) + typical)).all()):
            break
    # A node is lost if a change in what ruin costs would show in its value.
    lost = _value_of(np.isnan(controls[0]) * discount, rates, targets, discount) * -ruin > np.abs(values) / 2 + typical
    values[lost], controls[:, lost] = np.nan, np.nan
    controls = _at_nodes(nodes, controls, np.where(rates > 0, targets - np.arange(count), 0))
    value = float(values[nodes.searchsorted(space.model.start[0])])
    return Policy([nodes], np.zeros(1), values[None], controls[None], value, sum(work), settled=settled)


def _at_nodes(nodes: Array, controls: Array, heading: Array) -> Array:
    """A control is chosen for the middle of the cell ahead. Where the state passes through a node, blend two cells'."""
    inner = np.arange(1, len(nodes) - 1)
    passed = inner[(heading[inner] != 0) & (heading[inner - heading[inner]] == heading[inner])]
    ahead, behind = passed + heading[passed], passed - heading[passed]
    share = (nodes[ahead] - nodes[passed]) / (nodes[ahead] - nodes[behind])
    blended = controls.copy()
    blended[:, passed] += share * (controls[:, behind] - controls[:, passed])
    return blended


def _value_of(payoffs: Array, rates: Array, targets: Array, discount: float) -> Array:
    """Solve (δ + w)·V − w·V[target] = L, where each target is a neighbour."""
    from scipy.linalg import solve_banded  # The reports import this package for `Rule`, and have no use for SciPy.

    heading, leaving = targets - np.arange(len(targets)), rates / (discount + rates)
    bands = np.zeros((3, len(targets)))
    bands[0, 1:], bands[1], bands[2, :-1] = -(leaving * (heading > 0))[:-1], 1.0, -(leaving * (heading < 0))[1:]
    result: Array = solve_banded((1, 1), bands, payoffs / (discount + rates), check_finite=False)
    return result


def stationary_path(space: Space, policy: Policy) -> GridPath:
    """Node by node from the initial state, until the motion stops or turns back. One state can do nothing else."""
    model, nodes, controls = space.model, policy.axes[0], policy.controls[0]
    discount, first = model.numeric.discount, int(nodes.searchsorted(model.start[0]))
    rates = model.flow(0.0, [nodes], list(controls)).rates[0] + np.zeros(len(nodes))
    heading = 1 if rates[first] > 0 else -1
    ahead = np.arange(first, len(nodes) if heading > 0 else -1, heading)
    moving = heading * rates[ahead] > 0
    visited = ahead if moving.all() else ahead[: int(moving.argmin()) + 1]
    visited = visited[np.isfinite(rates[visited])]
    x, u, speeds = nodes[visited], controls[:, visited], np.abs(rates[visited])
    times = np.append(0, np.cumsum(np.abs(np.diff(x)) / ((speeds[1:] + speeds[:-1]) / 2)))
    if len(x) > 1 and heading * rates[visited[-1]] < 0:  # It rests between two nodes, on a blend of their controls.
        blend = speeds[-2] / (speeds[-2] + speeds[-1])
        x[-1], u[:, -1] = x[-2] + blend * (x[-1] - x[-2]), u[:, -2] + blend * (u[:, -1] - u[:, -2])

    at_cut = space.at_cut([x], policy.axes) | space.at_control_cut(u)
    effects = np.exp(-discount * times) * np.abs(policy.values[0, visited])
    keep = discount * times < PATH_SPAN
    t = np.append(times[keep], times[keep][-1] + 1 / max(space.pace, discount))
    x, u = np.append(x[keep], x[keep][-1]), np.column_stack([u[:, keep], u[:, keep][:, -1]])
    return GridPath(t, model.with_tallies(t, x[None], u), u, float(effects[at_cut].max(initial=0)))
