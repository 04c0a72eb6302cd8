"""A path that grows for ever, or vanishes towards a point at which the formulas are not smooth.

The tail follows the best power law, which is exact for steady growth or decay. The finite part is lengthened until
better controls in the tail could add next to nothing.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array
from ... import clock
from ...checks.tolerances import ON_BOUND
from ..adaptive import BUDGET
from ..arc_search import NlpSolution
from .plans import DeadEnd, Plan, plan_with
from .rules import PowerLaw, Rule
from .simulation import controls_along, simulate
from .sketch import resized, sketches
from .tail import Job, NoFiniteValue, Tail, final_state
from .valuation import regret

STEP_FACTOR, STEP_FADE = 5.0, 2.0
"""One step of the finite part lasts until a state has changed by this factor, or δt by this much."""
SKETCH_STEPS, MAX_STEPS = 4, 9
GROWN = 3.0
"""If a state gets this many times larger after `SKETCH_STEPS`, that much is sketched again by itself."""
CLOSING_IN = 0.05
"""A sketch that ends this share of the way from a limit, or nearer, is taken to tend to it."""
RECENTRINGS = 4
TRIALS = 60
"""Laws tried for each of their parameters."""
LAW_PRECISION = 1e-5
VANISHED = 1e-8


def close_on_trend(job: Job, sketch: Guess, keep_basin: bool) -> tuple[NlpSolution, Tail]:
    """Lengthen the finite part step by step until the error is within the tolerance, or the work allowed is done."""
    origins = _origins(job, sketch)
    short = resized(sketch.over(SKETCH_STEPS * _step(job, sketch, origins)))
    if (sketch.scales.states > GROWN * short.scales.states).any():
        # The sketch spans so many powers of ten that its start is lost in rounding.
        sketch = next(iter(sketches(job, short.t[-1], 1, short if keep_basin else None)), short)
    step, budget, closed = _step(job, sketch, origins), job.spent.work + 5 * BUDGET, []
    steps = 1
    while steps <= MAX_STEPS:
        horizon, steps = steps * step, steps + 1
        clock.stage(f"solving to t = {horizon:.4g}, with a rule for the rest of time")
        guess = resized(sketch.over(horizon))
        try:
            plan = plan_with(job, guess, best_power_law(job, guess, origins), RECENTRINGS)
        except DeadEnd:
            if job.spent.work > budget:
                break
            continue
        missed = plan.weight * regret(plan.rule, final_state(plan.solved), job.telling, step)
        closed.append((plan, plan.tail(missed)))
        if closed[-1][1].error <= job.options.tolerance / 3 or job.spent.work > budget:
            break
        sketch = plan.as_guess(sketch)
        if step == job.after(STEP_FADE) and math.isfinite(closed[-1][1].error):
            # The states change slowly, so it is discounting that must wear the error down. Go straight to where it has.
            more = math.ceil(math.log(3 * closed[-1][1].error / job.options.tolerance) / STEP_FADE)
            steps = max(steps, min(steps - 1 + more, MAX_STEPS))
    if not closed:
        raise DeadEnd(horizon)
    plan, tail = min(closed, key=lambda item: item[1].error)
    if plan.horizon > 2 * job.after(STEP_FADE):
        # So late a law hardly matters, and may be far from the best. It then bends the end of the path.
        tail = replace(tail, until=plan.horizon - job.after(STEP_FADE))
    return plan.solved, _described(job, plan, tail, origins)


def _origins(job: Job, sketch: Guess) -> Array:
    """For each state, any fixed limit that the sketch all but reaches; otherwise zero."""
    problem, origins = job.problem, np.zeros(job.numeric.n)
    for condition in filter(job.is_fixed_limit, problem.path_conditions):
        i, limit = list(problem.states).index(condition.left), problem.number(condition.right)
        if abs(sketch.x[i, -1] - limit) < CLOSING_IN * abs(sketch.x[i, 0] - limit):
            origins[i] = limit
    return origins


def _step(job: Job, sketch: Guess, origins: Array) -> float:
    x = (sketch.x - origins[:, None])[job.telling]
    with np.errstate(all="ignore"):
        folds = np.nan_to_num(np.abs(np.log(x / x[:, :1])), posinf=0).max(axis=0, initial=0)
    changed = sketch.t[folds > math.log(STEP_FACTOR)]
    return float(min(job.after(STEP_FADE), sketch.t[-1] / 2, *changed[:1]))


def best_power_law(job: Job, guess: Guess, origins: Array) -> Rule:
    """The power law that earns most from the end of a guess, by Nelder and Mead's search.

    A control that is on a bound there stays on it. Raises `NoFiniteValue` if some law earns without limit.
    """
    numeric, x, u = job.numeric, guess.x[:, -1], guess.u[:, -1]
    near = ON_BOUND * guess.scales.controls
    levels = np.select([u - numeric.lower <= near, numeric.upper - u <= near], [-np.inf, np.inf], u)
    free, pivots = np.isfinite(levels), _pivots(job, x, u, origins)
    scaled = free & (x != origins)[pivots]

    def rule_of(parameters: Array) -> Rule:
        factors, exponents = np.ones(numeric.m), np.zeros(numeric.m)
        factors[free], exponents[scaled] = np.split(parameters, [free.sum()])
        law = PowerLaw((levels * factors).tolist(), exponents.tolist(), pivots, x.tolist(), origins.tolist())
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


def _pivots(job: Job, x: Array, u: Array, origins: Array) -> list[int]:
    """For each control, the state that it moves most in proportion to that state's distance from its origin."""
    slopes = job.numeric.jacobian(0.0, x, u)[: len(x), len(x) :]
    effects = np.nan_to_num(np.abs(slopes / (x - origins)[:, None]), posinf=0)
    states = job.telling or [0]
    return [states[i] for i in effects[states].argmax(axis=0)]


def _described(job: Job, plan: Plan, tail: Tail, origins: Array) -> Tail:
    """With the limit as the steady state if everything vanishes, and otherwise a word on what does not settle."""
    problem, rule, names = job.problem, plan.rule, list(job.problem.states)
    run = simulate(rule, final_state(plan.solved), job.telling)
    shares = np.abs(run.x[:, -1] - origins) / rule.scales.states
    if job.telling and (shares[job.telling] < VANISHED).all():
        x = np.where(shares < VANISHED, origins, run.x[:, -1])
        u = controls_along(rule, run.t[-1:], run.x[:, -1:])[:, 0]
        u = np.where(np.abs(u) < VANISHED * rule.scales.controls, 0.0, u)
        if not rule.numeric.running(0.0, x, u)[0][job.telling].any():
            limit = {names[i]: float(x[i]) for i in job.telling} | dict(zip(problem.controls, u.tolist(), strict=True))
            return replace(tail, steady_state=limit)
    last = plan.solved.path.sample(np.array([tail.until]))
    x, rates = last.x[:, 0], rule.numeric.running(0.0, last.x, last.u)[0][:, 0]
    trends = ", ".join(f"{names[i]} by {rates[i] / x[i]:+.2%}" for i in job.telling if x[i] > 0)
    message = f"No steady state was found. The path is shown until t = {tail.until:.4g}"
    return replace(tail, message=f"{message}, when it changes {trends} per unit of time." if trends else f"{message}.")
