"""What a rule earns from a state onwards: W(x) = ∫₀^∞ e^(−δt)·L dt. The referee has an integration of its own."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

from ....models.problem.numeric import Array
from ... import clock
from ...checks.tolerances import VIOLATION
from .rules import WORK_PER_CALL, Rule

PRECISION = 1e-11
FADED = 25.0
"""The δt by which nothing that a rule does can matter, unless the payoff grows."""
LENGTHENING = 4
"""Each stretch of time is this many times as long as the last,"""
MOST_FOLDS = 30.0
"""unless a state would grow or shrink by more than e to this power."""
MAX_STRETCHES = 100
OUTGROWN = 1e50
"""A state this many times its size is taken to grow for ever."""
LOOKS = 32


@dataclass(frozen=True, eq=False)
class Run:
    """`value` is infinite if the discounted payoff never falls off, and NaN if the rule is not admissible.

    `stake` is the sum of the payoff's magnitude over the stretches, and the times count from the start of the tail.
    """

    value: float
    stake: float
    t: Array
    x: Array


def simulate(rule: Rule, start: Array, watched: list[int] | None = None, begin: float = 0.0) -> Run:
    """Follow a rule until its value is known, and then until the `watched` states have stopped or outgrown all."""
    numeric, sizes = rule.numeric, rule.scales.states
    times, states = [np.full(1, begin)], [start[:, None]]
    earned = stake = 0.0
    value = math.nan
    for t, x, (first, second) in _stretches(rule, start, begin):
        times, states = [*times, t[1:]], [*states, x[:, 1:]]
        if not _admissible(rule, t, x):
            break
        earned, stake = earned + first + second, stake + abs(first) + abs(second)
        before, value = value, earned + _remainder(first, second, PRECISION * stake)
        stopped = np.abs(x[:, -1] - x[:, 0]) <= 10 * PRECISION * np.abs([x[:, 0], sizes * (not rule.scale_free)]).max(0)
        outgrown = (np.abs(x[:, -1]) > OUTGROWN * sizes).any() or t[-1] > OUTGROWN * rule.response_time
        agreed = abs(value - before) <= 100 * PRECISION * stake
        faded = (t[-1] - begin) * (numeric.discount if numeric.discount > 0 else 1 / rule.response_time) > FADED
        gone = np.abs(x[:, -1]) <= PRECISION * sizes
        known = agreed and (faded or (stopped | gone).all())
        if outgrown or (known and (stopped | gone)[watched or []].all()):
            return Run(value, stake, np.concatenate(times), np.hstack(states))
    return Run(math.nan, stake, np.concatenate(times), np.hstack(states))


def _remainder(first: float, second: float, negligible: float) -> float:
    """What follows two equal spans of time that earned this much, if it goes on as a geometric series."""
    if abs(second) < abs(first):
        return second * second / (first - second)
    return 0.0 if abs(second) <= negligible else math.copysign(math.inf, second)


def _admissible(rule: Rule, t: Array, x: Array) -> bool:
    if not rule.numeric.k:
        return True
    try:
        u = controls_along(rule, t, x)
    except (ArithmeticError, ValueError):  # The integrator's output lies where a formula has no value.
        return False
    growth = np.maximum(np.abs(x.T / rule.scales.states).max(axis=1), 1)
    breaches = rule.numeric.breaches(rule.numeric.running(t, x, u)[2])
    return bool((breaches.T / rule.scales.slacks <= VIOLATION * growth[:, None]).all())


def controls_along(rule: Rule, t: Array, x: Array) -> Array:
    return np.array([rule(time, state) for time, state in zip(t.tolist(), x.T.tolist(), strict=True)]).T


def _stretches(rule: Rule, x: Array, begin: float) -> Iterator[tuple[Array, Array, Array]]:
    """Ever longer stretches: their times and states, and the discounted payoff of each half. They end at a failure."""
    numeric, period = rule.numeric, rule.period
    n, function = numeric.n, numeric.raw(floats=True)
    origin, length = begin, 2 * period if period else rule.response_time

    def rate(y: Array, since: float) -> list[float]:
        state, elapsed = y.tolist()[:n], begin + since
        rule.spent.work += WORK_PER_CALL
        values = function(0.0, *state, *rule(elapsed, state))
        return [*values[:n], math.exp(-numeric.discount * (elapsed - origin)) * values[n]]

    probe = numeric.running(0.0, rule.scales.states, np.clip(rule.scales.controls, numeric.lower, numeric.upper))[1]
    worth = float(np.nan_to_num(abs(probe), posinf=0) or 1) * rule.response_time
    for count in range(MAX_STRETCHES):
        clock.check()
        t = np.linspace(0, length, LOOKS * (round(length / period) if period else 1) + 1)
        sizes = np.where(rule.scale_free & (x != 0), np.abs(x) * math.exp(-2 * MOST_FOLDS), rule.scales.states)
        y = _integrated(rate, np.append(x, 0), t, PRECISION / 100 * np.append(sizes, worth), rule.response_time)
        if y is None:
            return
        yield begin + t, y[:n], np.diff(y[n, :: len(t) // 2])
        folds = np.nan_to_num(np.abs(np.log(np.abs(y[:n, -1] / x))), posinf=0).max() if rule.scale_free else 0
        x, begin = y[:n, -1], begin + length
        length = 2 * period * (1 + count // 4) if period else length * min(LENGTHENING, MOST_FOLDS / max(folds, 1))


def _integrated(rate: Callable[..., list[float]], y: Array, t: Array, errors: Array, pace: float) -> Array | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            values, report = odeint(rate, y, t, rtol=PRECISION, atol=errors, h0=1e-4 * pace, mxstep=3000, full_output=1)
    except (ArithmeticError, ValueError):
        return None
    arrived = report["message"] == "Integration successful." and np.isfinite(values).all()
    return np.asarray(values.T) if arrived else None
