"""Plans built forwards, one period at a time, from a few levels of the controls: a beam search.

Each partial plan is extended in every way. Of those that reach the same state only the best is kept, as in dynamic
programming, and of the rest only the most promising: by what they have earned, plus their stocks at average prices.
An age-structured stock forgets its past, so that there the search is often exhaustive.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...models.yearly.guess import Sizes
from ...models.yearly.recursion import Array, Recursion
from ...models.yearly.runs import simulator_of
from .. import clock

WIDTH = 400
SAME_STATE = 1e-3
"""States that agree to this share of their sizes are one."""
AVERAGED = 11
"""Prices are averaged over so many periods, so as not to favour the timing of the plan that they came from."""
KEPT = 20
BREACH_COST = 100.0
"""In periods' payoffs, for breaking a limit by its whole size."""


@np.errstate(all="ignore")
def beam_search(recursion: Recursion, start: Array, choices: Array, costates: Array, sizes: Sizes) -> Array:
    """The best few plans from the carried values `start`, as levels. Each column of `choices` is one way to fish."""
    simulator, ways = simulator_of(recursion), choices.shape[1]
    padded = np.pad(np.nan_to_num(costates, posinf=0, neginf=0), ((0, 0), (AVERAGED // 2,) * 2), mode="edge")
    prices = sliding_window_view(padded, AVERAGED, axis=1).mean(axis=2)
    prices[:, -1] = costates[:, -1]
    # A random mix of the rounded states tells them apart.
    mix = np.random.default_rng(0).random(len(start))
    y, earned, survivors = start[:, None], np.zeros(1), []
    for t in range(recursion.periods):
        clock.check()
        stage, before = recursion.stage_of[t], np.repeat(y, ways, axis=1)
        u, y = simulator.step(t, before, np.tile(choices, len(earned)))
        outcome = simulator.functions[stage].outcome(t, np.concatenate([before, u]))
        payoff = outcome[0]
        for limit, larger, smaller in zip(stage.limits, outcome[1::2], outcome[2::2], strict=True):
            payoff = payoff - BREACH_COST * sizes.flow * np.maximum(smaller - larger, 0) / sizes.slacks[limit.name]
        earned = np.repeat(earned, ways) + recursion.weights[t] * payoff
        promise = np.nan_to_num(earned + recursion.weights[t + 1] * (prices[:, t + 1] @ y), nan=-np.inf)
        order = np.argsort(-promise, kind="stable")
        states = (mix[:, None] * np.round(y[:, order] / (SAME_STATE * sizes.y[:, None]))).sum(axis=0)
        last = t == recursion.periods - 1
        kept = order[:KEPT] if last else order[np.sort(np.unique(states, return_index=True)[1])[:WIDTH]]
        y, earned = y[:, kept], earned[kept]
        survivors.append(kept)

    levels, places = np.empty((recursion.m, recursion.periods, len(earned))), np.arange(len(earned))
    for t in reversed(range(recursion.periods)):
        places, way = np.divmod(survivors[t][places], ways)
        levels[:, t] = choices[:, way]
    return levels
