"""Typical sizes, worked out from the equations, so that grams and megatonnes pose the same numerical problem.

A start may be far from any steady state and a bound may be absent or arbitrary, so both are only first guesses.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...models.problem.problem import Problem
from .model import ABSENT, Array, Model, compile_model
from .steady import is_isolated, spectrum, steady_states

TRIAL_SIZES = np.logspace(-30, 30, 241)
MISJUDGED = (1, 1e6, 1e-6, 1e12)
"""Factors by which the start may miss the unfished steady state, tried in turn."""
OFF_BALANCE = 0.7
"""Sizes are probed at this fraction of the typical values, where the terms of a rate do not cancel."""


def refuse_restless(problem: Problem) -> None:
    """Raise `InputError` if chance or the calendar keeps the states from rest. What drives only tallies does not."""
    if problem.random:
        raise problem.error(
            "with shocks or noise the states never come to rest: `fishopt solve` gives their long-run distribution. "
            "For the steady states without the randomness, take it out of the file"
        )
    tallies = set(problem.accumulators)
    formulas = [state.motion for name, state in problem.states.items() if name not in tallies]
    formulas += [c.slack for c in problem.path_conditions if tallies.isdisjoint(problem.names_in([c.slack]))]
    if "t" in problem.names_in([*formulas, problem.objective.payoff, problem.harvest or None]):
        advice = "`fishopt solve` gives its long-run cycle" if problem.period else "replace t by a number"
        raise problem.error(f"steady states need an autonomous problem, and this one uses t; {advice}")


def scaled_model(problem: Problem, chosen: Collection[str] = ()) -> Model:
    """The model of a problem, scaled by its unfished steady state where it has one. See `compile_model`."""
    refuse_restless(problem)
    states = tuple(name for name in problem.states if name not in problem.accumulators)
    if not states:
        raise problem.error("there is no steady state to find: every state only accumulates")
    raw = compile_model(problem, states, chosen=chosen)
    given = [abs(problem.number(problem.states[name].initial)) for name in raw.states]
    known = np.array([*given, *[0.0] * len(problem.controls)])
    first_guess = with_sizes(raw, known).sizes * (np.arange(len(known)) < raw.n)
    largest = np.zeros(len(known))
    for factor in MISJUDGED:
        model = with_sizes(raw, factor * first_guess)
        unfished = [z for z in steady_states(model, np.zeros(len(problem.controls))) if is_isolated(model, z)]
        largest = np.abs([largest, *map(model.unscaled, unfished)]).max(axis=0)
        if any(model.unscaled(z).any() and spectrum(model, z).real.max() <= 0 for z in unfished):
            break
    return with_sizes(raw, np.where(largest > 0, largest, known))


def with_sizes(raw: Model, known: Array) -> Model:
    """Fill in the sizes that are zero in `known`, and size the rows to match."""
    sizes = known.copy()
    while not sizes.all():
        unknown = np.flatnonzero(sizes == 0)
        for k in unknown:
            sizes[k] = _balancing_size(raw, sizes, int(k))
        if not sizes[unknown].any():
            sizes[unknown[0]] = _stated_size(raw.problem, raw.names[unknown[0]])
    model = replace(raw, sizes=sizes)
    z = np.random.default_rng(0).uniform(0.3, 1, (15, len(sizes)))
    values, jacobian = model.evaluate(z)
    terms = np.einsum("bij,bj->bi", np.abs(jacobian), z)
    terms[:, raw.n + 2 :] += np.abs(values[:, raw.n + 2 :])
    typical = np.array([np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 0 for row in terms.T])
    return replace(model, row_sizes=np.where(typical > 0, typical, 1.0))


def _balancing_size(raw: Model, sizes: Array, k: int) -> float:
    """The least value of variable k that moves some rate as much as the others do, or half as much as it ever can."""
    z = np.tile(np.maximum(OFF_BALANCE * sizes, ABSENT), (1 + len(TRIAL_SIZES), 1))
    z[1:, k] = TRIAL_SIZES
    values, jacobian = (array[:, raw.rest_rows] for array in raw.evaluate(z))
    with np.errstate(all="ignore"):
        others = np.abs(values[0]) + np.abs(np.nan_to_num(jacobian[0])) @ (OFF_BALANCE * sizes)
        effect = np.nan_to_num(np.abs(values[1:] - values[0]))
    enough = np.minimum(others, effect.max(axis=0) / 2)
    reached = (effect >= enough) & (enough > 0) & (effect[0] < enough)
    return float(TRIAL_SIZES[reached.any(axis=1).argmax()]) if reached.any() else 0.0


def _stated_size(problem: Problem, name: str) -> float:
    item = problem.states[name] if name in problem.states else problem.controls[name]
    stated = (abs(value) for value in (problem.number(item.guess), *problem.bounds(name)[::-1]))
    return next((value for value in stated if 0 < value < math.inf), 1.0)
