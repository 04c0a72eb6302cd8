"""What counts as large on a path, from its own values, so that no solver's scale can hide a violation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .fields import Array
from .typed import TypedProblem

SIZING_TIMES = 100
"""Sizes need the derivatives at only this many times, which spares the memory of a model with many states."""
IDLE_SHARE = 1e-2
"""A control, decision or tally that stays at zero is sized at this share of what it might have been."""
INFLATED = 100.0
"""A stock spans a wide range if its highest price times its size is this many times what it is ever worth."""


@dataclass(frozen=True, eq=False)
class PathSizes:
    """For each state and decision, each control, and each path condition's slack."""

    states: Array
    controls: Array
    slacks: Array


@np.errstate(all="ignore")
def path_sizes(typed: TypedProblem, t: Array, x: Array, u: Array) -> PathSizes:
    """At rising times t. A state or control is as large as it gets, and a slack is Σ|∂g/∂v|·size(v) over them."""
    n, variables = typed.n, typed.n + typed.m
    largest = np.abs(x).max(axis=1), np.abs(u).max(axis=1)
    some = np.linspace(0, len(t) - 1, min(len(t), SIZING_TIMES), dtype=int)
    t, x, u = t[some], x[:, some], u[:, some]
    partials = {at: slope for at, slope in typed.partials(t, x, u).items() if at[1] < variables}
    rows, columns = np.array(list(partials), int).reshape(-1, 2).T
    slopes = np.abs(np.reshape(list(partials.values()), (-1, len(t))))
    slopes[~np.isfinite(slopes)] = 0
    influence = np.zeros((n + 1 + typed.k, variables))
    influence[rows, columns] = np.where((rows != columns) | (rows >= n), np.trapezoid(slopes, t), 0)
    states, controls = _variable_sizes(typed, *largest, influence[:n])
    if typed.decisions:
        states = _with_decisions(typed, (t[-1], x[:, -1]), np.append(states, controls), largest[0], influence)

    if not typed.k:
        return PathSizes(states, controls, np.zeros(0))

    reach, of_slacks = np.zeros((typed.k, len(t))), rows > n
    np.add.at(reach, rows[of_slacks] - n - 1, (slopes * np.append(states, controls)[columns, None])[of_slacks])
    # The median, since a slope such as that of √u is huge near a few points. The slack's own size counts only up to
    # the greatest reach, since a bound may be huge or infinite for most of the year.
    usual, greatest = np.median(np.abs(typed.running(t, x, u)[2]), axis=1), reach.max(axis=1)
    slacks = np.fmax(np.median(reach, axis=1), np.fmin(usual, np.where(greatest > 0, greatest, math.inf)))
    slacks = np.where(slacks > 0, slacks, greatest)
    return PathSizes(states, controls, np.where((slacks > 0) & (slacks < math.inf), slacks, 1.0))


def sizes_along(sizes: PathSizes, x: Array, prices: Array) -> Array:
    """Each state's size at each time, given its present prices then.

    A stock that spans many powers of ten is dear only while it is small, so it is as large as it is at the time.
    """
    values, prices = x.reshape(len(x), -1), np.abs(prices).reshape(len(x), -1)
    inflated = prices.max(axis=1) * sizes.states > INFLATED * (prices * values).max(axis=1)
    return np.where(inflated & (values.min(axis=1) > 0), x.T, sizes.states).T


def _variable_sizes(typed: TypedProblem, states: Array, controls: Array, influence: Array) -> tuple[Array, Array]:
    """Give the largest values a floor, for a control or a tally that stays at zero but for rounding.

    The floor is a share of the least that it might have been: a typed limit, the control that would move a stock
    by its own size, or what the others could add to the tally. `influence` is ∫|∂f/∂(x, u)| dt.
    """
    stocks = (typed.initial != 0) & (states > 0)
    felt = states[stocks, None] / influence[stocks, typed.n :]
    controls = _floored(controls, [typed.lower, typed.upper, *felt])
    added = influence @ np.append(states, controls)
    ends = [typed.state_lower, typed.state_upper, typed.final_lower, typed.final_upper]
    return np.where(stocks, states, _floored(states, [*ends, added])), controls


def _with_decisions(
    typed: TypedProblem, end: tuple[float, Array], sizes: Array, largest: Array, influence: Array
) -> Array:
    """The sizes of x. A decision might have been its bound, or enough to do as much to some formula as the rest do."""
    first, n = len(typed.states), typed.n
    at_end = np.abs([*typed.end_slacks(*end)[1][:, :n], np.array(typed.terminal(*end)[1])])
    effects = np.vstack([influence[:, :n], np.abs(typed.start(end[1])[1][:first]), at_end])[:, first:]
    others = sizes * ((np.arange(len(sizes)) < first) | (np.arange(len(sizes)) >= n))
    rest = np.concatenate([sizes[:n], influence[n:] @ others, sizes[:first], at_end @ others[:n]])
    candidates = [typed.final_lower[first:], typed.final_upper[first:], *(rest[:, None] / effects)]
    return np.append(sizes[:first], _floored(largest[first:], candidates))


def _floored(largest: Array, candidates: Sequence[Array]) -> Array:
    least = np.where(np.abs(candidates) > 0, np.abs(candidates), math.inf).min(axis=0)
    sizes = np.maximum(largest, IDLE_SHARE * np.where(np.isfinite(least), least, 0))
    return np.where(sizes > 0, sizes, 1.0)
