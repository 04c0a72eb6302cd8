"""`fishopt equilibria` as a user meets it."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from fishopt.data import load_problem, problem_text
from fishopt.reports.equilibria.page import plates_of
from fishopt.solve.equilibria import equilibria
from pytest import approx


def test_json_has_the_points_the_fixed_control_and_the_bifurcation_and_writes_nothing(fishopt):
    run = fishopt("equilibria", "sardinella-effort", "--at", "E=r/q", "--json")
    record = run.json
    assert (run.code, list(Path().iterdir())) == (0, [])
    assert list(record["points"]) == ["msy", "mey", "open_access", "optimal"]
    msy = record["points"]["msy"]
    assert (msy["states"], msy["controls"]) == (approx({"x": 500_000}), approx({"E": 1.42 / 3.6e-6}))
    assert (msy["harvest"], msy["payoff"], msy["within_bounds"]) == (approx(355_000), approx(136_083_333), False)
    assert record["points"]["optimal"]["costates"] == approx({"x": 600 - 195 / 1.8e-6 / 554_654.26})
    (extinct,) = record["at"]["steady_states"]
    assert (extinct["stability"], extinct["eigenvalues"]) == ("non-hyperbolic", [{"real": 0, "imag": 0}])
    assert [(b["kind"], b["value"]) for b in record["bifurcations"]] == [("transcritical", approx(1.42 / 1.8e-6))]


def test_the_report_keeps_a_users_text_as_text(fishopt):
    problem = load_problem("sardinella-quota")
    states = {**problem.states, "x": replace(problem.states["x"], label="<b>[red]$\\frac$", unit="=t")}
    Path("mine.toml").write_text(problem_text(replace(problem, title="<script>", states=states)), encoding="utf-8")
    run = fishopt("equilibria", "mine.toml")
    folder = Path("out/mine-equilibria")
    page = (folder / "equilibria.html").read_text(encoding="utf-8")
    assert run.code == 0
    assert "<b>[red]" in run.stdout and "z only accumulates" in run.stdout
    assert "<script>" not in page and "<b>[red]" not in page and page.count("<img") == 3
    assert json.loads((folder / "equilibria.json").read_text())["left_out"] == ["z"]
    for row in csv.DictReader((folder / "branches.csv").read_text().splitlines()):
        assert float(row["harvest"]) == approx(1.8e-6 * float(row["E"]) * float(row["x"]), abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--at", "e=5"], "did you mean 'E'"),
        (["--at", "5"], "control=value"),
        (["--at", "E=-1"], "cannot be negative"),
        (["--at", "E=inf"], "finite"),
        (["--at", "E=1/0"], "zero"),
        (["--at", "E=x"], "not a parameter"),
        (["--at", "E=1", "--at", "E=2"], "twice"),
        (["--vary", "r"], "not a control"),
    ],
)
def test_bad_options_are_refused_by_name(fishopt, arguments, cause):
    run = fishopt("equilibria", "sardinella-effort", *arguments)
    assert (run.code, list(Path().iterdir())) == (2, [])
    assert cause in run.stderr


def test_a_model_with_two_states_gets_a_phase_portrait_and_every_axis_has_a_unit():
    plates = list(plates_of(equilibria(load_problem("tuna-diversity"))))
    assert plates[-1][2].startswith("Phase portrait")
    for _, figure, _ in plates:
        assert all(axes.get_xlabel().endswith(")") and axes.get_ylabel() for axes in figure.axes)
