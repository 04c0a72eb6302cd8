"""A path that grows for ever, or vanishes towards a point at which the formulas are not smooth.

The tail follows the best power law, which is exact for steady growth or decay. The finite part is lengthened until
better controls in the tail could add next to nothing.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array, Numeric
from ... import clock
from ...checks.tolerances import ON_BOUND
from ..adaptive import BUDGET
from ..arc_search import NlpSolution
from .plans import DeadEnd, Plan, plan_with
from .rules import PowerLaw, Rule
from .simulation import controls_along, simulate
from .sketch import resized
from .tail import Job, NoFiniteValue, Tail, final_state
from .valuation import regret

STEP_FACTOR, STEP_FADE = 5.0, 2.0
"""One step of the finite part lasts until a state has changed by this factor, or δt by this much."""
MAX_STEPS = 9
RECENTRINGS = 4
TRIALS = 60
"""Laws tried for each of their parameters."""
LAW_PRECISION = 1e-5
VANISHED = 1e-8


def close_on_trend(job: Job, sketch: Guess) -> tuple[NlpSolution, Tail]:
    """Lengthen the finite part in equal steps until the error is within the tolerance, or the work allowed is done."""
    step, budget, closed = trend_step(job, sketch), job.spent.work + 5 * BUDGET, None
    for horizon in step * np.arange(1, MAX_STEPS + 1):
        clock.stage(f"solving to t = {horizon:.4g}, with a rule for the rest of time")
        guess = resized(sketch.over(horizon))
        try:
            plan = plan_with(job, guess, best_power_law(job, guess), RECENTRINGS)
        except DeadEnd:
            continue
        missed = plan.weight * regret(plan.rule, final_state(plan.solved), job.telling, step)
        closed, sketch = (plan, plan.tail(missed)), plan.as_guess(sketch)
        if closed[1].error <= job.options.tolerance / 3 or job.spent.work > budget:
            break
    if not closed:
        raise DeadEnd(horizon)
    return closed[0].solved, _described(job, *closed)


def trend_step(job: Job, sketch: Guess) -> float:
    x = sketch.x[job.telling]
    with np.errstate(all="ignore"):
        folds = np.nan_to_num(np.abs(np.log(x / x[:, :1])), posinf=0).max(axis=0, initial=0)
    changed = sketch.t[folds > math.log(STEP_FACTOR)]
    return float(min(job.after(STEP_FADE), sketch.t[-1] / 2, *changed[:1]))


def best_power_law(job: Job, guess: Guess) -> Rule:
    """The power law that earns most from the end of a guess, by Nelder and Mead's search.

    A control that is on a bound there stays on it. Raises `NoFiniteValue` if some law earns without limit.
    """
    numeric, x, u = job.numeric, guess.x[:, -1], guess.u[:, -1]
    near = ON_BOUND * guess.scales.controls
    levels = np.select([u - numeric.lower <= near, numeric.upper - u <= near], [-np.inf, np.inf], u)
    free, pivots = np.isfinite(levels), _pivots(job, numeric, x, u)
    scaled = free & (x[pivots] != 0)

    def rule_of(parameters: Array) -> Rule:
        factors, exponents = np.ones(numeric.m), np.zeros(numeric.m)
        factors[free], exponents[scaled] = np.split(parameters, [free.sum()])
        law = PowerLaw((levels * factors).tolist(), exponents.tolist(), pivots, x.tolist())
        return job.rule(law, guess)

    def loss(parameters: Array) -> float:
        gain = numeric.sense * simulate(rule_of(parameters), x).value
        if gain == math.inf:
            raise NoFiniteValue(
                "the objective has no finite value: there is no steady state to stop at, and a plan that keeps to "
                "every condition earns at a rate that discounting never overcomes. Give a higher discount rate or a "
                "finite horizon"
            )
        return -gain if math.isfinite(gain) else math.inf

    budget = job.spent.work + 2 * BUDGET

    def stop_in_time(_: Array) -> None:
        if job.spent.work > budget:
            raise StopIteration

    # Controls in proportion to the states, or constant; and more sparing, in case the sketch cannot be kept up.
    starts = [np.r_[[factor] * free.sum(), [power] * scaled.sum()] for factor in (1, 0.5, 0.1) for power in (1.0, 0.0)]
    best = min(starts, key=loss)
    if free.any() and math.isfinite(loss(best)):
        simplex = best + 0.05 * np.eye(len(best) + 1, len(best), -1)
        limits = {"maxfev": TRIALS * len(best), "xatol": LAW_PRECISION, "fatol": math.inf, "initial_simplex": simplex}
        best = minimize(loss, best, method="Nelder-Mead", options=limits, callback=stop_in_time).x
    return rule_of(best)


def _pivots(job: Job, numeric: Numeric, x: Array, u: Array) -> list[int]:
    """For each control, the state that it moves most in proportion to that state's size."""
    effects = np.nan_to_num(np.abs(numeric.jacobian(0.0, x, u)[: numeric.n, numeric.n :] / x[:, None]), posinf=0)
    states = job.telling or [0]
    return [states[i] for i in effects[states].argmax(axis=0)]


def _described(job: Job, plan: Plan, tail: Tail) -> Tail:
    """With the limit as the steady state if everything vanishes, and otherwise a word on what does not settle."""
    problem, rule, names = job.problem, plan.rule, list(job.problem.states)
    run = simulate(rule, final_state(plan.solved), job.telling)
    shares = np.abs(run.x[:, -1]) / rule.scales.states
    if job.telling and (shares[job.telling] < VANISHED).all():
        x = np.where(shares < VANISHED, 0.0, run.x[:, -1])
        u = controls_along(rule, run.t[-1:], run.x[:, -1:])[:, 0]
        u = np.where(np.abs(u) < VANISHED * rule.scales.controls, 0.0, u)
        if not rule.numeric.running(0.0, x, u)[0][job.telling].any():
            limit = {names[i]: 0.0 for i in job.telling} | dict(zip(problem.controls, u.tolist(), strict=True))
            return replace(tail, steady_state=limit)
    x = final_state(plan.solved)
    rates = rule.numeric.running(0.0, x, np.array(rule(0.0, x.tolist())))[0]
    trends = ", ".join(f"{names[i]} by {rates[i] / x[i]:+.2%}" for i in job.telling if x[i] > 0)
    message = f"No steady state was found. The path is shown until t = {tail.until:.4g}"
    return replace(tail, message=f"{message}, when it changes {trends} per unit of time." if trends else f"{message}.")
