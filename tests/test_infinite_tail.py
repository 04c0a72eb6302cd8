"""The referee's checks on the tail of an infinite horizon: faults planted in the solver must not end `verified`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import small
from fishopt.models import Control, State
from fishopt.solve import Options, cross_check
from fishopt.solve.checks.referee import plan_checks, price_checks
from fishopt.solve.direct.infinite import resting, trending
from fishopt.solve.direct.infinite.plans import plan_with
from fishopt.solve.direct.infinite.rules import PowerLaw, Rule
from fishopt.solve.direct.infinite.sketch import sketches
from fishopt.solve.direct.infinite.solver import _or_at_rest
from fishopt.solve.direct.infinite.tail import Job
from fishopt.solve.direct.mesh_nlp import WorkDone
from fishopt.solve.direct.solver import optima
from fishopt.solve.equilibria.turnpike import Turnpike

STOCK = State(0.5, "x*(1 - x) - E*x")


def schaefer(**tallies):
    payoff = "E*x - 0.1*E - 0.1*E^2"
    return small({"x": STOCK, **tallies}, {"E": Control(0, 2)}, math.inf, maximize=payoff, discount=0.05)


def failed(problem, method="both"):
    result = cross_check(problem, method=method, search=False)
    assert result.status == "unverified"
    return {check.name for check in result.checks if not check.passed}


def plant_in_value(monkeypatch, change):
    """Change the value that the finite part is paid, and blind the solver's own test of it."""
    value, simulate = Turnpike.value.func, resting.simulate
    monkeypatch.setattr(Turnpike, "value", property(lambda self: change(value(self))))

    def agreeing(rule, start, watched):
        return replace(simulate(rule, start, watched), value=paid[-1].evaluate({"x": start[0]}, {"number": float}))

    paid, solve = [], Job.solve
    monkeypatch.setattr(Job, "solve", lambda job, *given: paid.append(given[-1]) or solve(job, *given))
    monkeypatch.setattr(resting, "simulate", agreeing)


def test_a_tail_valued_as_if_time_were_discrete(monkeypatch):
    plant_in_value(monkeypatch, lambda value: replace(value, level=value.level * 0.05 / 1.05))
    assert failed(schaefer()) == {"replayed objective"}


def test_a_steady_state_of_another_discount_rate(monkeypatch):
    """It is at rest and admissible, and its value is right. Only the prices are not."""
    value = Turnpike.value.func
    monkeypatch.setattr(resting, "_nearer", lambda job, turnpike, path, time: turnpike)
    patient = replace(schaefer(), objective=replace(schaefer().objective, discount=0.04))
    other = optima(patient, Options())[0].tail.sensitivities.args[0]
    wrong = replace(value(other), level=other.payoff / 0.05)
    monkeypatch.setattr(Turnpike, "point", other.point)
    plant_in_value(monkeypatch, lambda _: wrong)
    monkeypatch.setattr(resting, "ARRIVED", 0.1)
    assert failed(schaefer()) & {"tail prices", "tail regret"}


@pytest.fixture(scope="module")
def optimum():
    return optima(schaefer(), Options())[0]


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_finite_part_that_is_paid_the_wrong_price_for_its_stock(optimum, factor):
    finite = optimum.path.numeric.problem
    paid = finite.objective.end_value
    objective = replace(finite.objective, end_value=replace(paid, slopes=(factor * paid.slopes[0],)))
    path = optima(replace(finite, objective=objective), Options())[0].path
    assert [c.name for c in price_checks(optimum.problem, path, optimum.tail) if not c.passed] == ["tail prices"]


@pytest.mark.parametrize("claim", [{"E": 0.43}, {"x": 0.6, "E": 0.4}, {"x": 1.5, "E": -0.5}])
def test_a_reported_steady_state_must_be_at_rest_admissible_and_reached(optimum, claim):
    tail = replace(optimum.tail, steady_state=optimum.tail.steady_state | claim)
    assert [c.name for c in plan_checks(optimum.problem, optimum.path, tail) if not c.passed] == ["steady state"]
    assert all(check.passed for check in plan_checks(optimum.problem, optimum.path, optimum.tail))
    assert all(check.passed for check in price_checks(optimum.problem, optimum.path, optimum.tail))


@pytest.mark.parametrize(
    ("tally", "constraint"),
    [
        (State(0, "E*x", max=15), None),
        (State(0, "E*x", max=1e12), None),
        (State(0, "-E*x", min=-1e4), None),
        (State(0, "E*x"), "sqrt(1 + z) + x <= 1000"),
    ],
)
def test_a_cap_that_the_tail_ignores_however_late(monkeypatch, tally, constraint):
    monkeypatch.setattr(Rule, "admitted", lambda rule, elapsed, x, u: u)
    monkeypatch.setattr("fishopt.solve.direct.infinite.simulation._admissible", lambda *_: True)
    problem = replace(schaefer(z=tally), constraints={"cap": constraint} if constraint else {})
    assert "tail constraints" in failed(problem, "direct")


def test_a_tail_that_stops_fishing_for_good(monkeypatch):
    """The finite part is then paid nothing for its stock, which is just what the tail earns from it."""
    idle = PowerLaw([0.0], [0.0], [0], [1.0], [0.0])
    monkeypatch.setattr("fishopt.solve.direct.infinite.solver.approached", lambda *_: None)
    monkeypatch.setattr(trending, "best_power_law", lambda job, guess, _: job.rule(idle, guess))
    monkeypatch.setattr(trending, "regret", lambda *_: 0.0)
    assert failed(schaefer()) == {"tail regret"}


def test_the_regret_of_a_singular_steady_state_is_not_the_integrators_noise():
    """With a linear control and little discounting, an error in the tail's prices would pass for a gain."""
    states = {"J": State(2, "3*A/(1 + A) - 0.9*J"), "A": State(1.5, "0.4*J - 0.2*A - E*A")}
    problem = small(states, {"E": Control(0, 1)}, math.inf, maximize="(4*A - 1)*E", discount=0.01)
    best = optima(problem, Options())[0]
    (regret,) = (check for check in price_checks(problem, best.path, best.tail) if check.name == "tail regret")
    assert regret.value < regret.limit / 3


@pytest.mark.long
@np.errstate(all="ignore")
def test_a_tail_that_winds_down_where_the_optimum_goes_on_at_full_speed():
    """At 0.2 a year, x = 1 − e^(0.2t)/2 is gone at t = 5·ln 2. The rule eases off in the last tenth of a year."""
    pest = {"x": State(0.5, "0.2*x - h", min=0)}
    problem, end = small(pest, {"h": Control(0, 0.2)}, math.inf, minimize="3*x + h", discount=0.05), 5 * math.log(2)
    best = -64 * math.expm1(-0.05 * end) - 10 * math.expm1(0.15 * end)
    job = Job(problem, Options(), WorkDone())
    (sketch,) = sketches(job, 4.5, 1)
    full_speed = job.rule(PowerLaw([0.2], [0.0], [0], [1.0], [0.0]), sketch)
    plan = plan_with(job, sketch.over(1.5), full_speed, 4)
    solved, tail = plan.solved, replace(plan.tail(0.0), steady_state={"x": 0, "h": 0})
    assert solved.path.objective > best * (1 + 1e-5)
    assert [c.name for c in price_checks(problem, solved.path, tail) if not c.passed] == ["tail regret"]

    solved, tail = _or_at_rest(job, sketch, solved, tail)
    assert solved.path.objective == pytest.approx(best, rel=1e-8)
    assert all(check.passed for check in price_checks(problem, solved.path, tail))
