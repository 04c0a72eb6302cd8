"""How a rule's value W changes with the state, and how much better controls could add to it."""

import math
from itertools import combinations

import numpy as np

from ....models.problem.numeric import Array
from ....models.problem.problem import EndValue
from .rules import PowerLaw, Rule
from .simulation import simulate

STEP = 1e-3
"""The step of a difference, as a share of the state's value."""
SMALL_STATE = 1e-6
"""Under a power law, a state below this share of its size is stepped as if it were that large. Otherwise `STEP`."""
MAX_CROSS_TERMS = 6
"""With more states than this, an expansion has no cross terms."""
MAX_LOOKS = 10

_TRIAL_MOVES = np.outer([1, -1], np.logspace(0, -6, 13)).ravel()


def _differences(rule: Rule, x: Array, states: list[int], begin: float = 0.0) -> tuple[float, Array, Array, Array]:
    """W(x), a step for each of some states, and what W gains a step up and a step down. Beside a wall W is linear."""
    origins = rule.law.origins if isinstance(rule.law, PowerLaw) else 0
    least = SMALL_STATE if isinstance(rule.law, PowerLaw) else STEP
    steps = STEP * np.maximum(np.abs(x - origins), least * rule.scales.states)[states]
    moves = np.eye(len(x))[states] * steps[:, None]
    level = simulate(rule, x, begin=begin).value
    up, down = (
        np.array([simulate(rule, x + sign * move, begin=begin).value - level for move in moves]) for sign in (1, -1)
    )
    up, down = np.where(np.isnan(up), -down, up), np.where(np.isnan(down), -up, down)
    return level, steps, np.nan_to_num(up), np.nan_to_num(down)


def expansion(rule: Rule, centre: Array, states: list[int]) -> EndValue:
    """W to second order in some of the states."""
    level, steps, up, down = _differences(rule, centre, states)
    curvature = np.diag(up + down)
    for i, j in combinations(range(len(states) if len(states) <= MAX_CROSS_TERMS else 0), 2):
        corner = centre.copy()
        corner[[states[i], states[j]]] += steps[[i, j]]
        curvature[i, j] = curvature[j, i] = np.nan_to_num(simulate(rule, corner).value - level - up[i] - up[j])
    names = list(rule.numeric.problem.states)
    return EndValue(
        level,
        tuple(names[i] for i in states),
        tuple(centre[states].tolist()),
        tuple(((up - down) / (2 * steps)).tolist()),
        tuple(map(tuple, (curvature / np.outer(steps, steps)).tolist())),
    )


def regret(rule: Rule, start: Array, states: list[int], spacing: float) -> float:
    """What one step of policy improvement would add to W, from looks this far apart:

    ∫ e^(−δt)·(max over u of H(x, u, ∂W/∂x) − H(x, rule, ∂W/∂x)) dt
    """
    numeric, run, total = rule.numeric, simulate(rule, start), 0.0
    looks = np.unique(np.searchsorted(run.t, spacing * np.arange(MAX_LOOKS)).clip(max=len(run.t) - 1))
    for elapsed, x in zip(run.t[looks].tolist(), run.x[:, looks].T, strict=True):
        _, steps, up, down = _differences(rule, x, states, elapsed)
        costates = np.zeros(numeric.n)
        costates[states] = (up - down) / (2 * steps)
        total += spacing * math.exp(-numeric.discount * elapsed) * _hamiltonian_gain(rule, elapsed, x, costates)
    return total


def _hamiltonian_gain(rule: Rule, elapsed: float, x: Array, costates: Array) -> float:
    """The sum of what each control could add to H by itself, over admissible moves of many sizes."""
    numeric, state, total = rule.numeric, x.tolist(), 0.0
    u = np.array(rule(elapsed, state))
    now = numeric.hamiltonian(0.0, x, u, costates)
    for c, axis in enumerate(np.eye(numeric.m)):
        reach = abs(u[c]) if rule.scale_free and u[c] else max(abs(u[c]), rule.scales.controls[c])
        trials = np.array([rule.admitted(elapsed, state, (u + move * reach * axis).tolist()) for move in _TRIAL_MOVES])
        gains = numeric.sense * (numeric.hamiltonian(0.0, x[:, None], trials.T, costates) - now)
        total += float(np.nanmax(np.append(gains, 0)))
    return total
