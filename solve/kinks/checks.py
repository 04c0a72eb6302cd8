"""Hold a solution of the smooth problem against the kinked problem as it was typed."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Control, Problem
from ..checks.cells import GAUSS_POINTS, GAUSS_WEIGHTS
from ..checks.referee import plan_checks
from ..checks.tolerances import OBJECTIVE_GAP, PRICE_GAIN, WRONG_SIGN
from ..direct.solver import Optimum
from ..results import Check
from ..seasons.plan import Plan
from .attempts import Attempt
from .choice import is_astray
from .forms import Guarded, shift_of, uses
from .naming import Kink
from .reading import values_of

LEVELS = 200
"""How many values of a control are tried at each time."""
REACH = 1e3
"""A control with no bound is tried up to this many times its size."""


def typed_checks(attempt: Attempt) -> list[Check]:
    checks = list(replay_checks(attempt))
    if gains := overloads(attempt):
        meaning = "Where the path rests on a kink, crossing it would not pay."
        checks.append(Check("kink prices", float(np.max(list(gains.values()))), PRICE_GAIN, meaning))
    if attempt.forms:
        astray = sum(is_astray(form, attempt.readings[kink]) for kink, form in attempt.forms.items())
        checks += [
            Check(
                "kink gap",
                attempt.gap,
                OBJECTIVE_GAP,
                "Where a kink's smooth form differs from the kink, the difference is worth next to nothing.",
            ),
            Check(
                "kink sides",
                float(astray),
                0,
                "No kink is taken on a branch that does not apply, or with a slope beyond those of its branches.",
            ),
            Check(
                "kinked Hamiltonian",
                hamiltonian_gains(attempt)[0],
                WRONG_SIGN,
                "No admissible control on the other side of a kink does better on H.",
            ),
        ]
    return checks


@lru_cache(maxsize=1)
def replay_checks(attempt: Attempt) -> list[Check]:
    """The referee's. The added controls are declared so that the plan's rows fit, but no typed formula uses them."""
    if not attempt.outcome.optimum:
        return []
    typed = attempt.job.problem
    typed = replace(typed, controls={**typed.controls, **dict.fromkeys(attempt.helpers, Control())})
    return _worst(
        check
        for optimum in _stretches(attempt.outcome.optimum)
        for check in plan_checks(_over(typed, attempt, optimum), optimum.solved.path, optimum.tail)
    )


def overloads(attempt: Attempt) -> dict[Kink, float]:
    """For each guarded kink, what crossing it by its size would gain to first order, as a share of the objective.

    Easing the guard gains ∫ μ dt, and more where the costates jump. Crossing does the same at a charge of −p for each
    unit of time. So it gains what μ exceeds that charge by, and the whole of any jump, which takes no time.
    """
    optimum, guarded = attempt.outcome.optimum, [kink for kink, form in attempt.forms.items() if uses(form, Guarded)]
    if not optimum:
        return overloads(attempt.earlier) if attempt.earlier else {}
    gains = dict.fromkeys(guarded, 0.0)
    for stretch in _stretches(optimum) if guarded else ():
        plan = replace(stretch, tail=None).trajectory if stretch.tail else stretch.trajectory
        plan = replace(plan, decisions=attempt.result.decisions)
        for kink, reading in attempt.along(plan).readings(guarded).items():
            key = f"constraints.{kink.name}"
            excess = reading.weights @ np.maximum(plan.multipliers[key] - np.maximum(-reading.price, 0), 0)
            eased = attempt.problem.objective.sense * plan.sensitivities[shift_of(kink)]
            jumps = max(eased - _discounted_multiplier(stretch, key), 0)
            gains[kink] += float(excess + jumps) * reading.size / reading.objective_size
    return gains


def _discounted_multiplier(optimum: Optimum, condition: str) -> float:
    """∫ e^(−δt)·μ dt, by Gauss's rule on each element."""
    problem, edges = optimum.problem, optimum.path.edges
    halves = np.diff(edges)[:, None] / 2
    at = optimum.path.sample((edges[:-1, None] + halves * (GAUSS_POINTS + 1)).ravel())
    row = at.multipliers[[c.name for c in problem.path_conditions].index(condition)]
    weights = (halves * GAUSS_WEIGHTS).ravel() * np.exp(-problem.discount * at.t)
    return problem.objective.sense * float(weights @ row)


def _stretches(optimum: Optimum) -> list[Optimum]:
    """A seasonal plan is two finite ones: the way to the cycle, and one turn of it."""
    return [optimum.finite, optimum.one_cycle] if isinstance(optimum, Plan) else [optimum]


def _over(problem: Problem, attempt: Attempt, stretch: Optimum) -> Problem:
    """A problem with the decisions that were given to a stretch of the plan, and with seasons, that stretch's ends."""
    if problem.decisions and not stretch.problem.decisions:
        problem = problem.with_decisions(attempt.result.decisions)
    ends = stretch.problem.objective
    if problem.period is None or ends.end_value is None:
        return replace(problem, objective=replace(problem.objective, period=None)) if problem.period else problem
    upfront = ends.upfront and problem.objective.upfront
    objective = replace(problem.objective, horizon=ends.horizon, period=None, end_value=ends.end_value, upfront=upfront)
    starts = {name: stretch.problem.number(state.initial) for name, state in stretch.problem.states.items()}
    states = {name: replace(state, initial=starts[name]) for name, state in problem.states.items()}
    return replace(problem, objective=objective, states=states)


def _worst(checks: Iterable[Check]) -> list[Check]:
    """Of the checks that share a name, the one with the highest value."""
    worst: dict[str, Check] = {}
    for check in checks:
        if check.name not in worst or check.value > worst[check.name].value or np.isnan(check.value):
            worst[check.name] = check
    return list(worst.values())


def hamiltonian_gains(attempt: Attempt) -> tuple[float, dict[str, Array]]:
    """What other controls would add to the kinked H, one at a time, as a share of the objective; and those controls.

    The smooth problem's own scan cannot tell: to cross a kink, a control and the one added for it must move together.
    """
    along = attempt.as_kinked
    sharp, plan = along.problem, along.plan
    kinked = frozenset().union(*(sharp.variables_in(kink.name) for kink in attempt.forms))
    now, total, better = along.hamiltonian({}, []), 0.0, {}
    for name in (name for name, control in sharp.controls.items() if name in kinked and control.step is None):
        size = along.sizes[name]
        ends = np.arcsinh(np.clip(sharp.bounds(name), -REACH * size, REACH * size) / size)
        levels = size * np.sinh(np.linspace(ends[0], ends[1], LEVELS))
        trial = {name: levels[:, None]}
        gains = np.nan_to_num(along.hamiltonian(trial, []) - now, nan=0, posinf=0)
        for condition in sharp.path_conditions:
            if name in sharp.variables_in(condition.slack):
                slacks = values_of(sharp, [condition.slack], along.inside | trial)[0]
                gains *= slacks == 0 if condition.relation == "==" else slacks >= 0
        best = np.maximum(gains.max(axis=0), 0)
        total += float(along.weights @ best) / along.objective_size
        better[name] = np.where(best > 0, levels[gains.argmax(axis=0)], plan.controls[name])
    return total, better
