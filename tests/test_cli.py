"""The commands `solve`, `list` and `new`, and what every command does with an error."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from fishopt import solve
from fishopt.data import bundled_names, load_problem

SAVED_RUN = Path(__file__).with_name("fixtures") / "result-format-1.json"


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_the_main_job_and_what_later_runs_leave_of_it(fishopt, monkeypatch):
    run = fishopt("solve", "sardinella-quota")
    assert run.code == 0 and "verified" in run.stdout and "local" in run.stdout
    folder = Path("out/sardinella-quota")
    earlier = snapshot(folder)
    assert {"report.html", "result.json", "solution.csv", "solution.svg", "differences.svg"} <= earlier.keys()
    rows = list(csv.DictReader(earlier["solution.csv"].decode().splitlines()))
    assert list(rows[0]) == ["t", "x", "z", "E", "costate_x", "costate_z", "h"]
    assert (float(rows[0]["t"]), float(rows[-1]["z"])) == pytest.approx((0, 355_000))
    assert f"{json.loads(earlier['result.json'])['objective']:,.0f}" in run.stdout

    assert fishopt("solve", "sardinella-quota", "--set", "r=nan").code == 2
    run = fishopt("solve", "sardinella-quota", "--set", "x0=500000", "--set", "B=600000")
    assert run.code == 3 and "539,858" in run.stdout
    assert json.loads((folder / "no-solution/result.json").read_text())["shortfall"]["required"] == 600_000

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(solve, "cross_check", interrupted)
    run = fishopt("solve", "sardinella-quota", "--out", folder, "--json")
    assert (run.code, run.json["status"]) == (130, "failed")
    assert snapshot(folder) == earlier


def test_json_has_the_documented_keys_and_writes_no_file(fishopt):
    record = fishopt("solve", "sardinella-quota", "--json").json
    assert (record["format"], record["status"], record["horizon"]) == (1, "verified", 1)
    assert all(check["passed"] and check["value"] <= check["limit"] for check in record["checks"])
    for method in ("direct", "indirect"):
        path = record[method]
        assert path["t"][0] == 0
        assert len(path["t"]) == len(path["states"]["x"]) == len(path["controls"]["E"]) == len(path["costates"]["z"])
    manual = (Path(__file__).parents[1] / "docs/commands.md").read_text(encoding="utf-8")
    assert [key for key in [*record, *record["direct"]] if f"`{key}`" not in manual] == []
    assert list(Path().iterdir()) == []


def test_a_stored_run_is_repeated_with_its_options(fishopt):
    stored = json.loads(SAVED_RUN.read_text())
    record = fishopt("solve", SAVED_RUN, "--json").json
    assert record["objective"] == pytest.approx(stored["objective"], rel=1e-8)
    assert (record["status"], record["options"], record["problem"]) == ("solved", stored["options"], stored["problem"])
    changed = fishopt("solve", SAVED_RUN, "--json", "--elements", 9).json
    assert changed["options"] == stored["options"] | {"elements": 9}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve"], "PROBLEM"),
        (["slove"], "slove"),
        (["solve", "goddard", "--tolerence", "1"], "--tolerance"),
        (["solve", "goddard", "--elements", "many"], "--elements"),
        (["solve", "goddard", "--elements", "20001"], "20,000"),
        (["solve", "goddard", "--tolerance", "nan"], "tolerance"),
        (["solve", "goddard", "--method", "guess"], "both, direct, indirect"),
        (["solve", "goddard", "--starts", "0"], "starts"),
        (["solve", "godard"], "did you mean 'goddard'"),
        (["solve", "sardinella-quota", "--scenario", "low"], "low-stock"),
        (["solve", "sardinella-quota", "--set", "B"], "name=value"),
        (["solve", "sardinella-quota", "--set", "r=1,42"], "type 1.42"),
        (["solve", "sardinella-quota", "--set", "detla=1"], "did you mean 'delta'"),
        (["solve", "goddard", "--out", __file__], "is a file"),
        (["new", "a.toml", "--set", "r=1"], "--from"),
    ],
)
def test_bad_input_is_exit_2_with_its_cause_in_text_and_in_json(fishopt, arguments, cause):
    run = fishopt(*arguments)
    assert (run.code, run.stdout) == (2, "") and cause in run.stderr
    run = fishopt(*arguments, "--json")
    assert (run.code, run.json["status"]) == (2, "invalid") and cause in run.json["messages"][0]
    assert list(Path().iterdir()) == []


def test_an_unforeseen_error_is_a_message_and_stray_printing_stays_off_stdout(fishopt, monkeypatch):
    def broken(*_, **__):
        print("chatter from a library")
        raise ZeroDivisionError("surprise")

    monkeypatch.delenv("FISHOPT_DEBUG")
    monkeypatch.setattr(solve, "cross_check", broken)
    run = fishopt("solve", "goddard", "--json")
    assert (run.code, run.json["status"]) == (1, "failed")
    assert "surprise" in run.stderr and "Traceback" not in run.stderr


def test_list_and_version(fishopt):
    assert [problem["name"] for problem in fishopt("list", "--json").json["problems"]] == bundled_names()
    text = fishopt("list").stdout
    assert (
        text.index("Continuous time") < text.index("low-stock") < text.index("Seasons") < text.index("seasonal-price")
    )
    assert fishopt("--version").stdout.startswith("fishopt 0.")


def test_new_copies_a_problem_and_never_overwrites(fishopt):
    assert fishopt("new", "a/mine.toml", "--from", "sardinella-quota", "--scenario", "low-stock").code == 0
    run = fishopt("new", "a/mine.toml")
    assert run.code == 2 and "already exists" in run.stderr
    assert load_problem("a/mine.toml") == load_problem("sardinella-quota", "low-stock")


def test_the_starter_is_valid_with_every_suggestion_taken_up(fishopt):
    fishopt("new", "mine.toml")
    text = Path("mine.toml").read_text()
    for key in ("min", "final_min", "step", "landings", "terminal"):
        text = text.replace(f"\n# {key} =", f"\n{key} =", 1)
    Path("mine.toml").write_text(text)
    problem = load_problem("mine.toml")
    assert (len(problem.path_conditions), len(problem.end_conditions), problem.controls["E"].step) == (2, 1, 1)


def test_the_rule_is_written_on_request_and_removed_by_a_run_without_it(fishopt):
    arguments = ("solve", "saturating-catch", "--set", "T=inf", "--json", "--out", "run")
    record = fishopt(*arguments, "--rule").json
    ((state, stocks),), ((control, levels),) = record["rule"]["states"].items(), record["rule"]["controls"].items()
    start = record["direct"]["states"][state][0]
    assert np.interp(start, stocks, record["rule"]["value"]) == pytest.approx(record["objective"], rel=1e-4)
    assert np.interp(start, stocks, levels) == pytest.approx(record["initial_controls"][control], rel=1e-2)
    assert {"rule.csv", "rule.svg"} <= snapshot("run").keys() and b"at any stock" in snapshot("run")["report.html"]
    assert fishopt(*arguments).json["rule"] is None
    assert not {"rule.csv", "rule.svg"} & snapshot("run").keys()

    run = fishopt("solve", "goddard", "--rule")
    assert run.code == 2 and "one or two states" in run.stderr
