"""Krotov's sufficient condition holds on harvests that are not concave, and never where a better plan exists."""

from dataclasses import replace

import numpy as np
import pytest
from fisheries import fishery, small
from fishopt.data import load_problem
from fishopt.models import Control, State
from fishopt.solve import Options
from fishopt.solve.checks.krotov import Krotov
from fishopt.solve.checks.sufficiency import sufficient_conditions
from fishopt.solve.direct.solver import optima


def evidence(problem):
    return sufficient_conditions(optima(problem, Options())[0])


def oscillator(horizon):
    """x = 0 is the best plan up to the conjugate point at T = π/2, and a saddle beyond."""
    return small({"x": State(0, "u")}, {"u": Control(-5, 5, guess=0)}, horizon, maximize="x^2 - u^2")


def test_a_quota_with_a_convex_cost_is_covered_whichever_way_it_is_signed():
    quota = load_problem("sardinella-quota")
    as_cost = replace(quota.objective, maximize=None, minimize=f"-({quota.objective.maximize})")
    for problem in (quota, replace(quota, objective=as_cost), fishery(horizon=3, c2=1e-3)):
        assert evidence(problem).startswith("Krotov")


def test_it_holds_before_a_conjugate_point_and_not_after():
    assert evidence(oscillator(1.0)).startswith("Krotov") and evidence(oscillator(1.6)) == ""


@pytest.mark.parametrize("height", [0.01, 2])
def test_a_distant_peak_counts_only_if_it_is_worth_the_journey(height):
    """A dash to x = 2 in a time of 1 costs less than 6, and the peak then pays its height for a time of 4."""
    payoff = f"-u^2 - x^2/20 + {height}*exp(-4*(x - 2)^2)"
    found = optima(small({"x": State(0, "u")}, {"u": Control(-3, 3, guess=0)}, 5, maximize=payoff), Options())[0]
    assert abs(found.path.objective) < 1e-3 and bool(sufficient_conditions(found)) == (height < 1)


def test_the_fitted_term_is_only_a_proposal(monkeypatch):
    for weights in ([0, 0], [100, 0]):
        monkeypatch.setattr(Krotov, "_fitted", lambda _, p=weights: (np.array([0, 1.6]), np.array(p)))
        assert evidence(oscillator(1.6)) == ""


def test_a_plan_that_hardly_moves_does_not_shrink_the_range_that_is_sampled():
    payoff = "-u^2 - x^2/20 + 2*exp(-8*(x - 1.8)^2)"
    found = optima(small({"x": State(0, "u")}, {"u": Control(-3, 3, guess=1e-3)}, 5, maximize=payoff), Options())[0]
    found.path.scales = replace(found.path.scales, states=np.array([1e-10]))
    assert abs(found.path.objective) < 1e-6 and sufficient_conditions(found) == ""
