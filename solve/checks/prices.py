"""Do a path's costates belong to the problem as typed? If so, no small move that it allows gains anything.

Turn the problem into one that maximises, and write p = e^(−δt)·λ and H = e^(−δt)·L + p·f in present value. Move the
states by δx, the controls by δu, and stretch time by a factor 1 + ε. To first order the objective gains

    ∫ δx·(dp + ∂H/∂x dt)  +  ∫ δu·∂H/∂u dt  +  δx(T)·(∂Φ/∂x − p(T))  +  ε·(∫ (H + t·∂H/∂t) dt + T·∂Φ/∂T)

where Φ = e^(−δT)·φ. The terms are the costate equations, the controls' balance, transversality and the free final
time's condition. Each may differ from zero only where a typed limit binds and blocks the move that would gain.

δx and δu are constant on each cell of the path, and δu on each period of a stepped control, so all is tested as an
integral and no junction need be exact. The path's own multipliers and arcs are not used: `Moves` finds multipliers.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..paths import Path, after
from ..results import Check
from .moves import Moves
from .stakes import NUDGE, flow_stakes
from .tolerances import PRICE_GAIN, UNUSED_ROOM
from .typed import SAME_TIME, Array, Periods, TypedProblem

GAUSS_POINTS = 5
OFF_BOUND = 1e-12
"""Derivatives are taken this share of a control's size inside its bounds: √u has none at zero."""
LEAST_STAKES = 1e-3
"""The stakes are at least this share of a stock's worth, p·x, for paths on which nothing flows."""


def complementarity_checks(typed: TypedProblem, path: Path, rest: Array | None = None) -> list[Check]:
    """Each value is a gain, as a share of the stakes. `rest` stands for ∂φ/∂x where the horizon is infinite."""
    cells, moves = _Cells(typed, path), Moves()
    states = _state_moves(cells, moves, rest)
    controls = [_control_moves(cells, moves, c) for c in range(typed.m)]
    stretch = _stretch_move(cells, moves)
    for k in range(typed.k):
        _limit_by_condition(cells, moves, k, states, controls, stretch)

    balance = moves.balance()
    return [
        Check(
            "typed costate equations",
            _costate_error(cells, balance.slopes[states[:, 1:-1]]),
            PRICE_GAIN,
            "The costates follow the typed formulas, and jump only where a typed limit binds.",
        ),
        Check(
            "typed control balance",
            float(np.maximum(balance.gains[np.unique(controls)].sum(), _gain_from_nudges(cells))),
            PRICE_GAIN,
            "No change in the controls that the typed limits allow would gain anything.",
        ),
        Check(
            "typed transversality",
            float(balance.gains[states[:, -1]].sum() + balance.gains[stretch].sum()),
            PRICE_GAIN,
            "No change in the final state or time that the typed limits allow would gain anything.",
        ),
        Check("typed complementarity", balance.unused, UNUSED_ROOM, "Only typed limits that bind have a price."),
    ]


class _Cells:
    """The path by cell and point: each cell's two ends, which have no weight, and the Gauss points between them.

    `worth` turns a current value into a present one, as a share of the stakes, with the sign of a gain.
    """

    def __init__(self, typed: TypedProblem, path: Path) -> None:
        self.typed, self.horizon = typed, path.horizon
        edges = _cell_edges(typed, path)
        points, weights = leggauss(GAUSS_POINTS)
        lengths = np.diff(edges)[:, None]
        inner = edges[:-1, None] + lengths * (points + 1) / 2
        self.t = t = np.column_stack([after(edges[:-1]), inner, edges[1:]])
        self.weights = lengths * np.pad(weights / 2, 1)

        at = path.sample(t.ravel())
        self.x, self.u, self.costates = (values.reshape(-1, *t.shape) for values in (at.x, at.u, at.costates))
        self.sizes = sizes = typed.sizes(at.t, at.x, at.u)
        self.rates, self.payoff, self.slacks = typed.running(t, self.x, self.u)
        margin = OFF_BOUND * sizes.controls
        self.partials = typed.partials(t, self.x, np.clip(self.u.T, typed.lower + margin, typed.upper - margin).T)

        discounts = np.exp(-typed.discount * t)
        flows = (self.weights * discounts * flow_stakes(typed, sizes, t, self.x, self.u, self.costates)).sum()
        wealth = np.abs(discounts * self.costates).max(axis=(1, 2)) * sizes.states
        stakes = max(flows, LEAST_STAKES * wealth.max()) or 1.0
        self.worth = typed.sense * discounts / stakes
        # A stock that is worth more than the stakes moves only by as much as is worth them.
        self.state_steps = sizes.states / np.maximum(wealth / stakes, 1)

        self.hamiltonian_slopes = np.zeros((typed.n + typed.m + 1, *t.shape))
        for (row, column), slope in self.partials.items():
            if row <= typed.n:
                self.hamiltonian_slopes[column] += slope if row == typed.n else self.costates[row] * slope

    def hamiltonian(self, rates: Array, payoff: Array) -> Array:
        value: Array = payoff + (self.costates * rates).sum(axis=0)
        return value

    def integral(self, values: Array) -> Array:
        """What a current-value flow gains over each cell."""
        gains: Array = (self.weights * self.worth * values)[..., 1:-1].sum(axis=-1)
        return gains


def _cell_edges(typed: TypedProblem, path: Path) -> Array:
    """The path's edges, and any start of a typed period that is not among them."""
    edges, rounding = np.unique(path.edges), SAME_TIME * path.horizon
    for periods in typed.periods.values():
        starts = periods.edges[periods.edges < path.horizon]
        following = edges[np.searchsorted(edges, starts - rounding)]
        edges = np.union1d(edges, starts[following > starts + rounding])
    return edges


def _state_moves(cells: _Cells, moves: Moves, rest: Array | None) -> Array:
    """The moves' numbers by state: at the start, where there is no room, then in each cell, and at the end."""
    typed, steps, final = cells.typed, cells.state_steps, cells.x[:, -1, -1]
    prices = cells.worth * cells.costates
    # A jump in a costate counts in the cell that follows it.
    changes = np.diff(prices[:, :, -1], prepend=prices[:, :1, 0])
    scrap = typed.terminal(cells.horizon, final)[1] if rest is None else rest
    start = moves.add(np.zeros(typed.n), steps, 0, 0)
    along = moves.add(changes + cells.integral(cells.hamiltonian_slopes[: typed.n]), steps[:, None])
    at_end = cells.worth[-1, -1] * scrap - prices[:, -1, -1]
    end = moves.add(at_end, steps, final - typed.final_lower, typed.final_upper - final)
    return np.column_stack([start, along, end])


def _control_moves(cells: _Cells, moves: Moves, c: int) -> Array:
    """The number of the move that control c makes in each cell. The cells of one period share a move."""
    typed, periods = cells.typed, cells.typed.periods.get(c)
    groups = np.searchsorted(periods.edges[1:-1], cells.t.mean(axis=1)) if periods else np.arange(len(cells.t))
    _, firsts, group_of_cell = np.unique(groups, return_index=True, return_inverse=True)
    slopes = np.add.reduceat(cells.integral(cells.hamiltonian_slopes[typed.n + c]), firsts)
    lowest = np.minimum.reduceat(cells.u[c].min(axis=1), firsts)
    highest = np.maximum.reduceat(cells.u[c].max(axis=1), firsts)
    numbers = moves.add(slopes, cells.sizes.controls[c], lowest - typed.lower[c], typed.upper[c] - highest)
    if periods:
        _limit_changes(moves, periods, numbers, cells.u[c, firsts, 1])
    return numbers[group_of_cell]


def _limit_changes(moves: Moves, periods: Periods, numbers: Array, levels: Array) -> None:
    """(1 − max_change)·earlier ≤ later ≤ (1 + max_change)·earlier."""
    if periods.max_change is None:
        return
    for sign in (1, -1):
        factor = 1 - sign * periods.max_change
        moves.limit(sign * (levels[1:] - factor * levels[:-1]), [(numbers[1:], sign), (numbers[:-1], -sign * factor)])
        if periods.previous is not None:
            moves.limit(sign * (levels[:1] - factor * periods.previous), [(numbers[:1], sign)])


def _stretch_move(cells: _Cells, moves: Moves) -> Array:
    """The move ε, which has no room where the horizon is fixed or infinite."""
    typed, horizon = cells.typed, cells.horizon
    if typed.shortest == typed.longest:
        return moves.add(np.zeros(1), 1.0, 0, 0)
    by_time = cells.hamiltonian_slopes[-1] - typed.discount * cells.payoff
    flows = cells.integral(cells.hamiltonian(cells.rates, cells.payoff) + cells.t * by_time).sum()
    scrap, _, scrap_by_time = typed.terminal(horizon, cells.x[:, -1, -1])
    slope = flows + horizon * cells.worth[-1, -1] * (scrap_by_time - typed.discount * scrap)
    return moves.add(np.array([slope]), 1.0, 1 - typed.shortest / horizon, typed.longest / horizon - 1)


def _limit_by_condition(
    cells: _Cells, moves: Moves, k: int, states: Array, controls: list[Array], stretch: Array
) -> None:
    """Path condition k at every point. At a cell's end it also holds back the states beyond, which are continuous."""
    n, m = cells.typed.n, cells.typed.m
    gradients = {column: slope for (row, column), slope in cells.partials.items() if row == n + 1 + k}
    if n + m in gradients:
        gradients[n + m] = cells.t * gradients[n + m]
    before, within, beyond = states[:, :-2], states[:, 1:-1], states[:, 2:]
    for points, state_moves in ((np.s_[:, :], within), (np.s_[:, :1], before), (np.s_[:, -1:], beyond)):
        numbers = [*state_moves, *controls, stretch]
        terms = [(numbers[column][:, None], slope[points]) for column, slope in gradients.items()]
        moves.limit(cells.slacks[k][points], terms)


def _costate_error(cells: _Cells, residuals: Array) -> float:
    """Add up each costate's residuals backwards from the end, and take the discounted mean over time of that error.

    A state cannot leap from cell to cell, so a jump in its costate that comes a cell early or late gains very little.
    """
    errors = np.abs(np.cumsum(residuals[:, ::-1], axis=1))[:, ::-1]
    weights = np.abs(cells.integral(np.ones(cells.t.shape)))
    return float((errors @ weights).max() / weights.sum())


def _gain_from_nudges(cells: _Cells) -> float:
    """What H gains where one continuous control is moved some way, within its limits.

    Slopes alone cannot tell the best plan from the worst, as they would have to if the objective's sense were misread.
    """
    typed, total = cells.typed, 0.0
    now = cells.hamiltonian(cells.rates, cells.payoff)
    for c in (c for c in range(typed.m) if c not in typed.periods):
        best = np.zeros(len(cells.t))
        for step in NUDGE * cells.sizes.controls[c] * np.array([1, -1]):
            u = cells.u.copy()
            u[c] += step
            rates, payoff, slacks = typed.running(cells.t, cells.x, u)
            allowed = (typed.lower[c] <= u[c]) & (u[c] <= typed.upper[c])
            allowed &= (slacks >= np.minimum(cells.slacks, 0)).all(axis=0)
            gains = cells.integral(cells.hamiltonian(rates, payoff) - now)
            best = np.fmax(best, np.where(allowed.all(axis=1), gains, math.nan))
        total += float(best.sum())
    return total
