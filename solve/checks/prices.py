"""Do a path's costates belong to the problem as typed? If so, no small move that it allows gains anything.

Turn the problem into one that maximises, and write p = e^(−δt)·λ and H = e^(−δt)·L + p·f in present value. Move the
states by δx, the controls by δu, and stretch time by a factor 1 + ε. To first order the objective gains

    ∫ δx·(dp + ∂H/∂x dt)  +  ∫ δu·∂H/∂u dt  +  δx(T)·(∂Φ/∂x − p(T))  +  ε·(∫ (H + t·∂H/∂t) dt + T·∂Φ/∂T)

where Φ = e^(−δT)·φ. The terms are the costate equations, the controls' balance, transversality and the free final
time's condition. A move δk in a decision adds

    δk·(∂upfront/∂k + p(0)·∂x(0)/∂k + ∫ ∂H/∂k dt + ∂Φ/∂k)

Each term may differ from zero only where a typed limit binds and blocks the move that would gain.

δx and δu are constant on each cell of the path, and δu on each period of a stepped control, so all is tested as an
integral and no junction need be exact. `Moves` finds the multipliers, and the path's arcs are not used.
"""

import math
from typing import Any

import numpy as np

from ..paths import Path
from ..results import Check
from .cells import Cells
from .fields import Array, Periods
from .moves import Moves
from .stakes import NUDGE
from .tolerances import PRICE_GAIN, UNUSED_ROOM
from .typed import TypedProblem


def complementarity_checks(typed: TypedProblem, path: Path, rest: Array | None = None) -> list[Check]:
    """Each value is a gain, as a share of the stakes. `rest` stands for ∂φ/∂x where the horizon is infinite."""
    cells, moves, count = Cells(typed, path), Moves(), len(typed.states)
    slopes = cells.slopes(_proposed_multipliers(cells))
    states = _state_moves(cells, moves, slopes, rest)
    controls = [_control_moves(cells, moves, c, slopes[typed.n + c]) for c in range(typed.m)]
    stretch = _stretch_move(cells, moves, slopes[-1])
    for k in range(typed.k):
        _limit_by_condition(cells, moves, k, states, [*controls, stretch])
    for slack, gradient in zip(*typed.end_slacks(cells.horizon, cells.x[:, -1, -1]), strict=True):
        gradient[-1] *= cells.horizon
        moves.limit(np.array([slack]), list(zip([*states[:, -1], stretch], gradient, strict=True)))

    balance = moves.balance()
    checks = [
        Check(
            "typed costate equations",
            _costate_error(cells, balance.slopes[states[:count, 1:-1]]),
            PRICE_GAIN,
            "The costates follow the typed formulas, and jump only where a typed limit binds.",
        ),
        Check(
            "typed control balance",
            float(np.maximum(balance.gains[np.unique(np.array(controls, int))].sum(), _gain_from_nudges(cells))),
            PRICE_GAIN,
            "No change in the controls that the typed limits allow would gain anything.",
        ),
        Check(
            "typed transversality",
            float(balance.gains[states[:count, -1]].sum() + balance.gains[stretch].sum()),
            PRICE_GAIN,
            "No change in the final state or time that the typed limits allow would gain anything.",
        ),
        Check("typed complementarity", balance.unused, UNUSED_ROOM, "Only typed limits that bind have a price."),
    ]
    if typed.decisions:
        meaning = "No change in the decisions that the typed limits allow would gain anything."
        checks.append(Check("typed decisions", float(balance.gains[states[:, 0]].sum()), PRICE_GAIN, meaning))
    return checks


def _proposed_multipliers(cells: Cells) -> Array:
    """The path's own for the equalities, where any multiplier is allowed, so that nothing is taken on trust."""
    if cells.multipliers.shape != cells.slacks.shape:
        return np.zeros(cells.slacks.shape)
    return np.where(cells.typed.equalities[:, None, None], np.nan_to_num(cells.multipliers), 0)


def _state_moves(cells: Cells, moves: Moves, slopes: Array, rest: Array | None) -> Array:
    """The moves' numbers by row of x: at the start, then in each cell, and at the end. A decision has one for all."""
    typed, count = cells.typed, len(cells.typed.states)
    steps, first, final = cells.state_steps[:count], cells.x[:, 0, 0], cells.x[:, -1, -1]
    prices = (cells.worth * cells.costates)[:count]
    # A jump in a costate counts in the cell that follows it.
    changes = np.diff(prices[:, :, -1], prepend=prices[:, :1, 0])
    flows = cells.integral(slopes[: typed.n])
    scrap = cells.worth[-1, -1] * (typed.terminal(cells.horizon, final)[1] if rest is None else rest)
    down, up = final - typed.final_lower, typed.final_upper - final

    chosen, follows = np.isnan(typed.initial[:count]), typed.start(first)[1][:count, count:]
    room = np.where(chosen, math.inf, 0)
    start = moves.add(prices[:, 0, 0] * chosen, steps[:, 0], room, room)
    along = moves.add(changes + flows[:count], steps)
    end = moves.add(scrap[:count] - prices[:, -1, -1], steps[:, -1], down[:count], up[:count])

    terms = np.array([cells.worth[0, 0] * typed.upfront(first)[1], flows.sum(axis=1), scrap])[:, count:]
    # As for a stock, a decision on which more than the stakes hang moves only by as much as is worth them.
    sizes, gross = cells.sizes.states[count:], np.abs(terms).sum(axis=0) + np.abs(prices[:, 0, 0]) @ np.abs(follows)
    decisions = moves.add(terms.sum(axis=0), sizes / np.maximum(gross * sizes, 1), down[count:], up[count:])
    moves.equation([(start[chosen], -1.0), *zip(decisions, follows[chosen].T, strict=True)])
    return np.vstack([np.column_stack([start, along, end]), np.tile(decisions[:, None], len(cells.t) + 2)])


def _control_moves(cells: Cells, moves: Moves, c: int, slope: Array) -> Array:
    """The number of the move that control c makes in each cell. The cells of one period share a move."""
    typed, periods = cells.typed, cells.typed.periods.get(c)
    groups = np.searchsorted(periods.edges[1:-1], cells.t.mean(axis=1)) if periods else np.arange(len(cells.t))
    _, firsts, group_of_cell = np.unique(groups, return_index=True, return_inverse=True)
    slopes = np.add.reduceat(cells.integral(slope), firsts)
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


def _stretch_move(cells: Cells, moves: Moves, by_time: Array) -> Array:
    """The move ε, which has no room where the horizon is fixed or infinite."""
    typed, horizon = cells.typed, cells.horizon
    if typed.shortest == typed.longest:
        return moves.add(np.zeros(1), 1.0, 0, 0)
    by_time = by_time - typed.discount * cells.payoff
    flows = cells.integral(cells.hamiltonian(cells.rates, cells.payoff) + cells.t * by_time).sum()
    scrap, _, scrap_by_time = typed.terminal(horizon, cells.x[:, -1, -1])
    slope = flows + horizon * cells.worth[-1, -1] * (scrap_by_time - typed.discount * scrap)
    return moves.add(np.array([slope]), 1.0, 1 - typed.shortest / horizon, typed.longest / horizon - 1)


def _limit_by_condition(cells: Cells, moves: Moves, k: int, states: Array, others: list[Array]) -> None:
    """Path condition k at every point. At a cell's end it also holds back the states beyond, which are continuous.

    An equality at every point would leave a cell no move at all, and so nothing to test. It is kept on average.
    """
    gradients, by_time = cells.gradient(k), cells.typed.n + cells.typed.m
    if by_time in gradients:
        gradients[by_time] = cells.t * gradients[by_time]

    def terms(state_moves: Array, points: Any, slopes: dict[int, Array] = gradients) -> list[tuple[Array, Array]]:
        numbers = (state_moves[j] if j < len(states) else others[j - len(states)] for j in slopes)
        by_cell = (np.broadcast_to(moved, len(cells.t))[points[0], None] for moved in numbers)
        return [(moved, slope[points]) for moved, slope in zip(by_cell, slopes.values(), strict=True)]

    before, within, beyond = states[:, :-2], states[:, 1:-1], states[:, 2:]
    if not cells.typed.equalities[k]:
        for points, state_moves in ((np.s_[:, :], within), (np.s_[:, :1], before), (np.s_[:, -1:], beyond)):
            moves.limit(cells.slacks[k][points], terms(state_moves, points))
        return
    means = {column: (cells.weights * slope)[:, 1:-1].sum(axis=1, keepdims=True) for column, slope in gradients.items()}
    moves.equation(terms(within, np.s_[:, :], means))
    if cells.is_on_states(k):
        moves.equation(terms(before, np.s_[:1, :1]))
        moves.equation(terms(beyond, np.s_[-1:, -1:]))


def _costate_error(cells: Cells, residuals: Array) -> float:
    """Add up each costate's residuals backwards from the end, and take the discounted mean over time of that error.

    A state cannot leap from cell to cell, so a jump in its costate that comes a cell early or late gains very little.
    """
    errors = np.abs(np.cumsum(residuals[:, ::-1], axis=1))[:, ::-1]
    weights = np.abs(cells.integral(np.ones(cells.t.shape)))
    return float((errors @ weights).max() / weights.sum())


def _gain_from_nudges(cells: Cells) -> float:
    """What H gains where one continuous control is moved some way, within its limits.

    Slopes alone cannot tell the best plan from the worst, as they would have to if the objective's sense were misread.
    """
    typed, n = cells.typed, cells.typed.n
    steps = NUDGE * np.multiply.outer(cells.sizes.controls, [1, -1])[..., None, None]
    continuous = [c for c in range(typed.m) if c not in typed.periods]
    u, gains = cells.u[:, None] + steps, np.zeros((typed.m, 2, *cells.t.shape))
    allowed = ((typed.lower <= u.T) & (typed.upper >= u.T)).T
    for (row, c), change in typed.changes(cells.t, cells.x, cells.u, {c: steps[c] for c in continuous}).items():
        if row <= n:
            gains[c] += change * (cells.costates[row] if row < n else 1)
        elif typed.equalities[row - n - 1]:
            allowed[c] &= np.abs(cells.slacks[row - n - 1] + change) <= np.abs(cells.slacks[row - n - 1])
        else:
            allowed[c] &= cells.slacks[row - n - 1] + change >= np.minimum(cells.slacks[row - n - 1], 0)
    found = np.where(allowed.all(axis=-1), cells.integral(gains), math.nan)
    return float(np.fmax.reduce(found, axis=1, initial=0).sum())
