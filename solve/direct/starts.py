"""Solve a problem with a finite horizon from one or several starts, and say why if it has no solution."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.problem.first_guess import Guess, first_guesses
from ...models.problem.numeric import Numeric
from .. import clock
from ..results import Options, SolveError
from .adaptive import solve_adaptive
from .arc_reading import NEAR_BOUND
from .arc_search import NlpSolution, Setup, guess_from
from .constant_plans import constant_plans, is_admissible, stretched, with_steps
from .feasibility import check_decisions, check_start
from .mesh_nlp import COLD, LOCAL, NotSolved, WorkDone
from .out_of_reach import explain_infeasibility
from .rivals import distinct
from .survey import setup_for, solve_uniform, survey

SPARE_GUESSES = 3
FINER = 3
"""After a failure, the survey has this many times the elements."""


def surveys(
    numeric: Numeric,
    options: Options,
    spent: WorkDone,
    given: list[Guess] | None = None,
    solve: Callable[[Setup, Guess, float], NlpSolution] = survey,
) -> list[NlpSolution]:
    """The distinct solutions on a plain mesh that `options.starts` starts lead to: those `given`, or its own."""
    check_start(numeric)
    guesses = given or first_guesses(numeric, options.starts)
    stay_near = len(given or ()) == 1  # A lone guess is a solution of a like problem.
    check_decisions(numeric, guesses[0])
    if not numeric.m and not stay_near:
        guesses = [with_steps(numeric, guess) for guess in guesses[: options.starts]] + guesses[options.starts :]
    found: list[NlpSolution] = []
    failures: list[NotSolved] = []

    def attempt(guess: Guess, fineness: float, cold: Mapping[str, Any] = COLD) -> None:
        setup = replace(setup_for(numeric, guess, options, spent), cold=cold)
        try:
            solved = (
                solve_uniform(setup, guess, options.elements) if options.elements else solve(setup, guess, fineness)
            )
        except NotSolved as failure:
            failures.append(failure)
        else:
            found.append(solved)

    for guess in guesses[: options.starts]:
        attempt(guess, 1, COLD if guess is guesses[0] and not stay_near else LOCAL)
    if not found:
        if not given:
            with_spares = first_guesses(numeric, max(options.starts, SPARE_GUESSES))
            guesses = guesses[: options.starts] + with_spares[options.starts :]
        plans = constant_plans(numeric, guesses[0])
        admissible = next((plan for plan in plans if is_admissible(numeric, plan)), None)
        for guess, fineness in _last_resorts(numeric, guesses, plans, admissible, spent):
            attempt(guess, fineness)
            if found:
                break
        else:
            raise SolveError(_advice(numeric, options, failures, admissible))
    return distinct(found, lambda solved: solved.path)


def _last_resorts(
    numeric: Numeric, guesses: list[Guess], plans: list[Guess], admissible: Guess | None, spent: WorkDone
) -> Iterator[tuple[Guess, float]]:
    """More starts, each with the fineness of its mesh. Raises `InfeasibleError` once the likely ones have failed."""
    clock.stage("trying other starts")
    shortest, longest = numeric.problem.horizon_range
    if admissible:
        yield admissible, FINER
        yield with_steps(numeric, admissible), 1
    if shortest < longest:
        yield from ((stretched(guess, longest), FINER) for guess in guesses[:2])
    nearest = [] if admissible else explain_infeasibility(numeric, guesses[0], spent)
    yield from ((guess, FINER) for guess in (*nearest, guesses[0], guesses[-1]))
    yield from ((plan, 1) for plan in plans[:SPARE_GUESSES])


def solve_finite(
    numeric: Numeric, options: Options, spent: WorkDone, guesses: list[Guess] | None = None
) -> list[NlpSolution]:
    """The local optima found, best first."""
    found = surveys(numeric, options, spent, guesses)
    if not options.elements:
        found = [_unpinched(solved, options) for solved in found]
        found = [solve_adaptive(solved.setup, solved) for solved in found]
    return distinct(found, lambda solved: solved.path)


def _unpinched(solved: NlpSolution, options: Options) -> NlpSolution:
    """The survey again with decisions fixed on their bounds, if that leaves some control's two bounds at one value.

    With no fleet, 0 ≤ E ≤ k leaves IPOPT no room, and the multipliers are not unique. The referee still tests whether
    the decisions belong on those bounds.
    """
    path, numeric = solved.path, solved.path.numeric
    stated, fixed = numeric.stated, {}
    for i, (name, _), bounds in zip(
        numeric.decisions, numeric.extras.decisions, numeric.decision_bounds.T, strict=True
    ):
        for key, bound in zip(("min", "max"), bounds, strict=True):
            if name in stated.decisions and abs(path.x[i, 0, 0] - bound) < NEAR_BOUND * path.scales.states[i]:
                formula = getattr(stated.decisions[name], key)
                fixed[name] = replace(stated.decisions[name], min=formula, max=formula)
    if not fixed:
        return solved
    narrower = Numeric(replace(stated, decisions={**stated.decisions, **fixed}))
    if np.array_equal(np.equal(*numeric.limits(path.edges)), np.equal(*narrower.limits(path.edges))):
        return solved
    guess = guess_from(path, first_guesses(numeric)[0])
    try:
        return survey(setup_for(narrower, guess, options, solved.setup.spent), guess)
    except NotSolved:
        return solved


def _advice(numeric: Numeric, options: Options, failures: list[NotSolved], admissible: Guess | None) -> str:
    points = [failure.point for failure in failures]
    names = list(numeric.problem.controls)
    open_ended = ", ".join(
        name for name, room in zip(names, numeric.upper - numeric.lower, strict=True) if np.isinf(room)
    )
    if all(point.invalid for point in points):
        return (
            "a formula has no value on any first guess: look for a log, root or division that fails at the initial "
            "state or on a bound, or give the states and controls a `guess`"
        )
    if options.elements:
        return f"IPOPT found no optimum on this mesh ({points[0].message}) Leave out --elements, or raise it"
    if admissible and names:
        held = ", ".join(f"{name} at {value:.4g}" for name, value in zip(names, admissible.u[:, 0], strict=True))
        hint = f"the objective may be unbounded: give {open_ended} a `min` and a `max`"
        return f"IPOPT reached no optimum, although holding {held} meets every condition; " + (
            hint if open_ended else "try a `guess` for the states and controls, or a shorter horizon"
        )
    if all(point.infeasible for point in points):
        return (
            "IPOPT could not reach an admissible path from any start, though no condition was shown to be out of "
            "reach. Check that the states stay finite up to the horizon, or ease the conditions one at a time"
        )
    if open_ended:
        return f"IPOPT did not converge; the objective may be unbounded: give {open_ended} a `min` and a `max`"
    return (
        f"IPOPT did not converge: {points[0].message} Check that the states stay finite, or try "
        "a `guess` for the states and controls, a shorter horizon, "
        "or a `min` on any state that must stay positive"
    )
