"""Cases that are solved together get the answers, and face the tests, that each would alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Decision, FreeHorizon, Objective, Problem, State
from fishopt.solve import DirectSolver, clock
from fishopt.solve.checks.many_plans import plans_from
from fishopt.solve.checks.replay_many import pass_replay
from fishopt.solve.direct.stacked.solver import solve_stacked
from fishopt.solve.sweep import InProcess, solving, stacking, sweep

QUOTA = load_problem("sardinella-quota")
STOCK = Problem(
    parameters={"r": 1.2, "x0": 0.8, "c": 0.4, "most": 0.7, "least": 0.68, "delta": 0.1, "T": 2.0, "p": "3*c"},
    states={"x": State(initial="x0", rate="r*x*(1 - x) - u*x")},
    controls={"u": Control(min=0, max="most")},
    objective=Objective(maximize="p*u*x - c*u^2", discount="delta", horizon="T"),
)
"""Its effort rises to the bound before the end, at a corner."""
KINDS = {
    "one interior arc": (QUOTA, ("x0", "B", "delta")),
    "a corner, and a parameter that follows another": (STOCK, ("c", "most", "T")),
    "switches and a singular arc": (load_problem("sardinella-effort", "large-fleet"), ("c", "x0")),
    "a state constraint": (replace(STOCK, states={"x": replace(STOCK.states["x"], min="least")}), ("least", "r")),
    "a free final time": (
        replace(STOCK, objective=Objective(FreeHorizon(0.1, 9), maximize="p*u*x - c*u^2 - 0.3", discount="delta")),
        ("x0", "delta"),
    ),
    "periods": (replace(STOCK, controls={"u": Control(0, "most", step=0.5, max_change="delta")}), ("r", "delta")),
    "breaks": (replace(STOCK, controls={"u": Control(0, "if(0.5 < t < 1, 0, 0.9)")}), ("r", "x0")),
    "a stock that grows through many powers of ten": (
        Problem(
            parameters={"r": 2.0, "x0": 1e-5, "c": 0.5},
            states={"x": State(initial="x0", rate="(r*(1 - x) + u)*x")},
            controls={"u": Control()},
            objective=Objective(maximize="x - c*u^2", horizon=7),
        ),
        ("r", "x0"),
    ),
    "a stock that is dear only while it is small": (
        Problem(
            parameters={"r": 2.0, "x0": 1e-6},
            states={"x": State(initial="x0", rate="(r + u)*x")},
            controls={"u": Control()},
            objective=Objective(minimize="1e-6/x + u^2", horizon=7),
        ),
        ("r", "x0"),
    ),
    "a decision": (
        replace(
            STOCK,
            decisions={"k": Decision(0, 2)},
            controls={"u": Control(0, "k")},
            objective=replace(STOCK.objective, upfront="-0.05*k"),
        ),
        ("r", "c"),
    ),
}


def swept(problem, vary=None, cases=None, **options):
    return sweep(problem, vary, cases, **{"method": "direct", "executor": InProcess()} | options)


def was_stacked(outcome):
    return outcome.optimality_evidence == stacking.EVIDENCE


def around(problem, names, count=4):
    factors = 1 + np.random.default_rng(1).uniform(-0.005, 0.005, (count, len(names)))
    return [{name: problem.values[name] * f for name, f in zip(names, row, strict=True)} for row in factors]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stacked_case_has_the_outcome_and_the_error_estimate_of_its_own_solve(kind):
    problem, names = KINDS[kind]
    cases, solver = around(problem, names), DirectSolver()
    (seed,) = solver.optima(problem)
    stacked = solve_stacked(problem, seed.solved, cases)
    settled = stacking.Stacker(problem, {0}).settle(seed, cases[0], dict(enumerate(cases)))
    assert list(settled) == list(stacked.indices) == [0, 1, 2, 3]

    (own,) = solver.optima(problem.with_parameters(cases[0]))
    path, outcome = own.trajectory, settled[0]
    assert own.solved.mesh_nlp is seed.solved.mesh_nlp
    for size in ("objective", "hamiltonian", "costates"):
        assert getattr(stacked.paths.sizes, size)[..., 0] == pytest.approx(getattr(own.path.sizes, size), rel=0.05)
    assert stacked.paths.error[0] == pytest.approx(own.error, rel=0.05, abs=2e-12)
    assert stacked.paths.roughness[:, 0] == pytest.approx(own.path.roughness, rel=0.05, abs=1e-8)
    assert outcome.objective == pytest.approx(path.objective, rel=1e-9)
    assert outcome.horizon == pytest.approx(path.horizon, rel=1e-6)
    assert outcome.sensitivities == pytest.approx({name: path.sensitivities[name] for name in names}, 1e-5, 1e-9)
    assert outcome.final == pytest.approx({name: values[-1] for name, values in path.states.items()}, rel=1e-6)
    assert outcome.decisions == pytest.approx(path.decisions, rel=1e-6)
    for name, arcs in path.arcs.items():
        assert outcome.arcs[name] == [arc.kind for arc in arcs]
        assert outcome.switches[name] == pytest.approx([arc.start for arc in arcs[1:]], abs=1e-5)
        assert outcome.initial_controls[name] == pytest.approx(path.controls[name][0], rel=1e-6)
    for name, values in path.states.items():
        assert outcome.path[name] == pytest.approx(np.interp(outcome.path["t"], path.t, values), abs=1e-3 * max(values))


def test_stacks_meet_the_closed_form_on_both_sides_of_a_change_of_regime():
    # u = 1 until T − 1/a, if that is above zero.
    problem = Problem(
        parameters={"a": 2.0, "T": 2.0},
        states={"x": State(initial=0, rate="u")},
        controls={"u": Control(min=0, max=1)},
        objective=Objective(maximize="a*x - u", horizon="T"),
    )
    result = swept(problem, {"a": "0.21:0.91:8", "T": "1.5:3.1:5"})
    assert sum(map(was_stacked, result.outcomes)) > 25
    for row in result.to_frame().itertuples():
        stop = max(row.T - 1 / row.a, 0)
        assert (row.status, row.arcs_u) == ("solved", "max > min" if stop else "min")
        expected = (row.a * stop**2 / 2, stop, row.a * stop)
        assert (row.objective, row.final_x, row.sensitivity_T) == pytest.approx(expected, abs=1e-7)


def test_a_bad_case_gets_its_own_verdict_and_spoils_no_neighbour():
    cases = [{"B": 3e5 + 1e3 * k, "Emax": 8e5, "K": 1e6, "c2": 2.47e-4} for k in range(10)]
    for k, change in {2: {"B": 9e5}, 4: {"Emax": -1}, 5: {"K": 0}, 7: {"c2": 0}}.items():
        cases[k] |= change
    outcomes = swept(QUOTA, cases=cases).outcomes
    assert [k for k, outcome in enumerate(outcomes) if was_stacked(outcome)] == [1, 3, 6, 8, 9]
    assert [outcomes[k].status for k in (2, 4, 5, 7)] == ["infeasible", "invalid", "invalid", "solved"]
    assert "interior" not in outcomes[7].regime


def test_a_stack_does_not_follow_an_extremal_past_its_conjugate_point():
    # x = cos(a·(T − t))/cos(a·T) solves the conditions for any a, and is the optimum only while a·T < π/2.
    problem = Problem(
        parameters={"a": 0.5},
        states={"x": State(initial=1, rate="u")},
        controls={"u": Control(min=-50, max=50)},
        objective=Objective(maximize="a^2*x^2 - u^2", horizon=1),
    )
    (seed,) = DirectSolver(degree=12).optima(problem)
    stacked = solve_stacked(problem, seed.solved, [{"a": a} for a in (0.6, 1.2, 2.2, 2.5)])
    assert list(stacked.indices) == [0, 1]
    assert stacked.paths.objectives == pytest.approx([a * math.tan(a) for a in (0.6, 1.2)], rel=1e-9)


def test_a_case_that_needs_a_finer_mesh_is_left_out():
    solver, cases = DirectSolver(), [{"x0": 7.6e5, "B": 3.6e5}, {"x0": 9e5, "B": 5e5}]
    (seed,) = solver.optima(QUOTA)
    assert list(solve_stacked(QUOTA, seed.solved, cases).indices) == [0]
    (own,) = solver.optima(QUOTA.with_parameters(cases[1]))
    assert own.path.phases == seed.path.phases and own.path.mesh.size > seed.path.mesh.size


def test_a_decision_that_is_held_can_be_stacked():
    problem, _ = KINDS["a decision"]
    outcomes = swept(problem, {"k": "0.584:0.588:5"}).outcomes
    assert [was_stacked(outcome) for outcome in outcomes] == [False, True, True, True, True]
    assert outcomes[3].decisions == {"k": 0.587}
    slope = (outcomes[4].objective - outcomes[2].objective) / 0.002
    assert outcomes[3].sensitivities["k"] == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize(
    ("fault", "changed"),
    [
        ("the objective", {"p": 1.0001}),
        ("the discount rate", {"delta": 0.1001}),
        ("the start", {"x0": 1.0001}),
        ("the motion", {"r": 1.0001}),
        ("the horizon", {"T": 2.0001}),
        ("an end condition", {"end": 0.6001}),
        ("a control's bound", {"most": 0.2999}),
        ("a constraint between the edges", {"room": -1e-4}),
        ("a brief jump in a formula", {"pulse": 1.0}),
        ("a cap on a change", {"change": 0.9999}),
    ],
)
def test_the_replay_of_many_fails_just_the_case_that_is_wrong(fault, changed):
    # The plan is u = 0.1 and then 0.3 over two periods, so that x falls from 1 to 0.9 and 0.6.
    values = {"p": 1.0, "delta": 0.1, "x0": 1.0, "r": 1.0, "T": 2.0, "end": 0.6, "most": 0.3, "room": 0.0}
    values |= {"pulse": 0.0, "change": 2.0}
    periods = {} if "T" in changed else {"step": 1, "max_change": "change"}
    problem = Problem(
        parameters=values,
        states={"x": State(initial="x0", rate="-r*u", final="end")},
        controls={"u": Control(min=0, max="most", **periods)},
        constraints={"dip": "x + room + (t - 0.45)^2 >= 0.9525"} if "room" in changed else {},
        objective=Objective(maximize="p*u + if(0.3 < t < 0.3005, pulse, 0)", discount="delta", horizon="T"),
    )
    efforts, starts = np.array([0.1, 0.3])[:, None, None], np.array([1.0, 0.9])[:, None, None]
    value = (0.1 * (1 - math.exp(-0.1)) + 0.3 * (math.exp(-0.1) - math.exp(-0.2))) / 0.1
    plans = plans_from(
        np.arange(3.0)[:, None] * np.ones(3),
        np.full(3, value),
        lambda shares: (starts - efforts * shares[:, None] * np.ones(3))[None],
        lambda shares: (efforts * np.ones((len(shares), 3)))[None],
        degree=1,
    )
    by_case = {name: np.array([values[name], wrong, values[name]]) for name, wrong in changed.items()}
    assert list(pass_replay(problem, by_case, plans)) == [True, False, True]


def test_a_case_that_fails_the_replay_of_many_is_solved_alone(monkeypatch):
    monkeypatch.setattr(stacking, "pass_replay", lambda problem, changed, plans: changed["B"] != 303e3)
    outcomes = swept(QUOTA, {"B": "300e3:305e3:6"}).outcomes
    assert [was_stacked(outcome) for outcome in outcomes] == [False, True, True, False, True, True]
    assert {outcome.status for outcome in outcomes} == {"solved"}


@pytest.mark.parametrize("trouble", [clock.OutOfTime, ZeroDivisionError])
def test_a_stack_that_runs_out_of_time_or_breaks_costs_no_case(monkeypatch, trouble):
    def broken(*_):
        raise trouble

    monkeypatch.setattr(stacking, "solve_stacked", broken)
    assert swept(QUOTA, {"B": "300e3:305e3:5"}, time_limit=1e6).counts == {"solved": 5}


def test_a_slow_chunk_hands_back_its_cases_to_be_shared_out(monkeypatch):
    class Counting(InProcess):
        def run(self, chunks):
            rounds.append([len(chunk.cases) for chunk in chunks])
            return super().run(chunks)

    rounds = []
    monkeypatch.setattr(solving, "TRIAL_WORK", 1)
    assert swept(QUOTA, {"B": "300e3:305e3:16"}, executor=Counting()).counts == {"solved": 16}
    assert rounds == [[16], [3, 4, 4, 4]]


def test_workers_and_a_resumed_sweep_give_the_same_rows(tmp_path):
    vary = {"x0": "700e3:800e3:3", "B": "300e3:400e3:4"}
    here = swept(QUOTA, vary)
    assert swept(QUOTA, vary, executor=None, jobs=2, time_limit=1e6, folder=tmp_path).outcomes == here.outcomes
    again = swept(QUOTA, vary, folder=tmp_path)
    assert (again.resumed, again.outcomes) == (12, here.outcomes)
