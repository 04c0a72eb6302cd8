"""Periods so late that they carry almost no weight are solved again, as a problem of their own.

In one NLP, IPOPT's tolerance is all that such periods are worth, so it leaves them rough. By the principle of
optimality, the rest of the best plan is the best plan from wherever it has got to.
"""

import math
from dataclasses import replace

import numpy as np

from ...models.errors import InputError
from ...models.theory.yearly import Plan, with_costates
from ...models.yearly.recursion import OPENING, Array, Recursion, before
from ..checks.tolerances import COSTATE_GAP
from ..direct.mesh_nlp import COLD, NotSolved, WorkDone
from ..results import SolveError
from .nlp import Solved, YearlyNlp

ROUGH_FADE = 1e-7
"""A plan whose last period weighs less than this is solved again from where the weight is about its root."""


def sharpened(solved: Solved, spent: WorkDone) -> Plan:
    """The plan with its late periods replaced, if the shadow prices at the joint agree; otherwise as it is."""
    plan, recursion = solved.plan, solved.plan.recursion
    step, n = math.lcm(*recursion.steps.values()), recursion.n
    joint = int((recursion.weights[:-1] > math.sqrt(ROUGH_FADE)).sum()) // step * step
    if recursion.weights[-2] >= ROUGH_FADE or not (0 < joint < recursion.periods and recursion.m):
        return plan
    kept = np.r_[:n, recursion.decision_rows.stop : len(plan.y)]
    start = replace(solved.start, y=plan.y[kept, joint:], u=plan.u[:, joint:], natural_y=solved.start.natural_y[kept])
    try:
        rest = sharpened(YearlyNlp(_from(plan, joint), spent).solve(start, COLD), spent)
    except (NotSolved, SolveError, InputError):
        return plan
    gaps = np.abs(rest.costates[:n, 0] - plan.costates[:n, joint]) * solved.sizes.y[:n]
    if not gaps.sum() <= 0.1 * COSTATE_GAP * (np.abs(rest.costates[:n, 0]) @ solved.sizes.y[:n] + solved.sizes.flow):
        return plan

    def joined(early: Array, late: Array | None) -> Array:
        return early if late is None else np.concatenate([early[:joint], late[:OPENING], early[OPENING:]])

    y, costates = plan.y.copy(), plan.costates.copy()
    y[kept, joint:], costates[kept, joint + 1 :] = rest.y, rest.costates[:, 1:]
    costates[recursion.decision_rows] = np.nan
    multipliers = {}
    for name, prices in plan.multipliers.items():
        # The joint keeps its own prices for limits on the states, which the later problem takes as given there.
        multipliers[name] = joined(prices, rest.multipliers.get(name))
        multipliers[name][joint] = prices[joint]
    shares = {kink: joined(values, rest.shares.get(kink)) for kink, values in plan.shares.items()}
    return with_costates(Plan(recursion, y, np.hstack([plan.u[:, :joint], rest.u]), costates, multipliers, shares))


def _from(plan: Plan, joint: int) -> Recursion:
    """The problem that is left at some period."""
    recursion = plan.recursion
    now = dict(zip(recursion.carried, plan.y[:, joint].tolist(), strict=True))
    problem, periods = recursion.problem, recursion.periods - joint
    problem = problem.with_decisions({name: now[name] for name in problem.decisions})
    later = replace(
        problem,
        states={name: replace(state, initial=now[name]) for name, state in problem.states.items()},
        controls={
            name: control if control.max_change is None else replace(control, previous=now[before(name)])
            for name, control in problem.controls.items()
        },
        objective=replace(problem.objective, horizon=periods, upfront=None),
        start_time=problem.start_time + joint,
    )
    return Recursion(later, periods)
