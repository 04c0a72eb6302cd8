"""Finding the order of arcs, with no hint, and what both methods make of each kind."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fisheries import SARDINELLA, fishery, kinds, small, verified
from fishopt.data import load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.models.theory.arcs import FREE, MAX, MIN, Mode, Phase
from fishopt.solve import cross_check
from fishopt.solve.direct import polynomial_path

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import campaign  # noqa: E402

r, K, q, p, c, delta = (SARDINELLA[name] for name in ("r", "K", "q", "p", "c", "delta"))
_b = c / (p * q * K)
GOLDEN = K / 4 * (_b + 1 - delta / r + math.sqrt((_b + 1 - delta / r) ** 2 + 8 * _b * delta / r))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.long
def test_a_slice_of_the_campaign(seed):
    drawn = campaign.draw(seed)
    assert campaign.judge(drawn, cross_check(drawn.problem())) in campaign.GOOD


def test_the_campaign_s_judge_can_object():
    drawn = next(f for f in map(campaign.draw, range(50)) if not f.c2 and f.quota is None)
    assert campaign.judge(replace(drawn, c=drawn.c * 0.999), verified(drawn.problem())) == "WRONG"


def test_the_singular_arc_is_the_golden_rule_and_does_not_chatter():
    result = verified(fishery())
    singular = result.arcs["E"][1]
    for path in (result.direct, result.indirect):
        on = (path.t > singular.start + 1e-5) & (path.t < singular.end - 1e-5)
        assert path.states["x"][on] == pytest.approx(GOLDEN, rel=1e-6)
        assert path.controls["E"][on] == pytest.approx(r / q * (1 - GOLDEN / K), rel=1e-5)
        assert path.costates["x"][on] == pytest.approx(p - c / (q * GOLDEN), rel=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [
        [(FREE, 20)],
        [(MAX, 0.5), (FREE, 20)],
        [(MIN, 0.2), (MAX, 0.8), (FREE, 19), (MAX, 20)],
        [(MAX, 0.5), (FREE, 9), (MIN, 9.3), (FREE, 19), (MAX, 20)],
        [(MAX, 20)],
    ],
)
def test_a_wrong_first_order_is_repaired(monkeypatch, wrong):
    starts, read = [0, *(end for _, end in wrong)], polynomial_path.read_phases
    readings = [[Phase(Mode((status,)), start, end) for (status, end), start in zip(wrong, starts, strict=False)]]
    monkeypatch.setattr(polynomial_path, "read_phases", lambda *given: readings.pop() if readings else read(*given))
    result = verified(load_problem("sardinella-effort", "large-fleet"))
    assert not readings and [arc.end for arc in result.arcs["E"]] == pytest.approx([0.5383884, 18.951042, 20], abs=1e-5)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (fishery(x0=GOLDEN), "singular max"),
        (fishery(c=2000), "min"),
        (fishery(stock={"min": 6e5}), "max constrained"),
        (fishery(stock={"min": 6e5}, x0=6e5), "constrained"),
        (fishery(stock={"min": 6.5e5}, c2=1e-4, horizon=math.inf), "max interior constrained"),
        (fishery(stock={"final": 7e5}), "max singular min"),
        (fishery(stock={"final_min": 1e5}), "max singular max"),
        (fishery(horizon=5, quota={"final_max": 1e6}), "max singular min"),
        (fishery(constraints={"cap": "h <= 5e5"}), "constrained singular constrained max"),
        (fishery(constraints={"jobs": "h >= 1e5"}, x0=3e5), "constrained singular max"),
        (fishery(horizon=2, price="p*(1 + 0.3*sin(2*pi*t))", x0=5e5), "min max min max min max"),
        (fishery(horizon=math.inf, c=0, delta=2, Emax=2e6), "max"),
    ],
)
def test_orders_of_arcs(problem, expected):
    assert kinds(verified(problem)) == expected.split()


@pytest.mark.parametrize("x0", [554654, 554700])
@pytest.mark.parametrize("final", [None, 554654])
def test_starting_or_ending_at_a_rounded_golden_rule(x0, final):
    result = verified(fishery(x0=x0, stock={"final": final}))
    assert kinds(result.indirect)[:2] == ["min" if x0 < GOLDEN else "max", "singular"]


def test_a_floor_s_multiplier_and_the_costate_s_jump_at_the_end():
    """On the floor ∂H/∂E = 0 gives λ, and dλ/dt = 0 gives μ. λ stays above its end value 0, and jumps to it at T."""
    floor, result = 6e5, verified(fishery(stock={"min": 6e5}))
    costate, effort = p - c / (q * floor), r / q * (1 - floor / K)
    multiplier = delta * costate - (p - costate) * q * effort - costate * r * (1 - 2 * floor / K)
    for path in (result.direct, result.indirect):
        assert path.costates["x"][-1] == pytest.approx(costate, rel=1e-6)
        assert path.multipliers["states.x.min"][path.t > 1] == pytest.approx(multiplier, rel=1e-4)
        assert not path.multipliers["states.x.min"][path.t < 0.1].any()


def test_two_controls_switch_as_each_would_alone():
    def stocks(*names):
        starts = {"x": 0.9, "y": 0.2}
        return small(
            {n: State(starts[n], f"{n}*(1 - {n}) - u{n}*{n}") for n in names},
            {f"u{n}": Control(0, 1 if n == "x" else 0.8) for n in names},
            8,
            maximize=" + ".join(f"({n} - 0.15)*u{n}" for n in names),
            discount=0.05,
        )

    both, alone = verified(stocks("x", "y")), {name: verified(stocks(name)) for name in "xy"}
    assert both.objective == pytest.approx(sum(result.objective for result in alone.values()), rel=1e-8)
    for name, result in alone.items():
        assert [a.end for a in both.arcs[f"u{name}"]] == pytest.approx(
            [a.end for a in result.arcs[f"u{name}"]], abs=1e-5
        )


def test_a_horizon_far_beyond_the_discounting_keeps_its_last_switch():
    result = verified(load_problem("sardinella-effort", "large-fleet", {"T": 500}))
    assert [arc.end for arc in result.arcs["E"]] == pytest.approx([0.5383884, 498.951042, 500], abs=1e-5)
    assert result.objective == pytest.approx(1046476302.26, rel=1e-8)


@pytest.mark.parametrize(("x0", "survives"), [(0.302, False), (0.305, True)])
def test_both_sides_of_a_skiba_point(x0, survives):
    problem = Problem(
        states={"x": State(x0, "x*(x - 0.3)*(1 - x) - E*x")},
        controls={"E": Control(0, 1)},
        objective=Objective(math.inf, maximize="E*x - E^2/2", discount=0.1),
    )
    result = cross_check(problem, starts=6, search=False)
    assert result.status == "verified", result.messages
    assert [path.steady_state["x"] > 0.3 for path in (result.direct, *result.rivals)] == [survives, not survives]
    assert result.objective > result.rivals[0].objective and "2 local optima" in result.messages[0]
    assert verified(problem).objective == pytest.approx(result.objective), "depensation gets several starts unasked"


def periods(path):
    return path.at(np.arange(0.5, path.horizon))["E"]


def test_one_step_is_the_best_constant_and_finer_steps_do_better():
    problem = small({"x": State(1, "E")}, {"E": Control(step=1)}, 1, minimize="x^2 + E^2")
    result = verified(problem)
    assert result.objective == pytest.approx(13 / 16, rel=1e-9) and result.indirect.controls["E"] == pytest.approx(
        -3 / 8
    )
    values = [verified(fishery(horizon=4, effort={"step": step})).objective for step in (2, 1, "1/12", None)]
    assert values == sorted(set(values))


def test_each_free_period_s_integral_of_the_switching_function_is_zero():
    path = verified(fishery(horizon=4, effort={"step": 1})).direct
    for year in range(4):
        on = (path.t > (year or -1)) & (path.t <= year + 1)
        weighted = np.exp(-delta * path.t[on]) * path.switching["E"][on]
        assert np.ptp(path.controls["E"][on]) == 0
        if periods(path)[year] < 7.9e5:
            assert abs(np.trapezoid(weighted, path.t[on])) < 1e-2 * np.trapezoid(np.abs(weighted), path.t[on])


def test_steps_with_a_floor_a_cap_and_a_limit_on_change():
    assert verified(fishery(effort={"step": 1}, stock={"min": 6e5})).direct.states["x"].min() == pytest.approx(6e5)
    capped = verified(fishery(horizon=40, x0=3e5, effort={"step": 1}, constraints={"cap": "h <= 3e5"}))
    assert (q * capped.direct.controls["E"] * capped.direct.states["x"]).max() == pytest.approx(3e5, rel=1e-6)
    efforts = periods(verified(fishery(effort={"step": 1, "max_change": 0.15, "previous": 2e5})).direct)
    assert efforts[:3] == pytest.approx(2e5 * 1.15 ** np.arange(1, 4)) and (efforts[1:] / efforts[:-1]).max() < 1.150001
