"""How much is at stake on a path, by the typed formulas: what the referee measures a gain or a gap against."""

import numpy as np

from .fields import Array
from .sizes import PathSizes, sizes_along
from .typed import TypedProblem

NUDGE = 0.1
"""The share of its size by which a state or control is moved, to see how much hangs on it."""


def flow_stakes(typed: TypedProblem, sizes: PathSizes, t: Array, x: Array, u: Array, costates: Array) -> Array:
    """|L|, plus what a nudge to the controls or the states does to each term of L + λ·f, at each time.

    The nudges keep it above zero on a path that earns nothing, such as a closed fishery.
    """
    rates, payoff, _ = typed.running(t, x, u)

    def change(other_x: Array, other_u: Array) -> Array:
        other_rates, other_payoff, _ = typed.running(t, other_x, other_u)
        terms = np.abs([other_payoff - payoff, *(costates * (other_rates - rates))])
        total: Array = np.nan_to_num(terms, posinf=0).sum(axis=0)
        return total

    step, held = NUDGE * sizes.controls, sizes_along(sizes, x, np.exp(-typed.discount * t) * costates)
    inwards = np.where(typed.upper - u.T > u.T - typed.lower, u.T + step, u.T - step).T
    stakes: Array = np.abs(payoff) + change(x, inwards) + change(x + NUDGE * held, u)
    return stakes


def start_stakes(typed: TypedProblem, sizes: PathSizes, x: Array) -> float:
    """The size of the upfront payoff, plus what a nudge to the decisions does to it."""
    payoff, nudged = (typed.upfront(states)[0] for states in (x, x + NUDGE * sizes.states))
    return abs(payoff) + float(np.nan_to_num(abs(nudged - payoff), posinf=0))


def end_stakes(typed: TypedProblem, sizes: PathSizes, horizon: float, x: Array) -> float:
    """|φ|, plus what a nudge to the final states does to it."""
    payoff, nudged = (typed.terminal(horizon, states)[0] for states in (x, x + NUDGE * sizes.states))
    return abs(payoff) + float(np.nan_to_num(abs(nudged - payoff), posinf=0))
