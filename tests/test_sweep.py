"""Sweeps: their answers, what they keep, and their reports."""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from fishopt.data import load_problem
from fishopt.models import Control, Objective, Problem, State
from fishopt.reports.sweep import write_sweep
from fishopt.reports.sweep.figures import regime_map
from fishopt.solve import Options, crosscheck
from fishopt.solve.sweep import Case, InProcess, Outcome, Sweep, journal, sweep
from fishopt.solve.sweep.executors import Lost
from fishopt.solve.sweep.solving import Finished

# The costate is a(T - t), so u = 1 until T - 1/a, and J = (aT - 1)²/2a; with aT ≤ 1, u = 0 throughout.
INVESTMENT = Problem(
    parameters={"a": 1.0, "T": 2.0},
    states={"x": State(initial=0, rate="u")},
    controls={"u": Control(min=0, max=1)},
    objective=Objective(maximize="a*x - u", horizon="T"),
)


class Pretend:
    """Gives each case its value of a as the objective, and loses any chunk on reaching the `fatal` value."""

    def __init__(self, fatal=None):
        self.fatal, self.solved = fatal, []

    def run(self, chunks):
        for chunk in chunks:
            for number, values in chunk.cases.items():
                if values["a"] == self.fatal:
                    yield Lost(chunk, "signal 11")
                    break
                self.solved.append(values["a"])
                yield Finished(number, Outcome("verified", objective=values["a"], arcs={"u": ["min"]}))


def solved_by(folder, vary, problem=INVESTMENT, **options):
    executor = Pretend()
    result = sweep(problem, {"a": vary}, executor=executor, folder=folder, **options)
    assert list(result.to_frame().objective) == list(vary)
    return executor.solved


def test_a_grid_meets_the_closed_form_and_its_map_the_regimes():
    result = sweep(INVESTMENT, {"a": [0.2, 1, 2], "T": [2, 3]}, executor=InProcess())
    frame = result.to_frame()
    assert list(zip(frame.a, frame["T"], strict=True)) == [(a, T) for a in (0.2, 1, 2) for T in (2, 3)]
    assert result.counts == {"verified": 6}
    for row in frame.itertuples():
        stop = max(row.T - 1 / row.a, 0)
        assert row.arcs_u == ("max > min" if stop else "min")
        assert row.switch_u_1 == pytest.approx(stop or math.nan, nan_ok=True)
        expected = (row.a * stop**2 / 2, stop, row.a * stop)
        assert (row.objective, row.final_x, row.sensitivity_T) == pytest.approx(expected, abs=1e-7)

    cells = {shape.get_label(): shape.get_paths() for shape in regime_map(result, "a", "T").axes[0].collections}
    for case, outcome in zip(result.cases, result.outcomes, strict=True):
        point = tuple(case.values.values())
        assert [name for name, paths in cells.items() if any(p.contains_point(point) for p in paths)] == [
            outcome.regime
        ]


def test_a_fault_in_one_case_is_its_row_and_is_not_kept(tmp_path, monkeypatch):
    real = crosscheck.cross_check
    monkeypatch.setattr(crosscheck, "cross_check", lambda p, **kw: 1 / 0 if p.values["a"] == 2 else real(p, **kw))
    result = sweep(INVESTMENT, {"a": [1, 2, 3]}, executor=InProcess(), folder=tmp_path)
    assert [outcome.status for outcome in result.outcomes] == ["verified", "failed", "verified"]
    assert "ZeroDivisionError" in result.outcomes[1].message
    monkeypatch.undo()
    again = sweep(INVESTMENT, {"a": [1, 2, 3]}, executor=InProcess(), folder=tmp_path)
    assert (again.resumed, again.counts, again.outcomes[0]) == (2, {"verified": 3}, result.outcomes[0])


def test_a_case_that_kills_its_workers_takes_no_other_with_it():
    counts = []
    result = sweep(INVESTMENT, {"a": range(9)}, executor=Pretend(fatal=4), progress=lambda *done: counts.append(done))
    assert [outcome.status == "failed" for outcome in result.outcomes] == [a == 4 for a in range(9)]
    assert "signal 11" in result.outcomes[4].message
    assert counts == [(done, 9) for done in range(10)]


def test_a_rerun_solves_only_what_is_missing(tmp_path):
    assert solved_by(tmp_path, [1, 2, 3]) == [1, 2, 3]
    assert solved_by(tmp_path, [3, 4, 1]) == [4]
    (journal,) = (tmp_path / "finished").iterdir()
    journal.write_bytes(journal.read_bytes().replace(b'"objective": 2.0', b'"objective": 7.0')[:-9])
    assert solved_by(tmp_path, [1, 2, 3, 4]) == [2, 4]
    assert solved_by(tmp_path, [1, 2, 3, 4]) == []
    assert solved_by(tmp_path, [1, 2], fresh=True) == [1, 2]


@pytest.mark.parametrize(
    "change",
    [
        {"problem": INVESTMENT.with_parameters({"T": 2.0000001})},
        {"problem": replace(INVESTMENT, states={"x": State(initial=0, rate="2*u")})},
        {"method": "direct"},
        {"tolerance": 1e-6},
        {"elements": 10},
        {"degree": 2},
        {"starts": 2},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_problems_and_options_neither_share_nor_destroy_results(tmp_path, change):
    assert solved_by(tmp_path, [1, 2]) == solved_by(tmp_path, [1, 2], **change) == [1, 2]
    assert solved_by(tmp_path, [1, 2]) == []


def test_an_input_called_like_a_result_keeps_its_column():
    problem = replace(INVESTMENT, parameters={**INVESTMENT.parameters, "horizon": 1})
    frame = sweep(problem, {"a": [5], "horizon": [7]}, executor=Pretend()).to_frame()
    assert frame.input_horizon[0] == 7
    assert math.isnan(frame.horizon[0])


@pytest.mark.parametrize(
    ("points", "figures"),
    [
        ([(1, 1)], {"objective"}),
        ([(1, 1), (1, math.inf)], {"curves"}),
        ([(a, T) for a in (0.01, 0.1, 1, 10) for T in (1, 2, 3)], {"regimes", "objective"}),
        ([(1, 1), (2, 3), (2, 3)], {"regimes", "objective"}),
    ],
)
def test_the_report_suits_the_cases_and_keeps_text_as_text(tmp_path, points, figures):
    cases = [Case({"a": a, "T": T}, {"name": "=1+<b>"}) for a, T in points]
    outcomes = [
        Outcome("unverified", "<script>", k, 1, {"u": ["min"] * (k + 1)}, {"u": range(k)}) for k in range(len(points))
    ]
    (tmp_path / "sweep-curves.svg").write_text("from an earlier sweep")
    result = Sweep(problem=INVESTMENT, options=Options(), cases=cases, outcomes=outcomes)
    page = write_sweep(result, tmp_path).read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.glob("*.svg")} == {f"sweep-{name}.svg" for name in figures}
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert set(table.name) == {"'=1+<b>"}
    assert list(table["T"]) == [T for _, T in points]


def test_the_command_gives_each_case_its_row(fishopt):
    Path("cases.csv").write_text("name,x0,B,Emax\npaper,,,\ngreedy,500000,600000,\nno fleet,,,-1\n")
    run = fishopt("sweep", "sardinella-quota", "--cases", "cases.csv", "--jobs", 1)
    assert run.code == 0
    assert "1 verified, 1 infeasible, 1 invalid" in run.stdout
    assert "3 of 3 cases finished" in run.stderr
    table = pd.read_csv("out/sardinella-quota-sweep/sweep.csv")
    assert table.objective[0] == pytest.approx(139082443.90, rel=1e-8)
    assert "539,858" in table.message[1] and "crossed bounds" in table.message[2]

    again = fishopt(
        "sweep", "sardinella-quota", "--cases", "cases.csv", "--json", "--out", "out/sardinella-quota-sweep"
    )
    assert (again.json["status"], again.json["resumed"]) == ("ok", 3)
    assert [case["objective"] for case in again.json["cases"]] == [pytest.approx(table.objective[0]), None, None]

    Path("cases.csv").write_text("x0,B,Emax\n500000,600000,800000\n")
    assert fishopt("sweep", "sardinella-quota", "--cases", "cases.csv").code == 3


def test_the_long_run_is_the_end_of_an_infinite_horizon():
    problem = load_problem("sardinella-effort", "large-fleet")
    (outcome,) = sweep(problem, {"T": "inf"}, method="direct", executor=InProcess()).outcomes
    r, K, q, p, c, delta = (problem.values[name] for name in ("r", "K", "q", "p", "c", "delta"))
    b = c / (p * q * K) + 1 - delta / r
    golden_rule = K / 4 * (b + math.sqrt(b**2 + 8 * c * delta / (p * q * K * r)))
    assert (outcome.status, outcome.regime) == ("solved", "max > singular")
    assert outcome.final["x"] == pytest.approx(golden_rule)


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "--vary B",
        "--vary B=1:2:3 --vary B=4",
        "--cases missing.csv",
        "--vary B=1 --jobs 0",
        "--vary B=1 --method best",
        "--vary B=1 --jobs 1 --scheduler unused",
    ],
)
def test_bad_input_is_refused_before_anything_is_written(fishopt, arguments):
    run = fishopt("sweep", "sardinella-quota", *arguments.split(), "--json", "--out", "here")
    assert (run.code, run.json["status"]) == (2, "invalid")
    assert not Path("here").exists()


def test_cases_of_another_version_are_solved_again(tmp_path, monkeypatch):
    def resumed():
        return sweep(INVESTMENT, {"a": [1]}, executor=InProcess(), folder=tmp_path).resumed

    monkeypatch.setattr(journal, "VERSION", "0.1.0")
    assert (resumed(), resumed()) == (0, 1)
    monkeypatch.undo()
    assert resumed() == 0


def test_the_version_in_the_code_is_the_packaged_one():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == journal.VERSION
