"""The five papers, against values from SciPy and CasADi scripts that share no code with fishopt."""

import csv
import json
import math
import re
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from fishopt import solve
from fishopt.data import paper_files
from fishopt.data.paper_files import Entry, Measure, load_paper, paper_names
from fishopt.reports.papers.figures import chart_figure
from fishopt.solve.papers import charts, reproduce
from fishopt.solve.papers.ledger import Row, judge
from pytest import approx

PAGE = Path(__file__).parents[1] / "docs" / "papers.md"

# The start of a quantity's name, and its value to the digits given. Every method must give that value.
INDEPENDENT = {
    "ibrahim-2019": {
        "Transcritical effort": "788,889",
        "Present value from 800,000 t": "982.672e6",
        "Present value from 600,000 t": "916.892e6",
        "Present value from 750,000 t": "967.784e6",
        "The same, held to the MEY effort": "956.458e6",
        "Section 5.1: Shadow price at the start": "289.08",
        "Section 5.2: Shadow price at the start": "392.58",
        "The season opens": "0.565165",
        "Shadow price at the opening": "297.450",
        "Section 5.2: Net revenue at the end": "227.624",
        "Present value of the year": "47,459,280",
        "Present value with 394,444": "989,805,235",
        "Eigenvalue at zero": "-0.71",
    },
    "ibrahim-quota": {
        "Present value; From 750,000 t": "139.082e6",
        "Mean of the two printed ends": "375,972",
        "Average effort;": "343,232",
        "Average effort as a share": "87",
        "λ₂(0)": "-327.79",
        "Gain for each tonne": "327.79",
    },
    "ganguly-chaudhuri-1991": {
        "Row 1; Optimal stock, S": "166.910",
        "Row 2; Optimal stock, S": "211.958",
        "Row 3; Optimal stock, S": "213.778",
        "Row 4; Optimal stock, S": "192.631",
        "Row 1; Optimal stock, N": "499.13985",
        "Row 2; Optimal stock, N": "499.63827",
        "Row 3; Optimal stock, N": "499.52759",
        "Row 4; Optimal stock, N": "499.00774",
        "Row 1: the optimal effort": "0.309461",
        "Row 2: the optimal effort": "0.184279",
        "Row 3: the optimal effort": "0.163459",
        "Row 4: the optimal effort": "0.452376",
        "Row 1: the least stock": "498.81",
        "Row 1: the lower root": "150",
        "Row 1: the effort that would hold": "-0.036",
        "Row 1 with no cost": "150",
        "Row 2 with no cost": "187.5",
        "Row 3 with no cost": "183",
        "Row 4 with no cost": "183",
    },
    "akpalu": {
        "Stock; Conventional": "344.582",
        "Stock; v = 0.001": "209.814",
        "Stock; v = 1": "332.465",
        "Stock; v = 1000": "342.985",
        "Catch; Conventional": "263.907",
        "Catch; v = 0.001": "86.2813",
        "Catch; v = 1": "244.265",
        "Catch; v = 1000": "261.234",
    },
    "peng": {
        "Steady state at τ = 2.8; Stock": "628.5007929",
        "Steady state at τ = 2.8; Effort": "4305.69031",
        "Optimal equilibrium; Stock": "638.61687",
        "Optimal equilibrium; Effort": "3779.4681",
        "Optimal equilibrium; Tax": "3.98004",
        "The stock half-way": "638.61687",
        "Net revenue over 365": "1,850,288",
        "The paper's formula at the printed point": "-3.346",
        "With αβc + γ": "1.300",
    },
}
ROWS_THAT_DIFFER = {"ibrahim-2019": 1, "ibrahim-quota": 3, "ganguly-chaudhuri-1991": 8, "akpalu": 0, "peng": 4}


@cache
def reproduced(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(charts, "SCAN_POINTS", 3)
        return reproduce(load_paper(name))


def find(done, start):
    cells = [row for grid in done.tables for cells in grid.values() for row in cells if row]
    rows = [*cells, *(row for rows in done.evidence.values() for row in rows)]
    return next(
        r for r in rows if r.entry.quantity.startswith(start) or f"{r.entry.where}: {r.entry.quantity}" == start
    )


@pytest.mark.parametrize("name", paper_names())
def test_a_paper_is_reproduced(name):
    done = reproduced(name)
    assert (done.faults, done.doubts) == ([], [])
    for quantity, expected in INDEPENDENT[name].items():
        verdicts = {method: judge(expected, value) for method, value in find(done, quantity).values.items()}
        assert set(verdicts.values()) == {"agrees"}, (quantity, verdicts)
    differing = [row for row in done.ledger if row.verdict == "differs"]
    assert len(differing) == ROWS_THAT_DIFFER[name]
    assert all(done.paper.findings[row.entry.finding].kind == "discrepancy" for row in differing)
    assert bool(done.turnpikes) == (name != "ibrahim-quota")
    assert all(turnpike.share > 0.75 for turnpike in done.turnpikes)

    counts = [sum(row.verdict == verdict for row in done.ledger) for verdict in ("agrees", "within 1%", "differs")]
    line = next(line for line in PAGE.read_text(encoding="utf-8").splitlines() if line.startswith(f"| `{name}` |"))
    assert [int(count) for count in re.findall(r"\| (\d+) (?=\|)", line)] == counts
    for chart in done.charts:
        assert all(axes.get_xlabel().endswith(")") and axes.get_ylabel() for axes in chart_figure(chart).axes)


def test_the_arcs_and_first_effort_of_the_sardinella_papers():
    def arcs(paper, case):
        return [arc.kind for arc in reproduced(paper).runs[case].arcs["E"]]

    assert (
        arcs("ibrahim-2019", "large-fleet") == arcs("ibrahim-2019", "base, Emax = 394444") == ["max", "singular", "max"]
    )
    assert arcs("ibrahim-2019", "base, x0 = 750000, Emax = 323225") == ["max"]
    assert arcs("ibrahim-quota", "low-stock, Emax = 450000") == ["interior", "max"]
    for case in ("base", "low-stock", "unfished", "small-quota"):
        assert arcs("ibrahim-quota", case) == ["interior"]
    assert find(reproduced("ibrahim-quota"), "First effort").values["indirect"] == approx(310_528, abs=0.5)


def test_the_printed_sardinella_revenues_follow_from_the_printed_harvests_and_efforts():
    table_2, table_3 = (list(table.rows.values()) for table in load_paper("ibrahim-2019").tables[:2])
    for entries in [*list(zip(*table_2, strict=True))[:2], *table_3[:-1]]:
        _, effort, harvest, revenue = (int(entry.printed.replace(",", "")) for entry in entries)
        assert revenue == 600 * harvest - 195 * effort


@pytest.mark.parametrize(
    ("printed", "computed", "rounded_to", "verdict"),
    [
        ("1.43", 1.4254, 0, "agrees"),
        ("0.56", 0.5699, 0, "agrees"),
        ("438", 437.49999999999, 0, "agrees"),
        ("-327.55", -327.559, 0, "agrees"),
        ("290,000", 291_400, 1e4, "agrees"),
        ("290,000", 291_400, 0, "within 1%"),
        ("1.430", 1.4254, 0, "within 1%"),
        ("100", 101.02, 0, "differs"),
        ("-3.3", 3.3, 0, "differs"),
        ("0", -1e-9, 0, "agrees"),
        ("0", 0.7, 0, "differs"),
        ("-", -2, 0, "agrees"),
        ("-", 0, 0, "differs"),
        ("1", math.nan, 0, "not computed"),
    ],
)
def test_verdicts(printed, computed, rounded_to, verdict):
    assert judge(printed, computed, rounded_to) == verdict


def test_a_recorded_discrepancy_does_not_excuse_methods_that_disagree_or_fail():
    entry = Entry(measure=Measure(), quantity="J", printed="5", finding="known")
    assert Row(entry, {"direct": 7.0, "indirect": 7.0}).fault == ""
    assert Row(entry, {"direct": 7.0, "indirect": 7.01}).fault == "the methods disagree"
    assert Row(entry, {"direct": 7.0, "indirect": math.nan}).fault == "could not be computed"


def test_a_path_that_misses_its_steady_state_fails():
    paper = replace(
        load_paper("ibrahim-2019"), tables=(), findings={}, plates=(), turnpikes=(Measure(case="closed-season"),)
    )
    assert reproduce(paper).faults == [
        f"Case closed-season: {name} is not at its steady state half-way" for name in "xE"
    ]


def test_the_command_writes_pages_and_a_ledger_that_match(fishopt):
    run = fishopt("reproduce", "sardinella-quota", "--out", "here")
    assert run.code == 0
    assert "100%" in run.stderr and "87% of the MSY effort" in run.stdout
    record = json.loads(Path("here/ledger.json").read_text())
    rows = list(csv.DictReader(Path("here/ledger.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["verdict"], float(row["direct"] or 0)) for row in rows] == [
        (row["verdict"], row["direct"] or 0) for row in record["ledger"]
    ]
    assert all(row["explanation"] for row in rows if row["verdict"] == "differs")
    for page in Path("here").glob("*.html"):
        for file, anchor in re.findall(r'<a href="([^"#]*)#?([^"]*)"', page.read_text(encoding="utf-8")):
            target = Path("here", file or page.name).read_text(encoding="utf-8")
            assert not anchor or f'id="{anchor}"' in target


def test_a_changed_printed_value_fails_the_command_and_moves_no_computed_one(fishopt, monkeypatch, tmp_path):
    copy = Path(shutil.copytree(paper_files.PAPERS, tmp_path / "papers")) / "ibrahim-quota.toml"
    copy.write_text(copy.read_text(encoding="utf-8").replace("139,040,000", "150,000,000"), encoding="utf-8")
    monkeypatch.setattr(paper_files, "PAPERS", copy.parent)
    run = fishopt("reproduce", "ibrahim-quota", "--json")
    row = run.json["ledger"][0]
    assert (run.code, run.json["status"], Path("out").exists()) == (1, "failed", False)
    assert (row["printed"], row["direct"], row["verdict"]) == (150e6, approx(139_082_443.9), "differs")
    assert "not a recorded discrepancy" in run.json["messages"][0]


@pytest.mark.parametrize(("status", "code", "headline"), [("unverified", 4, "Not verified."), ("failed", 1, "Failed.")])
def test_a_solver_that_falls_short_is_reported(fishopt, monkeypatch, status, code, headline):
    solved = reproduced("ibrahim-quota").runs.values()

    def cross_check(problem):
        return next(run for run in solved if run.problem == problem)

    lost = {"direct": None, "indirect": None} if status == "failed" else {}
    monkeypatch.setattr(solve, "cross_check", lambda problem, **_: replace(cross_check(problem), status=status, **lost))
    assert fishopt("reproduce", "ibrahim-quota", "--out", "here").code == code
    assert headline in Path("here/index.html").read_text(encoding="utf-8")


def test_an_unknown_paper_is_refused_with_the_nearest(fishopt):
    run = fishopt("reproduce", "pang")
    assert run.code == 2 and "did you mean 'peng'" in run.stderr
