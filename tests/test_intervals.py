"""The range of a formula, and the bounds that a state cannot cross."""

import math
from dataclasses import replace

import pytest
from fisheries import fishery, kinds, small, verified
from fishopt.models import Control, State, transcribe
from fishopt.models.formulas.expressions import parse
from fishopt.models.problem.intervals import needless_bounds, range_of
from hypothesis import given
from hypothesis import strategies as st

BOX = small({"x": State(1, "-u", min=0.5, max=3)}, {"u": Control(-2, 1)}, 1, maximize="x")


@given(
    st.sampled_from(["x*u - u/x", "-u^2/(1 + x)", "x/-3 + x^0.5", "u^3*x", "min(x, u)/(u - 2)", "x/(u + 1.05)"]),
    st.floats(0.5, 3),
    st.floats(-2, 1).filter(lambda u: u != -1.05),
)
def test_a_range_holds_every_value(formula, x, u):
    low, high = range_of(BOX, parse(formula).root)
    assert low - 1e-12 <= BOX.evaluate(formula, {"x": x, "u": u}) <= high + 1e-12


@pytest.mark.parametrize(
    ("stock", "tally", "needless"),
    [
        (State(0.3, "x*(1 - x) - E*x"), State(0, "E*x", min=0), ["states.z.min"]),
        (State(0.3, "x*(1 - x) - E"), State(0, "E*x", min=0), []),  # The stock could go negative.
        (State(0.3, "x*(1 - x) - E", min=0), State(0, "E*x - z", min=0), ["states.z.min"]),
        (State(49, "x*(1 - x/49) - E*x", max=49), State(0, "E*x - 0.1", min=0), ["states.x.max"]),
        (State(0.5, "x*(1 - x) - E*x", min=0.5), State(1, "E*x", min=0), ["states.z.min"]),
        (State(0.5, "x*(1 - x) - E*x^0.5", min=0), State(-1, "E*x", min=0), []),
    ],
)
def test_which_bounds_hold_by_themselves(stock, tally, needless):
    assert needless_bounds(small({"x": stock, "z": tally}, {"E": Control(0, 2)}, 5, maximize="E*x")) == needless


def test_a_tally_that_sits_on_its_min_through_a_closure_changes_nothing():
    plain = fishery(x0=2e5)
    with_tally = verified(replace(plain, states={**plain.states, "z": State(0, "h", min=0)}))
    assert with_tally.exact_arcs and kinds(with_tally) == ["min", "singular", "max"]
    assert with_tally.objective == pytest.approx(verified(plain).objective, rel=1e-9)
    assert not with_tally.direct.multipliers["states.z.min"].any()


def test_a_stock_that_dies_out_is_not_held_by_its_min():
    """Clark's combined harvesting: the slower species goes, and the other is then fished as if it were alone."""
    states = {"x": State(0.5, "x*(1 - x) - E*x", min=0), "y": State(0.5, "0.1*y*(1 - y) - 2*E*y", min=0)}
    problem = small(states, {"E": Control(0, 1)}, math.inf, maximize="(x + 0.1*y)*E", discount=0.1)
    result = verified(problem)
    assert result.exact_arcs
    assert result.direct.steady_state == pytest.approx({"x": 0.45, "y": 0, "E": 0.55}, abs=1e-7)


def test_a_model_for_users_to_change_keeps_every_bound():
    assert len(transcribe(fishery(stock={"min": 0}), elements=4, degree=3).path) == 12
