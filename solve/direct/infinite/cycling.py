"""A path that keeps cycling, as in pulse fishing. The tail repeats one cycle of the controls for ever.

The cycle is found by policy iteration. From the state at which the present cycle begins, solve for the best single
cycle, of any length, if the present one is repeated after it. That is the next cycle, and it is worth no less.
"""

import math
from dataclasses import replace

import numpy as np

from ....models.problem.first_guess import Guess
from ....models.problem.numeric import Array
from ... import clock
from ...results import SolveError
from ..adaptive import BUDGET
from ..arc_search import NlpSolution
from .ceiling import ceiling
from .plans import Plan, plan_with
from .rules import Repetition, Rule
from .simulation import simulate
from .sketch import resized
from .tail import Job, Tail, continued, final_state

IMPROVEMENTS = 8
LEEWAY = 0.4
"""The share of a period by which one solve may move its end."""
CYCLES_SHOWN = 2
RECENTRINGS = 2


def close_on_cycle(job: Job, sketch: Guess, times: Array) -> tuple[NlpSolution, Tail]:
    """`times` are those at which the sketch begins a swing."""
    middle = (len(times) - 1) // 2
    cycle = resized(sketch.over(times[middle + 1] - times[middle], times[middle]))
    rule = _improved(job, cycle, job.rule(_interpolating(cycle), resized(sketch)))
    assert rule.period
    clock.stage("solving on the way to the cycle")
    opening = _opening(job, sketch.over(times[0]), rule)
    plan = plan_with(job, opening, rule, 1, LEEWAY * rule.period)

    # Each of the tail's cycles could be improved by about as much as its first.
    first = _one_cycle(job, plan.as_guess(opening).over(rule.period, plan.horizon), rule)
    gain = abs(first.value - plan.run.value) / -math.expm1(-job.problem.discount * rule.period)
    if plan.misfit > max(job.options.tolerance / 10, plan.weight * gain / plan.solved.path.sizes.objective):
        plan = plan_with(job, plan.as_guess(opening).over(plan.horizon), rule, RECENTRINGS, LEEWAY * rule.period)
    return plan.solved, _described(job, plan, plan.tail(plan.weight * gain))


def _opening(job: Job, approach: Guess, rule: Rule) -> Guess:
    """A guess at the finite part: the sketch until it first swings, and then some turns of the cycle."""
    assert rule.period
    settled = approach.x[:, -1].copy()
    settled[job.stocks] = simulate(rule, settled).x[job.stocks, -1]
    return continued(approach, rule, simulate(rule, settled)).over(approach.t[-1] + CYCLES_SHOWN * rule.period)


def _interpolating(cycle: Guess) -> Repetition:
    halves, middles = np.diff(cycle.u) / 2, (cycle.u[:, :-1] + cycle.u[:, 1:]) / 2
    return Repetition(cycle.t.tolist(), np.stack([halves.T, middles.T], axis=-1).tolist())


def _one_cycle(job: Job, cycle: Guess, rule: Rule) -> Plan:
    """The best single cycle from where a guess at one starts, if the rule follows it."""
    return plan_with(job.starting_at(cycle.x[:, 0]), cycle, rule, 1, LEEWAY * cycle.t[-1])


def _improved(job: Job, cycle: Guess, rule: Rule) -> Rule:
    """Improve the cycle until that gains nothing, or the work allowed is done."""
    budget = job.spent.work + 4 * BUDGET
    for turn in range(IMPROVEMENTS):
        clock.stage(f"improving a cycle of length {rule.period:.4g}")
        try:
            plan = _one_cycle(job, cycle, rule)
        except SolveError:
            break
        path = plan.solved.path
        gain = abs(plan.value - simulate(rule, cycle.x[:, 0]).value)
        rule = replace(rule, law=Repetition(path.edges.tolist(), path.control_powers().tolist()))
        if (turn % 2 == 0 and gain <= job.options.tolerance * path.sizes.objective) or job.spent.work > budget:
            break
        cycle = plan.as_guess(cycle).over(plan.horizon)
        # A start that moved with every change of length would make the next length overshoot by as much.
        if turn % 2:
            cycle.x[job.stocks, 0] = simulate(rule, final_state(plan.solved)).x[job.stocks, -1]
    return rule


def _described(job: Job, plan: Plan, tail: Tail) -> Tail:
    """With a message that says that it cycles, and bounds what any other tail could add."""
    worth, missed = plan.weight * plan.run.value, tail.error * plan.solved.path.sizes.objective
    message = (
        f"The path does not settle: it cycles, with a period of {tail.rule.period:.4g}. From t = {tail.until:.4g} the "
        f"plan repeats one cycle for ever, which makes up {worth:.4g} of the objective. Tuning the cycle further would "
        f"gain about {missed:.1g}."
    )
    if math.isfinite(most := ceiling(job, plan)):
        message += (
            f" No tail of any other shape would gain more than {plan.weight * most:.2g}, by a bound that was tested at "
            "sampled states and controls in and around the plan's range."
        )
    return replace(tail, same_arcs=False, message=message)
