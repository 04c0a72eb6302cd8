"""Hold a solution of the smooth problem against the kinked problem as it was typed."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...models.problem.numeric import Array
from ...models.problem.problem import Control, Problem
from ..checks.prices import complementarity_checks
from ..checks.referee import plan_checks
from ..checks.tolerances import OBJECTIVE_GAP, WRONG_SIGN
from ..checks.typed import TypedProblem
from ..direct.solver import Optimum
from ..paths import Path, Sample
from ..results import Check
from ..seasons.plan import Plan
from .attempts import Attempt
from .choice import is_astray, unguarded
from .forms import Guarded, helper_of, smooth_problem, uses
from .reading import values_of

LEVELS = 200
"""How many values of a control are tried at each time."""
REACH = 1e3
"""A control with no bound is tried up to this many times its size."""


def typed_checks(attempt: Attempt) -> list[Check]:
    checks = [*replay_checks(attempt), *guard_checks(attempt)]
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


@lru_cache(maxsize=1)
def guard_checks(attempt: Attempt) -> list[Check]:
    """Would crossing a guarded kink pay? The referee tests the prices on the problem in which a slack allows it."""
    guards = {kink: form for kink, form in attempt.forms.items() if uses(form, Guarded)}
    if not (guards and attempt.outcome.optimum):
        return guard_checks(attempt.earlier) if guards and attempt.earlier else []
    slacks = {kink: unguarded(form, attempt.readings[kink]) for kink, form in guards.items()}
    others = {kink: form for kink, form in attempt.forms.items() if kink not in guards}
    lifted, checks = smooth_problem(attempt.job.named, others | slacks), []
    # The referee sizes a control by its values, so each slack is counted from a floor of its kink's size.
    floors = {str(helper_of(kink, form)): attempt.readings[kink].size for kink, form in slacks.items()}
    controls = {name: control for name, control in lifted.controls.items() if name not in floors}
    controls |= {f"{name}_raised": replace(lifted.controls[name], min=floor) for name, floor in floors.items()}
    definitions = {**lifted.definitions, **{name: f"{name}_raised - {floor!r}" for name, floor in floors.items()}}
    lifted = replace(lifted, controls=controls, definitions=definitions)
    for optimum in _stretches(attempt.outcome.optimum):
        whole = optimum.path is attempt.outcome.optimum.path
        path = _WithSlacks((whole and attempt.outcome.indirect) or optimum.path, list(floors.values()))
        # The tail's own checks hold the last costates to the slopes of its value.
        rest = path.sample(path.edges[-1:]).costates[:, 0] if optimum.tail else None
        checks += complementarity_checks(TypedProblem(_over(lifted, attempt, optimum)), path, rest)
    worst = max(checks, key=lambda check: np.nan_to_num(check.value / check.limit, nan=np.inf))
    return [replace(worst, name="kink prices", meaning="Where the path rests on a kink, crossing it would not pay.")]


class _WithSlacks(Path):
    """A path with some further controls, which stay at these `levels`."""

    def __init__(self, path: Path, levels: list[float]) -> None:
        self._path, self._levels, self.edges = path, levels, path.edges

    def sample(self, t: Array) -> Sample:
        at = self._path.sample(t)
        added = np.outer(self._levels, np.ones(len(at.t)))
        return replace(at, u=np.vstack([at.u, added]), multipliers=added[:0])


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
        levels = size * np.sinh(np.linspace(*ends, LEVELS))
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
