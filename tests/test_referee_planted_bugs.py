"""Bugs planted in code that both methods share. Each changes the answer, and the referee must object to it."""

import math
import sys
from dataclasses import replace

import pytest
import sympy
from fisheries import fishery, small
from fishopt.models import Control, FreeHorizon, Objective, Problem, State
from fishopt.models.formulas import expressions, graph
from fishopt.models.problem.numeric import Numeric
from fishopt.solve import cross_check


def forget_compiled_code():
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("fishopt.") else ():
            if hasattr(value, "cache_clear") and not isinstance(value, type):
                value.cache_clear()


@pytest.fixture
def patch():
    """Like `monkeypatch`, but no code that was compiled with a bug outlives the test."""
    with pytest.MonkeyPatch.context() as patching:
        yield patching
    forget_compiled_code()


def season(**keys):
    """Three years of a fishery with quadratic costs. Left alone, it fishes the stock down to about 600,000."""
    return fishery(**{"horizon": 3, "c2": 1e-3} | keys)


def with_objective(problem, **keys):
    return replace(problem, objective=replace(problem.objective, **keys))


def with_effort(problem, **keys):
    return replace(problem, controls={"E": replace(problem.controls["E"], **keys)})


# Ways to plant a bug


def in_conditions(name, change):
    """`Problem.path_conditions` or `Problem.end_conditions` lists the conditions wrongly."""

    def plant(patch):
        right = getattr(Problem, name).func
        patch.setattr(Problem, name, property(lambda problem: tuple(change(right(problem)))))

    return plant


def in_numeric(change):
    """`Numeric`, from which both methods take the problem, holds a changed one."""

    def plant(patch):
        right = Numeric.__init__

        def wrong(numeric, problem, *others, **keys):
            right(numeric, problem if problem.source else replace(change(problem), source="changed"), *others, **keys)

        patch.setattr(Numeric, "__init__", wrong)

    return plant


def in_value(text, factor):
    """`Expression.evaluate` gets one formula wrong."""

    def plant(patch):
        right = expressions.Expression.evaluate

        def wrong(formula, *arguments):
            return right(formula, *arguments) * (factor if formula.text == text else 1)

        patch.setattr(expressions.Expression, "evaluate", wrong)

    return plant


def read_as(name, relation):
    return in_conditions(name, lambda found: [replace(c, relation=relation) for c in found])


def floor_dropped(patch):
    """The solvers read a state's `min` in two places: as a path condition, and as a bound on IPOPT's iterates."""
    in_conditions("path_conditions", lambda found: [])(patch)
    bounds = Problem.bounds
    patch.setattr(Problem, "bounds", lambda p, name: (-math.inf, math.inf) if name in p.states else bounds(p, name))


def floor_raised(factor):
    return in_conditions("path_conditions", lambda found: [replace(c, right=factor * c.right) for c in found])


def last_short_period_lost(patch):
    right = Numeric.period_starts
    patch.setattr(Numeric, "period_starts", lambda numeric, c: right(numeric, c)[:-1])


def sense_flipped(patch):
    patch.setattr(Objective, "sense", property(lambda objective: -1 if objective.maximize is not None else 1))


def cosine_for_sine(patch):
    right = expressions.Expression.evaluate

    def wrong(formula, values, arithmetic):
        return right(formula, values, {**arithmetic, "sin": arithmetic["cos"]})

    patch.setattr(expressions.Expression, "evaluate", wrong)


def wrong_derivative_of_tanh(patch):
    patch.setitem(graph._SLOPES, "tanh", lambda a, y: 1 - y)
    patch.setattr(sympy.tanh, "fdiff", lambda self, argindex=1: 1 - self)


def parameters_of_another_problem(patch):
    right, stale = Problem.constants.func, season(p=660).constants
    patch.setattr(Problem, "constants", property(lambda problem: right(problem) | stale))


def terminal_undiscounted(problem):
    return with_objective(problem, terminal=f"exp(delta*t)*({problem.objective.terminal})")


SCRAP = with_objective(season(), terminal="200*x")
STEPPED = season(effort={"step": 1, "max_change": 0.1, "previous": 1e5})
FREE_END = season(horizon=FreeHorizon("2*1", "2*2"))
FLOORED = season(stock={"min": 7e5})
# Both the best and the worst plan are inside the bounds, so the slopes vanish at either.
WAVE = small({"x": State(0, "u")}, {"u": Control(-2, 2)}, 1, maximize="sin(u)")
SATURATING = small({"x": State(1, "-u")}, {"u": Control(0, 2)}, 1, maximize="tanh(x) + u - u^2")

OBJECTIVE, END, LIMITS = "replayed objective", "replayed end state", "replayed constraints"
COSTATES, CONTROLS, TRANSVERSALITY = "typed costate equations", "typed control balance", "typed transversality"

BUGS = {
    "final_min read as ==": (season(stock={"final_min": 4e5}), read_as("end_conditions", "=="), TRANSVERSALITY),
    "final read as final_min": (season(stock={"final": 4e5}), read_as("end_conditions", ">="), END),
    "a state's min dropped": (FLOORED, floor_dropped, LIMITS),
    "a state's min raised": (FLOORED, floor_raised(1.05), COSTATES),
    "a state's min raised by a hair": (FLOORED, floor_raised(1.0002), "typed complementarity"),
    "<= flipped": (
        season(constraints={"cap": "h <= 3.5e5"}),
        read_as("path_conditions", ">="),
        LIMITS,
    ),
    "a cap on the catch lowered": (
        season(constraints={"cap": "h <= 3.5e5"}),
        in_conditions("path_conditions", lambda found: [replace(c, right=f"0.9*{c.right}") for c in found]),
        CONTROLS,
    ),
    "a bound halved": (season(Emax=6e5), in_value("Emax", 0.5), CONTROLS),
    "a bound doubled": (season(Emax=3e5), in_value("Emax", 2), LIMITS),
    "the initial state misread": (season(), in_value("x0", 1.001), END),
    "the discount rate misread": (season(), in_value("delta", 1.01), OBJECTIVE),
    "the horizon misread": (season(horizon="3*1"), in_value("3*1", 0.99), END),
    "a free horizon's limit lowered": (FREE_END, in_value("2*2", 0.9), TRANSVERSALITY),
    "a free horizon's limit raised": (FREE_END, in_value("2*2", 1.1), END),
    "the terminal payoff dropped": (SCRAP, in_numeric(lambda p: with_objective(p, terminal=None)), TRANSVERSALITY),
    "the terminal payoff undiscounted": (SCRAP, in_numeric(terminal_undiscounted), OBJECTIVE),
    "the sense flipped": (season(), sense_flipped, CONTROLS),
    "the sense flipped, off the bounds": (WAVE, sense_flipped, CONTROLS),
    "the last short period lost": (season(horizon=2.5, effort={"step": 1}), last_short_period_lost, CONTROLS),
    "the step halved": (season(effort={"step": "1*1"}), in_value("1*1", 0.5), LIMITS),
    "max_change ignored": (STEPPED, in_numeric(lambda p: with_effort(p, max_change=None, previous=None)), LIMITS),
    "max_change tightened": (STEPPED, in_numeric(lambda p: with_effort(p, max_change=0.05)), CONTROLS),
    "previous ignored": (STEPPED, in_numeric(lambda p: with_effort(p, previous=None)), LIMITS),
    "a wrong evaluation rule": (season(price="p*(1 + sin(t)/5)"), cosine_for_sine, OBJECTIVE),
    "a wrong derivative rule": (SATURATING, wrong_derivative_of_tanh, COSTATES),
    "a parameter cached from another problem": (season(), parameters_of_another_problem, OBJECTIVE),
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_not_verified(bug, patch):
    problem, plant, objection = BUGS[bug]
    right = cross_check(problem)
    assert right.status == "verified"

    plant(patch)
    forget_compiled_code()
    wrong = cross_check(replace(problem))
    assert wrong.objective != pytest.approx(right.objective, rel=1e-5)
    assert wrong.status == "unverified"
    assert objection in {check.name for check in wrong.checks if check.value > check.limit}
