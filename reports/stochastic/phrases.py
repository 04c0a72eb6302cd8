"""A feedback rule in words: "leave 44.4 t in the sea and take the rest"."""

from itertools import groupby

import numpy as np

from ...models.problem.numeric import Array
from ...solve.dynamic.rule import Rule
from ...solve.stochastic.model import Model
from ...solve.stochastic.rule import regimes
from ...solve.stochastic.timing import just_after
from ..kit.text import number, quantity
from ..solution import labels

DIGITS = 3
LEVEL = 2e-3
"""A quantity that varies by less than this share over a stretch of the rule is said to be constant there."""
MOST_STRETCHES = 5
NARROW = 0.012
"""A stretch that is less than this share of the states shown is only the passage between two others."""


def rule_phrases(rule: Rule) -> dict[str, str]:
    """What to do with each control. A rule that changes is described at t = 0, and halfway through a period."""
    if len(rule.states) > 1:
        return {name: _near_the_start(rule, name) for name in rule.controls}
    if rule.stationary:
        return {name: _along_one_state(rule, name, 0) for name in rule.controls}
    moments = [0, int(np.abs(rule.times - rule.until / 2).argmin())] if rule.problem.period else [0]
    return {
        name: "at "
        + ". At ".join(f"t = {number(rule.times[k], 2)}: {_along_one_state(rule, name, k)}" for k in moments)
        for name in rule.controls
    }


def _is_level(values: Array) -> bool:
    return len(values) > 2 and bool(np.ptp(values) <= LEVEL * np.abs(values).max())


def _along_one_state(rule: Rule, control: str, moment: int) -> str:
    ((state, x),), problem = rule.states.items(), rule.problem
    controls = np.array([table[moment] for table in rule.controls_over_time.values()])
    known = np.isfinite(controls).all(axis=0)
    x, controls, u = x[known], controls[:, known], rule.controls_over_time[control][moment, known]
    if not len(x):
        return "no admissible value"
    model, t = Model(problem), rule.times[moment] if problem.discrete else just_after(rule.times[moment], rule.until)
    kinds = regimes(model, t, x[None], controls)[list(rule.controls).index(control)]
    # Where the limits meet, as when there is no stock to take, a control is on both.
    stretches = [np.array(list(points)) for _, points in groupby(range(len(x)), key=kinds.__getitem__)]
    stretches = [points for points in stretches if np.ptp(x[points]) > NARROW * np.ptp(x)] or stretches[:1]
    if len(stretches) > MOST_STRETCHES:
        return f"between {number(u.min(), DIGITS)} and {_amount(rule, control, u.max())}, as the figure shows"
    scope = model.scope(t, [x], controls)
    caught = scope(problem.harvest) + 0 * x if problem.harvest and len(controls) == 1 else u

    def action(points: Array) -> str:
        if problem.discrete and kinds[points[0]] == 0 and _is_level(left := (x - caught)[points]):
            return f"leave {_amount(rule, state, np.median(left))} in the sea and take the rest"
        return _action(rule, control, x[points], u[points], kinds[points[0]])

    actions = [action(points) for points in stretches]
    if len(actions) == 1:
        return actions[0]
    edges = [(x[before[-1]] + x[after[0]]) / 2 for before, after in zip(stretches, stretches[1:], strict=False)]
    places = [_amount(rule, state, edge) for edge in edges]
    if len(actions) == 2 and actions[0] == "0" and actions[1].startswith("leave"):
        return actions[1]
    middle = [f"up to {place}, {words}" for words, place in zip(actions[1:-1], places[1:], strict=True)]
    return "; ".join([f"{actions[0]} while {state} is under {places[0]}", *middle, f"above that, {actions[-1]}"])


def _action(rule: Rule, control: str, x: Array, u: Array, kind: int) -> str:
    (state,) = rule.states
    limit = {-1: " (its minimum)", 0: "", 1: " (its maximum)"}[int(kind)]
    if np.ptp(u) <= LEVEL * np.abs(u).max() or not np.abs(u).max() > 1e-6 * np.nanmax(
        np.abs(rule.controls_over_time[control])
    ):
        return "0" if kind < 0 and np.median(u) == 0 else _amount(rule, control, np.median(u)) + limit
    if (x != 0).all() and _is_level(u / x):
        return f"{number(np.median(u / x), DIGITS)} × {state}{limit}"
    if kind:
        return limit.strip(" ()")
    trend = "rising" if u[-1] > u[0] else "falling"
    steps = np.diff(u) * np.sign(u[-1] - u[0])
    trend = trend if (steps > -LEVEL * np.ptp(u)).all() else "varying"
    middle = x[len(x) // 2]
    at = [float(f"{value:.2g}") for value in (middle, (middle + x[-1]) / 2)]
    examples = [f"{_amount(rule, control, np.interp(point, x, u))} at {_amount(rule, state, point)}" for point in at]
    return f"{trend} with {state} ({', '.join(dict.fromkeys(examples))})"


def _near_the_start(rule: Rule, control: str) -> str:
    """With two states: the control now, and which way it moves with each."""
    table, now = rule.controls[control], rule.path[control][0]
    effects = []
    for axis, name in enumerate(rule.states):
        changes = np.diff(table, axis=axis)
        changes = changes[np.isfinite(changes)]
        up, down = changes[changes > 0].sum(), -changes[changes < 0].sum()
        if up + down > LEVEL * np.nansum(np.abs(table)) / len(table):
            effects.append(f"{'rises' if down < up / 20 else 'falls' if up < down / 20 else 'varies'} with {name}")
    return f"{_amount(rule, control, now)} now" + (f"; it {' and '.join(effects)}" if effects else "")


def _amount(rule: Rule, name: str, value: float | np.floating) -> str:
    return quantity(float(f"{value:.{DIGITS}g}"), labels.unit(rule.problem, name), DIGITS)
