"""Bugs planted in how the solvers read decisions, varying bounds, equalities, seasons and tables."""

from dataclasses import replace

import pytest
from fishopt.models import Control, Decision, Objective, Problem, State, Table
from fishopt.solve import cross_check
from fishopt.solve.checks.referee import plan_checks, price_checks
from test_referee import failed, solved
from test_referee_planted_bugs import (
    CONTROLS,
    END,
    LIMITS,
    OBJECTIVE,
    TRANSVERSALITY,
    forget_compiled_code,
    in_numeric,
    patch,  # noqa: F401
)

DECISIONS = "typed decisions"
PREMIUM = {"price": "(1 + k)", "cap": None, "upfront": "-k^2"}
"""A decision that raises the price."""


def stock(initial=0.8, cap=None, price="1", upfront=None, final_min=None, **fields):
    tables = {
        "states": {"x": State(initial, "x*(1 - x) - E*x", final_min=final_min)},
        "controls": {"E": Control(0, cap)},
        "objective": Objective(2, maximize=f"{price}*E*x - 0.5*E^2", discount=0.1, upfront=upfront),
    }
    return Problem(**tables | fields)


def fleet(most=None, upfront="-0.4*k", cap="k", **keys):
    return stock(cap=cap, upfront=upfront, decisions={"k": Decision(0, most)}, **keys)


def left_alone(rate):
    return stock(states={"x": State(0.8, rate)}, controls={}, objective=Objective(2, maximize="x"))


def shared(relation, total):
    objective = Objective(2, maximize="(E + F)*x - 0.5*E^2 - F^2")
    states, controls = {"x": State(0.8, "x*(1 - x) - (E + F)*x")}, {"E": Control(0), "F": Control(0)}
    return stock(
        states=states, controls=controls, objective=objective, constraints={"c": f"E + x*F {relation} {total}"}
    )


def priced(between, repeat=None, at=(0, 0.5, 1.2, 1.6, 2)):
    return stock(price="price(t)", tables={"price": Table([1, 1.5, 0.7, 1.2, 1], at, between, repeat)})


def closed(start, end):
    return stock(cap=f"if({start} <= mod(t, 1) < {end}, 0, 2)")


BUGS = {
    "upfront dropped": (stock(upfront="-0.1"), stock(), OBJECTIVE),
    "a decision's bound lowered": (fleet(**PREMIUM), fleet(0.02, **PREMIUM), DECISIONS),
    "a decision's bound raised": (fleet(0.2), fleet(), END),
    "a constraint on decisions tightened": (
        fleet(**PREMIUM, constraints={"budget": "k^2 <= 1"}),
        fleet(**PREMIUM, constraints={"budget": "k^2 <= 0.0004"}),
        DECISIONS,
    ),
    "a chosen start misread": (
        fleet(cap=None, upfront="-k^2", initial="0.5 + k"),
        fleet(cap=None, upfront="-k^2", initial="0.5 + k/2"),
        END,
    ),
    "a chosen start held back": (
        fleet(cap=None, upfront="-k^2", initial="0.5 + k"),
        fleet(0.1, cap=None, upfront="-k^2", initial="0.5 + k"),
        DECISIONS,
    ),
    "a chosen end dropped": (
        fleet(cap=None, upfront="k", final_min="k"),
        fleet(0.9, cap=None, upfront="k"),
        END,
    ),
    "a chosen end tightened": (
        fleet(cap=None, upfront="k", final_min="k"),
        fleet(cap=None, upfront="k", final_min="1.1*k"),
        TRANSVERSALITY,
    ),
    "a rate misread, with no controls": (left_alone("x*(1 - x)"), left_alone("x*(1.001 - x)"), OBJECTIVE),
    "a varying bound dropped": (stock(cap="x/2"), stock(), LIMITS),
    "a varying bound lowered": (stock(cap="x/2"), stock(cap="x/3"), CONTROLS),
    "== read as <=": (shared("==", 1.5), shared("<=", 1.5), LIMITS),
    "== read as >=": (shared("==", 0.3), shared(">=", 0.3), LIMITS),
    "<= read as ==": (shared("<=", 1.5), shared("==", 1.5), CONTROLS),
    "a bound lowered beside an equality": (
        shared("==", 0.6),
        replace(shared("==", 0.6), controls={"E": Control(0, 0.3), "F": Control(0)}),
        CONTROLS,
    ),
    "a closed season cut short": (closed(0.5, 0.7), closed(0.5, 0.69), LIMITS),
    "a closed season drawn out": (closed(0.5, 0.7), closed(0.5, 0.71), CONTROLS),
    "a closure of an hour missed": (closed(0.5, 0.5001), stock(cap=2), LIMITS),
    "floor read as round": (stock(price="(1 + floor(t))"), stock(price="(1 + floor(t + 0.5))"), OBJECTIVE),
    "abs dropped": (stock(price="(2 + abs(t - 1))"), stock(price="(1 + t)"), OBJECTIVE),
    "max read as min": (stock(price="max(1, t)"), stock(price="min(1, t)"), OBJECTIVE),
    "steps read as lines": (priced("step"), priced("linear"), OBJECTIVE),
    "a spline's ends misread": (priced("spline", repeat=2), priced("spline"), OBJECTIVE),
}


ONE_FOR_EACH_KEY = (
    "upfront dropped",
    "a decision's bound lowered",
    "a rate misread, with no controls",
    "a varying bound dropped",
    "== read as <=",
    "a closure of an hour missed",
    "floor read as round",
    "abs dropped",
    "max read as min",
    "steps read as lines",
)


@pytest.mark.parametrize("bug", ONE_FOR_EACH_KEY)
def test_a_misread_key_is_not_verified(bug, patch):  # noqa: F811
    problem, misread, objection = BUGS[bug]
    in_numeric(lambda _: misread)(patch)
    forget_compiled_code()
    wrong = cross_check(replace(problem), search=False)
    assert wrong.status == "unverified"
    assert objection in {check.name for check in wrong.checks if check.value > check.limit}


@pytest.mark.parametrize("bug", BUGS)
def test_the_referee_objects_to_a_misread_problem_s_plan_and_only_to_that(bug):
    problem, misread, objection = BUGS[bug]
    path = solved(misread)
    assert objection in failed([*plan_checks(problem, path), *price_checks(problem, path)])
    assert objection not in failed([*plan_checks(misread, path), *price_checks(misread, path)])


def test_a_decision_at_zero_is_not_too_small_to_test():
    too_dear = fleet(upfront="-5*k")
    path = solved(too_dear)
    assert path.dense.x[1, 0] == pytest.approx(0, abs=1e-8) and not failed(price_checks(too_dear, path))
    assert failed(price_checks(fleet(), path)) & {DECISIONS, CONTROLS}
