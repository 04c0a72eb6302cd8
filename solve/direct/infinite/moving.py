"""A path that never rests, or only in a limit at which the formulas are not smooth: growth, decay or a cycle.

The tail follows a simple rule, and the finite part is paid that rule's value W(x(T)). The whole is a plan that can be
carried out, so its value is a lower bound. T is raised until better controls in the tail could add next to nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array, Numeric
from ... import clock
from ...results import SolveError
from ..adaptive import BUDGET
from ..arc_search import NlpSolution
from .laws import best_power_law, last_cycle, trend_step
from .rules import Rule
from .simulation import Run, controls_along, simulate
from .sketch import resized
from .tail import Job, Tail, final_state, whole_plan
from .valuation import expansion, regret

LONGEST = 18.0
"""The largest δT of a finite part."""
MAX_STEPS = 10
RECENTRINGS = 4
SENSITIVITY_STEP = 1e-5
VANISHED = 1e-8


@dataclass(frozen=True, eq=False)
class _Plan:
    """A finite part and the run that follows. `value` is the two together; `weight` discounts the run."""

    solved: NlpSolution
    rule: Rule
    run: Run
    weight: float

    @property
    def value(self) -> float:
        path = self.solved.path
        paid = float(path.numeric.terminal(path.horizon, final_state(self.solved)))
        return path.objective + self.weight * (self.run.value - paid)

    @property
    def misfit(self) -> float:
        """How far the expansion of W that was paid is from W itself, relative to the objective."""
        return abs(self.value - self.solved.path.objective) / self.solved.path.sizes.objective


def close_on_the_move(job: Job, sketch: Guess, cycling: bool) -> tuple[NlpSolution, Tail]:
    """Lengthen the finite part in equal steps until the error is within the tolerance, or the work allowed is done."""
    step = sketch.t[-1] / 2 if cycling else trend_step(job, sketch)
    fit = last_cycle if cycling else best_power_law
    plans: list[_Plan] = []
    budget, horizon = job.spent.work + BUDGET, 0.0
    for _ in range(MAX_STEPS):
        clock.stage(f"solving to t = {horizon + step:.4g}, with a rule for the rest of time")
        rule, horizon = fit(job, sketch, horizon + step)
        plan = _closed(job, sketch, rule, horizon)
        if plan:
            plans.append(plan)
            sketch, start = whole_plan(plan.solved, rule, plan.run, sketch), final_state(plan.solved)
            missed = _still_to_rise(plans) if cycling else plan.weight * regret(rule, start, job.telling, step)
            error = float(missed / plan.solved.path.sizes.objective + plan.misfit)
            if error <= job.options.tolerance / 3:
                break
        if job.spent.work > budget or horizon + step > job.after(LONGEST):
            break
    if not plans:
        raise SolveError(
            f"with horizon = inf the path settles at no steady state by t = {horizon:.4g}, and no way was found to go "
            "on from there that keeps to every condition and has a finite value. Try a finite horizon"
        )
    plan = plans[-1]
    tail = Tail(plan.rule, plan.solved.path.horizon, error, partial(_sensitivities, plan.rule, start))
    return plan.solved, _cycling(job, plan, tail) if cycling else _trending(job, plan, tail)


def _closed(job: Job, sketch: Guess, rule: Rule, horizon: float) -> _Plan | None:
    """Solve with W expanded about where the path is expected to end, and again about where it did, until they agree."""
    plan = None
    for _ in range(RECENTRINGS):
        guess = resized(sketch.over(horizon))
        end_value = expansion(rule, guess.x[:, -1], job.telling)
        if not math.isfinite(end_value.level):
            break
        solved = job.solve(guess, horizon, end_value)
        run = simulate(rule, final_state(solved))
        if not math.isfinite(run.value):
            break
        plan = _Plan(solved, rule, run, math.exp(-job.problem.discount * horizon))
        if plan.misfit <= job.options.tolerance / 10:
            break
        sketch = whole_plan(solved, rule, run, sketch)
    return plan


def _still_to_rise(plans: list[_Plan]) -> float:
    """What longer finite parts would add, if the tail goes on losing the share of its stake that it has been losing.

    No small change to a cycle's controls shows what a new period would gain, so `regret` would miss that.
    """
    stakes = [plan.weight * plan.run.stake for plan in plans[-2:]]
    if len(stakes) < 2 or stakes[1] >= stakes[0]:
        return stakes[-1]
    return abs(plans[-1].value - plans[-2].value) * stakes[1] / (stakes[0] - stakes[1])


def _sensitivities(rule: Rule, start: Array) -> dict[str, float]:
    """∂W/∂p for each parameter with the others held. The law may stay as it is, since it is near its best."""
    problem = rule.numeric.problem
    slopes = dict.fromkeys(problem.parameters, 0.0)
    for name, value in problem.values.items():
        if math.isfinite(value):
            step = SENSITIVITY_STEP * (abs(value) or 1)
            changed = (replace(problem, parameters=problem.values | {name: value + sign * step}) for sign in (1, -1))
            up, down = (simulate(replace(rule, numeric=Numeric(other)), start).value for other in changed)
            slopes[name] = (up - down) / (2 * step)
    return slopes


def _trending(job: Job, plan: _Plan, tail: Tail) -> Tail:
    """With the limit as the steady state if every stock vanishes, and otherwise a word on what does not settle."""
    problem, rule = job.problem, plan.rule
    run = simulate(rule, final_state(plan.solved), job.telling)
    shares = np.abs(run.x[:, -1]) / rule.scales.states
    names = list(problem.states)
    if job.telling and (shares[job.telling] < VANISHED).all():
        x = np.where(shares < VANISHED, 0.0, run.x[:, -1])
        u = controls_along(rule, run.t[-1:], run.x[:, -1:])[:, 0]
        u = np.where(np.abs(u) < math.sqrt(VANISHED) * rule.scales.controls, 0.0, u)
        if not rule.numeric.running(0.0, x, u)[0][job.telling].any():
            limit = {names[i]: 0.0 for i in job.telling} | dict(zip(problem.controls, u.tolist(), strict=True))
            return replace(tail, steady_state=limit)
    x = final_state(plan.solved)
    rates = rule.numeric.running(0.0, x, np.array(rule(0.0, x.tolist())))[0]
    trends = ", ".join(f"{names[i]} is changing by {rates[i] / x[i]:+.3%}" for i in job.stocks if x[i] > 0)
    message = (
        f"No steady state was found: at t = {tail.until:.4g}, where the path shown ends, {trends} per unit of time."
    )
    return replace(tail, message=message if trends else "No steady state was found.")


def _cycling(job: Job, plan: _Plan, tail: Tail) -> Tail:
    """With a message that bounds the tail by the plan's best rate of payoff, kept up for ever."""
    path, sense = plan.solved.path, plan.rule.numeric.sense
    at, worth = path.dense, plan.weight * plan.run.value
    peak = sense * float((sense * path.numeric.running(at.t, at.x, at.u)[1]).max())
    most = abs(plan.weight * peak * job.after(1) - worth)
    message = (
        f"The path does not settle: it cycles, with a period of about {tail.rule.period:.3g}. From t = "
        f"{tail.until:.4g} the plan repeats its last cycle for ever, which makes up {worth:.4g} of the objective. "
        f"A better tail would gain an estimated {tail.error * path.sizes.objective:.1g}, and at most {most:.2g} unless "
        f"it pays more than the plan's best rate of {peak:.4g}."
    )
    return replace(tail, same_arcs=False, message=message)
