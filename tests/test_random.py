"""Feedback rules under shocks and noise, and rules tuned over sampled futures, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import InputError
from fishopt.models.problem.tables import from_tables
from fishopt.reports import result_record, summary_text
from fishopt.solve import Options, clock, cross_check, solve_direct
from fishopt.solve.pipeline import solve_in_time
from fishopt.solve.stochastic import axes, checks, discrete, placement, refinement, shocks, tuning
from fishopt.solve.stochastic.bellman import solve_bellman
from fishopt.solve.stochastic.certainty import usual_shocks
from fishopt.solve.stochastic.choice import Care, best_controls
from fishopt.solve.stochastic.grid import solve_on_grid
from fishopt.solve.stochastic.model import Model
from fishopt.solve.stochastic.ranges import Range
from scipy.linalg import solve_continuous_are, solve_discrete_are
from scipy.special import ndtr

BETA = 1 / 1.05
FOREVER = {"discount": 0.05, "horizon": math.inf}
SHOCKS = {
    "normal": {"distribution": "normal", "mean": 1, "sd": 0.1},
    "lognormal": {"distribution": "lognormal", "mean": 1.1, "cv": 0.4},
    "uniform": {"distribution": "uniform", "min": 0.5, "max": 1.5},
    "discrete": {"distribution": "discrete", "values": [1.3, 0.5], "probabilities": [0.7, 0.3]},
}
MEAN_LOGS = {
    "lognormal": math.log(1.1) - math.log(1.16) / 2,
    "uniform": 1.5 * math.log(1.5) - 0.5 * math.log(0.5) - 1,
    "discrete": 0.7 * math.log(1.3) + 0.3 * math.log(0.5),
}


def problem(objective, states, controls=None, **tables):
    return from_tables({"objective": objective, "states": states, "controls": controls or {}, **tables})


def log_fishery(shock="lognormal", x0=0.3, **changes):
    """x' = z·(x − h)^0.6 with the payoff log h. The best catch is the share 1 − 0.6β."""
    tables = {
        "objective": {"maximize": "log(h)", **FOREVER},
        "states": {"x": {"initial": x0, "next": "z*(x - h)^0.6"}},
        "controls": {"h": {"min": 0, "max": "x"}},
        "shocks": {"z": SHOCKS[shock]},
    }
    return from_tables(tables | changes)


def log_value(mean_log, x0=0.3):
    slope = 1 / (1 - 0.6 * BETA)
    level = math.log(1 - 0.6 * BETA) + BETA * slope * (0.6 * math.log(0.6 * BETA) + mean_log)
    return level / (1 - BETA) + slope * math.log(x0)


def failed(result):
    return [check.name for check in result.checks if not check.passed]


@pytest.fixture(autouse=True)
def few_futures(monkeypatch):
    monkeypatch.setattr(checks, "FUTURES", 600)


# The grid's value


@pytest.mark.parametrize("shock", MEAN_LOGS)
def test_each_distribution_gives_its_closed_form(shock):
    found = solve_on_grid(log_fishery(shock))
    assert found.value == pytest.approx(log_value(MEAN_LOGS[shock]), rel=1e-5)
    rule = found.rule
    assert rule.controls["h"][20:] == pytest.approx((1 - 0.6 * BETA) * rule.states["x"][20:], rel=2e-3)


def test_the_grid_finds_a_stock_far_from_where_it_starts():
    found = solve_on_grid(log_fishery(x0=4e5))
    assert found.value == pytest.approx(log_value(MEAN_LOGS["lognormal"], 4e5), abs=2e-4)


def test_two_states_of_either_sign_with_a_shared_shock_and_a_shock_in_the_cost():
    states = {"x": {"initial": 1, "next": "0.9*x + 0.5*y + e"}, "y": {"initial": 0, "next": "0.8*y + u - e"}}
    noise = {"e": {"distribution": "normal", "sd": 0.3}, "w": SHOCKS["uniform"]}
    found = solve_on_grid(problem({"minimize": "x^2 + y^2 + w*u^2", **FOREVER}, states, {"u": {}}, shocks=noise))
    root = math.sqrt(BETA)
    p = solve_discrete_are(root * np.array([[0.9, 0.5], [0, 0.8]]), [[0], [root]], np.eye(2), [[1]])
    assert found.value == pytest.approx(p[0, 0] + 20 * 0.09 * (p[0, 0] - 2 * p[0, 1] + p[1, 1]), rel=5e-5)


def test_a_finite_horizon_with_a_shock_that_neither_adds_nor_multiplies():
    objective = {"minimize": "(1 + t)*x^2 + u^2", "terminal": "3*x^2", "discount": 0.05, "horizon": 4}
    states = {"x": {"initial": 2, "next": "z*x + u"}}
    p = 3.0
    for t in (3, 2, 1, 0):
        p = 1 + t + BETA * p * 1.01 - (BETA * p) ** 2 / (1 + BETA * p)
    found = solve_on_grid(problem(objective, states, {"u": {}}, shocks={"z": SHOCKS["normal"]}))
    assert found.value == pytest.approx(4 * p, rel=1e-5)


def test_a_period_in_discrete_time():
    states = {"x": {"initial": 0.3, "next": "z*if(mod(t, 2) < 1, 2, 1)*(x - h)^0.6"}}
    seasonal = log_fishery(states=states, objective={"maximize": "log(h)", "period": 2, **FOREVER})
    gain = math.log(2) / (1 - 0.6 * BETA) * BETA / (1 - BETA**2)
    assert solve_on_grid(seasonal).value == pytest.approx(log_value(MEAN_LOGS["lognormal"]) + gain, rel=1e-5)


def test_noise_in_two_states():
    states = {"x": {"initial": 1, "rate": "v"}, "v": {"initial": 0, "rate": "u - 0.5*x", "noise": 0.5}}
    found = solve_on_grid(problem({"minimize": "x^2 + v^2 + u^2", **FOREVER}, states, {"u": {}}), aim=1e-4)
    p = solve_continuous_are(np.array([[-0.025, 1], [-0.5, -0.025]]), [[0], [1]], np.eye(2), [[1]])
    assert found.value == pytest.approx(p[0, 0] + 0.25 * p[1, 1] / 0.05, rel=1e-4)


def test_noise_until_a_horizon_with_a_jump_in_time():
    states = {"x": {"initial": 1, "rate": "u", "noise": "if(t < 0.7, 0.5, 0)"}}
    found = solve_on_grid(problem({"minimize": "x^2 + u^2", "horizon": 2}, states, {"u": {}}))
    assert found.value == pytest.approx(math.tanh(2) + 0.25 * math.log(math.cosh(2) / math.cosh(1.3)), rel=5e-5)


def test_long_steps_on_a_singular_arc_are_stable():
    """Without noise, and on a fine grid, the effort at the arc's nodes swings between its limits."""
    states = {"x": {"initial": 0.9, "rate": "0.5*x*(1 - x) - E*x"}}
    calm = problem({"maximize": "E*x - 0.2*E", "discount": 0.05, "horizon": 10}, states, {"E": {"min": 0, "max": 1}})
    with np.errstate(all="ignore"):
        finest = solve_bellman(Model(calm), replace(placement.place(Model(calm), None).policy.grid, level=3))
    assert finest.value == pytest.approx(solve_direct(calm).objective, rel=2e-4)


def test_a_corner_in_the_shock_is_integrated_exactly():
    """With z uniform from 0.5 to 1.5, E min(q, z) − 0.3q is greatest at q = 1.2, where it is 0.595."""
    objective, states = {"maximize": "min(h, z) - 0.3*h", "horizon": 1}, {"x": {"initial": 2, "next": "x"}}
    found = solve_on_grid(log_fishery("uniform", objective=objective, states=states))
    assert (found.value, found.controls[0, 0]) == (pytest.approx(0.595, rel=1e-7), pytest.approx(1.2, rel=1e-3))


def test_a_corner_that_is_curved_in_a_normal_shock():
    """E max(exp(z) − k, 0) is Black and Scholes's formula."""
    objective, states = {"maximize": "max(exp(z) - x, 0)", "horizon": 1}, {"x": {"initial": 2.5, "next": "x"}}
    score = (1 - math.log(2.5)) / 0.1
    found = solve_on_grid(log_fishery("normal", objective=objective, states=states, controls={}))
    assert found.value == pytest.approx(math.exp(1.005) * ndtr(score + 0.1) - 2.5 * ndtr(score), rel=1e-7)


def test_a_regime_that_takes_two_values():
    """Between or beyond 0 and 1 the recruitment would be negative. Each warm year adds log 2 to the stock's log."""
    states = {
        "x": {"initial": 0.3, "next": "z*(1 + warm - 9*(warm*(1 - warm))^2*4)*(x - h)^0.6"},
        "warm": {"initial": 1, "next": "warm + flip*(1 - 2*warm)"},
    }
    flip = {"distribution": "discrete", "values": [0, 1], "probabilities": [0.8, 0.2]}
    found = solve_on_grid(log_fishery(states=states, shocks={"z": SHOCKS["lognormal"], "flip": flip}))
    gain = math.log(2) * BETA / (1 - 0.6 * BETA) * (1 / (1 - BETA) + 1 / (1 - 0.6 * BETA)) / 2
    assert found.value == pytest.approx(log_value(MEAN_LOGS["lognormal"]) + gain, rel=5e-5)


def test_a_stock_with_no_min_that_dwindles_is_kept_above_zero():
    states = {"x": {"initial": 50, "rate": "-h", "noise": "0.3*x"}}
    found = solve_on_grid(problem({"maximize": "sqrt(h)", **FOREVER}, states, {"h": {"min": 0}}), aim=1e-4)
    assert found.value == pytest.approx(math.sqrt(50 / (0.1 + 0.09 / 4)), rel=1e-4)


def test_an_equality_fixes_one_control():
    controls = {"a": {"min": 0}, "b": {"min": 0}}
    tied = log_fishery(controls=controls, definitions={"h": "a + b"}, constraints={"split": "a == 3*b"})
    found = solve_on_grid(tied)
    assert found.value == pytest.approx(log_value(MEAN_LOGS["lognormal"]), rel=1e-5)
    assert found.controls[:, 0] == pytest.approx(np.array([0.75, 0.25]) * 0.3 * (1 - 0.6 * BETA), rel=2e-3)


def test_a_floor_is_kept_after_the_worst_shock():
    """Escapement s is the least for which 0.5·4s/(1 + 0.01s) reaches the floor, since 43 would be best without it."""
    states = {"x": {"initial": 200, "next": "z*4*(x - h)/(1 + 0.01*(x - h))", "min": 100}}
    found = solve_on_grid(log_fishery("uniform", states=states, objective={"maximize": "h", **FOREVER}))
    assert found.value == pytest.approx(100 + 20 * 100, rel=1e-6)


@pytest.mark.parametrize("count", [2, 3])
def test_several_controls_follow_a_slanting_constraint(count):
    weights, cap = np.arange(1.0, count + 1), np.array([0.5, 1.0, 100.0])

    def score(rows, u):
        spent = sum(weight * values for weight, values in zip(weights, u, strict=True))
        return -sum((values - 1) ** 2 for values in u), cap[rows] - spent

    ranges = [Range(np.full(3, -2.0), np.full(3, 3.0), 5.0)] * count
    with np.errstate(all="ignore"):
        choice = best_controls(score, ranges, None, np.full(3, 1e-12), Care(9))
    excess = np.maximum(weights.sum() - cap, 0)
    assert choice.controls == pytest.approx(1 - np.outer(weights, excess) / (weights @ weights), abs=2e-3)


def test_many_shocks_share_points_that_keep_their_moments():
    many = {name: shocks.Distribution("normal", 1, 2) for name in "abcde"}
    rule = shocks.quadrature(many, many, 1)
    assert rule.mean(sum(rule.values.values()) ** 2).item() == pytest.approx(25 + 20)


def test_randomness_off_keeps_the_expected_next_state():
    assert usual_shocks(Model(load_problem("random-escapement"))) == {"e": 0}
    assert usual_shocks(Model(log_fishery())) == {"z": pytest.approx(1.1)}


# The whole solve


def test_noise_against_pindyck_s_closed_form():
    states = {"x": {"initial": 0.5, "rate": "0.5*x*(1 - x) - h", "noise": "0.3*x"}}
    result = cross_check(problem({"maximize": "-1/h - 5*h/x^2", **FOREVER}, states, {"h": {"min": 0}}))
    assert (result.status, result.optimality) == ("verified", "global"), result.messages
    assert result.objective == pytest.approx(-276.133056, rel=1e-5)
    assert result.initial_controls["h"] == pytest.approx(0.18894483 * 0.5, rel=1e-4)
    assert "0.189 × x" in summary_text(result)


def test_the_report_of_constant_escapement(fishopt, tmp_path):
    run = fishopt("solve", "random-escapement", "--level", 40, "--seed", 3, "--out", "out", "--json")
    record, outlook = run.json, run.json["uncertainty"]
    assert (run.code, record["policy"]) == (0, {"h": "leave 44.4 t in the sea and take the rest"})
    assert record["initial_controls"]["h"] == pytest.approx(55.595, abs=0.02)
    assert record["shadow_prices"]["states.x.initial"] == pytest.approx(1 - 10 / 100, rel=1e-3)
    assert record["sensitivities"]["x0"] == pytest.approx(1 - 10 / 100, rel=1e-3)
    assert outlook["ignoring"]["objective"] == pytest.approx(324.3270989, rel=1e-5)
    assert outlook["ignoring"]["cost"] == pytest.approx(0.068, rel=0.1)
    # From an escapement of 44.405, the next stock is lognormal about 61.5·exp(−0.045).
    chance = (1 + math.erf((math.log(40 / 61.5) + 0.045) / 0.3 / math.sqrt(2))) / 2
    assert outlook["risk"]["by_time"][1] == pytest.approx(chance, abs=0.05)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3 and "leave 43.7 t in the sea" in page
    assert (tmp_path / "out/fans.csv").read_text().startswith("t,x_5%,x_25%")


def test_ignoring_the_shocks_costs_nothing_where_the_rule_is_the_same():
    result = cross_check(log_fishery(objective={"maximize": "log(h)", "horizon": 3}), method="direct")
    assert result.initial_controls["h"] == pytest.approx(0.3 / (1 + 0.6 + 0.36), rel=1e-3)
    assert result.uncertainty.ignoring.cost == pytest.approx(0, abs=1e-4)


def test_a_decision_beside_a_feedback_rule():
    """Multiplying every recruitment by k adds a constant times log k to the value."""
    worth = BETA / (1 - BETA) / (1 - 0.6 * BETA)
    states = {"x": {"initial": 0.3, "next": "k*z*(x - h)^0.6"}}
    objective = {"maximize": "log(h)", "upfront": "-30*k", **FOREVER}
    path = solve_direct(log_fishery(states=states, objective=objective, decisions={"k": {"min": 0.5, "max": 4}}))
    assert path.decisions["k"] == pytest.approx(worth / 30, rel=2e-3)
    assert path.objective == pytest.approx(
        log_value(MEAN_LOGS["lognormal"]) + worth * (math.log(worth / 30) - 1), rel=1e-5
    )


def share_rule(shock="uniform", **changes):
    tables = {"controls": {}, "definitions": {"h": "f*x"}, "decisions": {"f": {"min": 0, "max": 1}}}
    return log_fishery(shock, **tables | changes)


def test_the_best_share_over_sampled_futures_and_its_seed():
    result, again, other = (cross_check(share_rule(), seed=seed) for seed in (1, 1, 2))
    assert result.status == "verified", result.messages
    assert result.decisions["f"] == pytest.approx(1 - 0.6 * BETA, abs=1e-3)
    error = result.solution.standard_error
    assert 0 < error < 0.02 and result.objective == pytest.approx(log_value(MEAN_LOGS["uniform"]), abs=4 * error)
    assert result_record(result) == result_record(again) and result.objective != other.objective


def test_sampled_futures_take_any_number_of_states_and_a_constraint():
    states = {f"x{k}": {"initial": 1, "next": f"0.5*x{k} + z*f"} for k in range(4)}
    objective = {"maximize": "x0 + x1 + x2 + x3", "horizon": 3}
    result = cross_check(
        share_rule(states=states, objective=objective, definitions={}, constraints={"cap": "f^2 <= 0.25"})
    )
    assert result.decisions["f"] == pytest.approx(0.5, abs=1e-5)
    assert result.objective == pytest.approx(4 * (1.75 + 2.5 * 0.5), rel=1e-5)


# Each check can fail


def test_a_grid_that_may_not_be_refined_is_unverified(monkeypatch):
    """Even if it was laid out for stakes beside which its error would look small."""
    monkeypatch.setattr(placement, "stakes_in", lambda policy, futures: 1e9)
    monkeypatch.setattr(axes, "COARSEST_CELLS", (4, 4))
    monkeypatch.setattr(refinement, "MOST_NODES", (20, 20))
    assert "finer grid" in failed(cross_check(log_fishery(), method="direct"))


def test_edges_that_shape_the_answer_are_caught(monkeypatch):
    monkeypatch.setattr(axes, "STOCK_TAILS", (-0.5, -0.5))
    monkeypatch.setattr(refinement, "MOST_WIDENINGS", 1)
    assert "wider grid" in failed(cross_check(log_fishery(), method="direct"))


def test_the_simulation_catches_a_wrong_quadrature(monkeypatch):
    right = shocks.Distribution.quadrature
    monkeypatch.setattr(shocks.Distribution, "quadrature", lambda self, n: right(replace(self, a=self.a + 1e-3), n))
    result = cross_check(log_fishery())
    assert (result.status, result.optimality, failed(result)) == ("unverified", "local", ["simulation"])


def test_the_direct_method_catches_a_rule_that_is_not_the_best(monkeypatch):
    """The grid values its own rule rightly, so the other checks pass."""
    right = discrete.DiscreteStage.slacks
    monkeypatch.setattr(
        discrete.DiscreteStage, "slacks", lambda self, rows, scope: [*right(self, rows, scope), 0.4 - scope("h/x")]
    )
    assert failed(cross_check(log_fishery())) == ["randomness off"]


def test_fresh_futures_catch_decisions_that_suit_only_their_own(monkeypatch):
    right = tuning.Sampler.run

    def lucky(self, trials, count, seed, start=None):
        values, slacks = right(self, trials, count, seed, start)
        return values + 40 * trials[0, :, None] * (seed[-1] == 1 and len(seed) == 2), slacks

    monkeypatch.setattr(tuning.Sampler, "run", lucky)
    assert failed(cross_check(share_rule(), method="direct")) == ["fresh futures", "decisions"]


# The time limit


@pytest.mark.parametrize(
    ("make", "stage"),
    [(log_fishery, "simulating the rule"), (log_fishery, "the rule without randomness"), (share_rule, "fresh futures")],
)
def test_the_best_rule_so_far_is_returned_when_time_runs_out(make, stage):
    def stop(name):
        if name == stage:
            raise clock.OutOfTime

    timed, options = make("uniform"), Options(time_limit=1e6)
    with clock.watching(on_stage=stop):
        result = solve_in_time(timed, options)
    assert (result.status, result.timed_out, result.optimality) == ("unverified", True, "local")
    share = result.decisions["f"] if timed.decisions else result.initial_controls["h"] / 0.3
    assert share == pytest.approx(1 - 0.6 * BETA, rel=0.02)
    assert result.objective == pytest.approx(log_value(MEAN_LOGS["uniform"]), rel=0.02)
    assert "time limit" in summary_text(result)


# What cannot be done


def test_a_floor_that_some_shock_breaks_is_infeasible():
    result = cross_check(log_fishery(states={"x": {"initial": 0.5, "next": "z*(x - h)^0.6", "min": 0.4}}))
    assert result.status == "infeasible" and "--level" in result.messages[0]


def test_a_start_at_which_the_payoff_has_no_value_is_infeasible():
    assert cross_check(load_problem("random-escapement", None, {"x0": 0})).status == "infeasible"


def test_a_stock_that_outgrows_the_discount_rate_is_said_to_be_unbounded():
    states, objective = {"x": {"initial": 1, "next": "2*z*(x - h)"}}, {"maximize": "h", **FOREVER}
    result = solve_in_time(log_fishery("discrete", states=states, objective=objective), Options("direct"))
    assert result.status != "solved" and "may be unbounded" in " ".join(result.messages)


def test_there_is_no_mesh_to_choose():
    with pytest.raises(InputError, match="elements"):
        cross_check(log_fishery(), elements=5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"controls": {"h": {"min": 0, "max": "x", "step": 2}}, "objective": {"maximize": "h", "horizon": 4}},
            "h.step",
        ),
        ({"constraints": {"safe": "z*(x - h) >= 0.01"}}, "constraints.safe"),
        ({"objective": {"maximize": "log(h) + exp(-t)", **FOREVER}}, "period"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        cross_check(log_fishery(**changes))
