"""The direct method: units, meshes, sensitivities, warm starts, and problems with no solution."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fisheries import SARDINELLA, fishery, kinds, small, verified
from fishopt.data import load_problem
from fishopt.models import Control, FreeHorizon, InputError, State
from fishopt.solve import DirectSolver, InfeasibleError, Options, cross_check, solve_direct
from fishopt.solve.direct.solver import optima
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

QUOTA = 139082443.9048


@settings(max_examples=8, deadline=None)
@given(*[st.integers(-6, 6)] * 3, st.sampled_from([1, 12, 365]), st.sampled_from([0, 2.47e-4]))
def test_units_do_not_matter(mass, effort, money, per_year, c2):
    mass, effort, money, base = 10.0**mass, 10.0**effort / per_year, 10.0**money, SARDINELLA
    converted = fishery(
        horizon=3 * per_year,
        quota={"final": 1e6 * mass},
        r=base["r"] / per_year,
        delta=base["delta"] / per_year,
        K=base["K"] * mass,
        x0=base["x0"] * mass,
        q=base["q"] / effort / per_year,
        Emax=base["Emax"] * effort,
        p=base["p"] * money / mass,
        c=base["c"] * money / effort / per_year,
        c2=c2 * money / effort**2 / per_year,
    )
    result, plain = cross_check(converted), solve_direct(fishery(horizon=3, quota={"final": 1e6}, c2=c2))
    assert result.status == "verified", result.messages
    assert result.objective / money == pytest.approx(plain.objective, rel=1e-8)
    assert result.direct.costates["z"][0] * mass / money == pytest.approx(plain.costates["z"][0], rel=1e-5)
    assert [arc.end / per_year for arc in result.arcs["E"]] == pytest.approx([a.end for a in plain.arcs["E"]], abs=1e-5)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_radau_converges_at_order_2k_minus_1_and_the_estimate_covers_the_error(degree):
    coarse, fine = (solve_direct(load_problem("sardinella-quota"), elements=n, degree=degree) for n in (4, 8))
    errors = [abs(path.objective / QUOTA - 1) for path in (coarse, fine)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2 * degree - 1, abs=0.35)
    assert errors[1] < fine.error and fine.statistics["elements"] == 8


@pytest.mark.parametrize(("tolerance", "degree"), [(1e-4, 2), (1e-8, 3), (1e-8, 20), (1e-11, None)])
def test_the_tolerance_is_met(tolerance, degree):
    problem = small({"x": State(1, "u")}, {"u": Control()}, 8, minimize="x^2 + u^2")
    path = solve_direct(problem, tolerance=tolerance, degree=degree)
    assert abs(path.objective / math.tanh(8) - 1) < tolerance and path.error <= tolerance


@pytest.mark.parametrize("option", [{"elements": 20_001}, {"degree": 0}, {"tolerance": math.nan}, {"starts": 0}])
def test_options_out_of_range(option):
    with pytest.raises(InputError, match=next(iter(option))):
        solve_direct(fishery(), **option)


@pytest.mark.parametrize(
    "problem",
    [
        load_problem("sardinella-quota"),
        load_problem("sardinella-effort", "large-fleet"),
        load_problem("sardinella-effort", "rebuilding", {"T": math.inf}),
        fishery(horizon=3, c2=1e-4, stock={"min": "floor"}, constraints={"cap": "h <= H"}, floor=6e5, H=6e5),
        fishery(horizon=FreeHorizon(1, "T"), T=3, Emax="r/q/2 + 1e5"),
        fishery(horizon="T", effort={"step": "period"}, constraints={"cap": "h <= H"}, T=4.5, period=1, H=5e5),
    ],
    ids=["quota", "singular", "for ever", "constrained", "free time, derived bound", "stepped"],
)
def test_sensitivities_equal_finite_differences(problem):
    solver = DirectSolver(tolerance=1e-10)
    path = solver.solve(problem)
    assert path.sensitivities["x0"] == pytest.approx(path.costates["x"][0], rel=1e-6)
    for name, value in problem.values.items():
        if 0 < value < math.inf:
            up, down = (solver.solve(problem.with_parameters({name: value * f})).objective for f in (1.0001, 0.9999))
            assert path.sensitivities[name] * value == pytest.approx((up - down) / 2e-4, abs=2e-5 * path.objective), (
                name
            )


def test_a_warm_solver_reuses_its_model_and_survives_any_change():
    problem, solver = load_problem("sardinella-quota"), DirectSolver()
    first = solver.solve(problem)
    again = solver.solve(problem.with_parameters({"B": 350_000}))
    assert again.statistics["iterations"] < first.statistics["iterations"]
    assert again.statistics["work"] < first.statistics["work"] / 4
    for change in ({"B": 6e5}, {"B": 9e5}, {"c2": 0}, {"c2": 0, "Emax": 5e5}, {"T": 3}, {}):
        warm, cold = (
            cross_check(problem.with_parameters(change), solver=solver),
            cross_check(problem.with_parameters(change)),
        )
        assert warm.status == cold.status != "unverified"
        assert warm.objective == pytest.approx(cold.objective, rel=1e-8, nan_ok=True)
        assert not warm.arcs or kinds(warm) == kinds(cold)


def test_a_quota_that_cannot_be_caught():
    with pytest.raises(InfeasibleError, match="states.z.final .* 539,858 t") as caught:
        solve_direct(load_problem("sardinella-quota", overrides={"x0": 500_000, "B": 600_000}))
    nearest = caught.value.shortfall.nearest
    assert (
        cross_check(load_problem("sardinella-quota", overrides={"x0": 500_000, "B": nearest * 0.999})).status
        == "verified"
    )


@pytest.mark.parametrize(
    ("problem", "condition", "nearest"),
    [
        (fishery(horizon=1, x0=2e5, stock={"final_min": 9e5}), "states.x.final_min", 1e6 / (1 + 4 * math.exp(-1.42))),
        (fishery(x0=2e5, stock={"min": 3e5}), "states.x.min", 2e5),
        (
            fishery(horizon=1, x0=3e5, constraints={"jobs": "h >= 5e5"}, Emax=4e5),
            "constraints.jobs",
            1.8e-6 * 4e5 * 3e5,
        ),
        (
            small({"x": State(1, "-u*x", min=0.6)}, {"u": Control(1, 2)}, 1, maximize="u*x"),
            "states.x.min",
            math.exp(-1),
        ),
    ],
)
def test_the_condition_at_fault_and_its_nearest_value(problem, condition, nearest):
    result = cross_check(problem)
    assert (result.status, result.shortfall.condition) == ("infeasible", condition)
    assert result.shortfall.nearest == pytest.approx(nearest, rel=5e-3) and condition in result.messages[0]


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (fishery(horizon=math.inf, delta=0), "no finite value"),
        (
            small({"x": State(1, "0.2*x + u")}, {"u": Control(0, 1)}, math.inf, maximize="x - u^2", discount=0.1),
            "steady state",
        ),
        (small({"x": State(-1, "u")}, {"u": Control(0, 0.1)}, 1, maximize="log(x)"), "no value"),
        (replace(fishery(horizon=1, c2=-1e-4), controls={"E": Control(0)}), "a `min` and a `max`"),
    ],
)
def test_a_failure_says_why(problem, cause):
    result = cross_check(problem)
    assert result.status in ("failed", "unverified") and cause in " ".join(result.messages)


def test_a_colony_that_grows_through_ten_powers_of_ten():
    """It grows until τ = 10·ln 1.25 before the end, and then rears 0.6 queens for each worker (Macevicz and Oster)."""
    states = {"w": State(10, "0.5*u*w - 0.1*w"), "q": State(0, "0.3*(1 - u)*w")}
    result = verified(small(states, {"u": Control(0, 1)}, 60, maximize=0, terminal="log(1 + q)"))
    assert result.objective == pytest.approx(np.log1p(6 * np.exp(0.4 * (60 - 10 * np.log(1.25)))), rel=1e-8)


def test_a_cohort_that_is_worth_most_when_few_are_left_does_not_inflate_the_objectives_size():
    """One in 3,000 survives the first years. With no cost, it is fished from some age on; quadrature gives the best."""
    states = {"N": State(1e9, "-(0.2 + 16*exp(-2*t) + F)*N")}
    problem = small(states, {"F": Control(0, 2)}, 9, maximize="F*N*t^12*exp(-1.5*t)", discount=0.05)

    def loss(opening):
        def flow(t):
            return 2e9 * np.exp(-1.75 * t - 8 * (1 - np.exp(-2 * t)) - 2 * (t - opening)) * t**12

        return -quad(flow, opening, 9)[0]

    path = optima(problem, Options())[0].path
    assert path.objective == pytest.approx(-minimize_scalar(loss, bounds=(4, 8)).fun, rel=1e-7)
    assert path.sizes.objective == path.objective
