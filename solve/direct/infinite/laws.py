"""Fit the law of a tail that keeps moving to a sketch: a power law for a trend, or a repeated cycle."""

import math

import numpy as np
from scipy.optimize import minimize

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array, Numeric
from ...checks.tolerances import ON_BOUND
from ...results import SolveError
from .rules import PowerLaw, Repetition, Rule
from .simulation import simulate
from .sketch import resized, swings
from .tail import Job, NoFiniteValue

STEP_FACTOR, STEP_FADE = 5.0, 2.0
"""One step of the finite part lasts until a state has changed by this factor, or δt by this much."""
TRIALS = 60
"""Laws tried for each of their parameters."""
LAW_PRECISION = 1e-5


def trend_step(job: Job, sketch: Guess) -> float:
    x = sketch.x[job.telling]
    with np.errstate(all="ignore"):
        folds = np.nan_to_num(np.abs(np.log(x / x[:, :1])), posinf=0).max(axis=0, initial=0)
    changed = sketch.t[folds > math.log(STEP_FACTOR)]
    return float(min(job.after(STEP_FADE), sketch.t[-1] / 2, *changed[:1]))


def best_power_law(job: Job, sketch: Guess, horizon: float) -> tuple[Rule, float]:
    """The power law that earns most from where the sketch is at `horizon`, by Nelder and Mead's search.

    A control that is on a bound there stays on it. Raises `NoFiniteValue` if some law earns without limit.
    """
    numeric, along = job.numeric, resized(sketch.over(horizon))
    x, u = (values[:, 0] for values in sketch.at(np.array([horizon])))
    near = ON_BOUND * along.scales.controls
    levels = np.select([u - numeric.lower <= near, numeric.upper - u <= near], [-np.inf, np.inf], u)
    free, pivots = np.isfinite(levels), _pivots(job, numeric, x, u)
    scaled = free & (x[pivots] != 0)

    def rule_of(parameters: Array) -> Rule:
        factors, exponents = np.ones(numeric.m), np.zeros(numeric.m)
        factors[free], exponents[scaled] = np.split(parameters, [free.sum()])
        law = PowerLaw((levels * factors).tolist(), exponents.tolist(), pivots, x.tolist())
        return job.rule(law, along)

    def loss(parameters: Array) -> float:
        gain = numeric.sense * simulate(rule_of(parameters), x).value
        if gain == math.inf:
            raise NoFiniteValue(
                "the objective has no finite value: there is no steady state to stop at, and a plan that keeps to "
                "every condition earns at a rate that discounting never overcomes. Give a higher discount rate or a "
                "finite horizon"
            )
        return -gain if math.isfinite(gain) else math.inf

    # Controls in proportion to the states, or constant; and more sparing, in case the sketch cannot be kept up.
    starts = [np.r_[[factor] * free.sum(), [power] * scaled.sum()] for factor in (1, 0.5, 0.1) for power in (1.0, 0.0)]
    best = min(starts, key=loss)
    if free.any() and math.isfinite(loss(best)):
        simplex = best + 0.05 * np.eye(len(best) + 1, len(best), -1)
        limits = {"maxfev": TRIALS * len(best), "xatol": LAW_PRECISION, "fatol": math.inf, "initial_simplex": simplex}
        best = minimize(loss, best, method="Nelder-Mead", options=limits).x
    return rule_of(best), horizon


def _pivots(job: Job, numeric: Numeric, x: Array, u: Array) -> list[int]:
    """For each control, the state that it moves most in proportion to that state's size."""
    effects = np.nan_to_num(np.abs(numeric.jacobian(0.0, x, u)[: numeric.n, numeric.n :] / x[:, None]), posinf=0)
    states = job.telling or [0]
    return [states[i] for i in effects[states].argmax(axis=0)]


def last_cycle(job: Job, sketch: Guess, horizon: float) -> tuple[Rule, float]:
    """The time near `horizon` at which a swing begins, and the rule that repeats a swing from the middle of the way."""
    times = swings(job, sketch.over(min(2 * horizon, sketch.t[-1]))).times
    if len(times) < 2:
        raise SolveError("with horizon = inf the path neither settles nor keeps to a cycle. Try a finite horizon")
    last = max(int(np.argmin(np.abs(times - horizon))), 1)
    model = min(last // 2, len(times) - 2)
    cycle = sketch.over(times[model + 1] - times[model], times[model])
    return job.rule(Repetition(cycle.t, cycle.u), resized(sketch.over(times[last]))), times[last]
