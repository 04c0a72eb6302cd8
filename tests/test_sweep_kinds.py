"""Sweeps of problems with decisions, no controls, discrete time or randomness."""

import math

import pandas as pd
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Decision, Objective, Problem, State
from fishopt.reports.sweep import write_sweep
from fishopt.solve import cross_check
from fishopt.solve.sweep import InProcess, sweep

# A fleet k catches k a year for two years and costs c k²/2, so J = 2pk - c k²/2 and the best fleet is 2p/c.
FLEET = Problem(
    parameters={"p": 1.0, "c": 1.0},
    decisions={"k": Decision(min=0, max=10)},
    states={"x": State(initial=0, rate="k")},
    objective=Objective(maximize="p*k", upfront="-c*k^2/2", horizon=2),
    scenarios={"small": {"k": 0.5}},
)

# With a logarithmic payoff and no growth, the stock is shared equally between the four periods.
CAKE = Problem(
    parameters={"x0": 8.0},
    states={"x": State(initial="x0", next="x - h", min=0)},
    controls={"h": Control(min=0.01)},
    objective=Objective(maximize="log(h)", horizon=4),
)


def test_decisions_have_columns_and_curves_without_any_control(tmp_path):
    result = sweep(FLEET, {"p": [1, 2], "c": [1, 4]}, executor=InProcess())
    frame = result.to_frame()
    assert (result.status, result.counts) == ("ok", {"verified": 4})
    assert list(frame.decision_k) == pytest.approx(list(2 * frame.p / frame.c))
    assert list(frame.objective) == pytest.approx(list(2 * frame.p**2 / frame.c))
    page = write_sweep(result, tmp_path).read_text(encoding="utf-8")
    assert "and the decisions as p varies" in page and "Policy regimes" not in page


def test_a_varied_decision_is_held_and_has_a_sensitivity():
    frame = sweep(FLEET, {"k": [1, 3, 11]}, executor=InProcess()).to_frame()
    assert list(frame.status) == ["verified", "verified", "invalid"]
    assert list(frame.objective[:2]) == pytest.approx([1.5, 1.5])
    assert list(frame.sensitivity_k[:2]) == pytest.approx([1, -1])
    assert "decision_k" not in frame


def test_a_table_may_hold_a_decision_in_some_rows_only(tmp_path):
    (tmp_path / "cases.csv").write_text("name,scenario,k\nbest,,\ntoday,,3\nfew,small,\n")
    result = sweep(FLEET, cases=tmp_path / "cases.csv", executor=InProcess())
    assert "chosen</td>" in write_sweep(result, tmp_path).read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table.k) == pytest.approx([math.nan, 3, 0.5], nan_ok=True)
    assert list(table.decision_k) == pytest.approx([2, 3, 0.5])


def test_a_yearly_sweep_gives_the_first_catch_and_resumes(tmp_path):
    first, again = (sweep(CAKE, {"x0": [4, 8]}, executor=InProcess(), folder=tmp_path) for _ in range(2))
    assert list(first.to_frame().initial_h) == pytest.approx([1, 2])
    assert first.outcomes[1].path["h"] == pytest.approx([2] * 5)  # The last catch is drawn to the end of its period.
    assert (again.resumed, again.outcomes) == (2, first.outcomes)


@pytest.mark.long
def test_a_random_sweep_uses_its_seed_and_gives_standard_errors(fishopt):
    problem = load_problem("constant-share")
    (case,) = fishopt("sweep", "constant-share", "--vary", "sigma=0.3", "--seed", 7, "--json").json["cases"]
    found = (case["objective"], case["standard_error"], case["decision_f"])
    same, other = (cross_check(problem, seed=seed).solution for seed in (7, 0))
    assert found == pytest.approx((same.objective, same.standard_error, same.decisions["f"]), rel=1e-9)
    assert case["objective"] != pytest.approx(other.objective, rel=1e-9)
