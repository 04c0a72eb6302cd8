"""The paths that a sweep keeps, and the sliders that draw them in a real browser."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import browser
from fishopt.models import Control, Objective, Problem, State
from fishopt.reports import write_report
from fishopt.reports.sweep import write_sweep
from fishopt.reports.sweep.slider import LEFT, RIGHT, slider_view
from fishopt.solve import cross_check
from fishopt.solve.sweep import Case, InProcess, sketches, sweep

# u = 1 until T - 1/a, and then 0, so x ends at T - 1/a and J = (aT - 1)²/2a.
INVESTMENT = Problem(
    parameters={"a": 1.0, "T": 2.0},
    states={"x": State(initial=0, rate="u")},
    controls={"u": Control(min=0, max=1)},
    objective=Objective(maximize="a*x - u", horizon="T"),
)
MARKUP = '</script><b id="injected">"\'&amp;<!--'


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("browser")) as tab:
        yield tab


def drawn_switch(tab, longest):
    """The time at which the control's curve falls, read off the picture."""
    curve = tab.value("document.querySelectorAll('#paths .curve')[1].getAttribute('d')")
    x, y = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", curve), float).T
    return (x[np.argmax(np.diff(y))] - LEFT) / (RIGHT - LEFT) * longest


def text_of(tab, selector):
    return tab.value(f"[...document.querySelectorAll('{selector}')].map(element => element.textContent)")


def test_keys_move_the_sliders_and_redraw_the_path(tab, tmp_path):
    result = sweep(INVESTMENT, {"a": [4, 1, 2], "T": [-1, 2, 3]}, method="direct", executor=InProcess())
    tab.open(write_sweep(result, tmp_path))
    assert text_of(tab, "#summary")[0].startswith("invalid: ")
    for keys, a, T in [("Tab Tab ArrowRight", 1, 2), ("End", 1, 3)]:
        tab.press(*keys.split())
        assert text_of(tab, ".slider span") == [str(a), str(T)]
        assert drawn_switch(tab, 3) == pytest.approx(T - 1 / a, abs=0.01)
    tab.value("document.getElementById('slider-1').focus()")
    tab.press("End", "ArrowLeft")
    assert drawn_switch(tab, 3) == pytest.approx(2.5, abs=0.01)
    assert text_of(tab, "#summary") == ["solved; objective 6.25; arcs max > min"]
    assert tab.value("document.activeElement.getAttribute('aria-valuetext')") == "2"
    assert tab.faults() == []


def test_a_table_gets_one_slider_and_its_text_stays_text(tab, tmp_path):
    problem = replace(INVESTMENT, states={"x": State(initial=0, rate="u", label=MARKUP)}, time_unit=MARKUP)
    cases = [{"name": "plain", "a": 1, "T": 2}, {"name": MARKUP, "a": 2, "T": 3}]
    tab.open(write_sweep(sweep(problem, cases=cases, method="direct", executor=InProcess()), tmp_path))
    tab.press("Tab", "End")
    assert text_of(tab, ".slider span") == [f"2: {MARKUP}, a = 2, T = 3"]
    assert text_of(tab, ".panels p") == [f"{MARKUP} x", "u"]
    assert text_of(tab, "#injected") == tab.faults() == []


def test_the_report_of_a_solve_loads_without_errors(tab, tmp_path):
    tab.open(write_report(cross_check(INVESTMENT), tmp_path))
    assert tab.value("document.images.length") > 0
    assert tab.faults() == []


def test_the_browser_notices_a_faulty_page(tab, tmp_path):
    (tmp_path / "other.js").write_text("")
    page = tmp_path / "page.html"
    page.write_text('<script src="other.js"></script><script>missing()</script><img src="data:image/png,x" alt="lost">')
    tab.open(page)
    assert all(word in str(tab.faults()) for word in ("other.js", "missing is not defined", "lost"))


@pytest.mark.parametrize("counts", [(5000,), (300, 2), (30, 40, 3)])
def test_a_large_grid_is_thinned_to_a_grid_with_the_same_ends(counts):
    cases = [Case({f"p{k}": -float(v) for k, v in enumerate(point)}) for point in np.ndindex(counts)]
    chosen = sketches.select(cases)
    stops = list(chosen.sliders.values())
    assert sketches.MAX_SKETCHES / 2 < len(chosen.numbers) <= sketches.MAX_SKETCHES
    assert [(values[0], values[-1]) for values in stops] == [(1 - count, 0) for count in counts]
    grid = [[values[k] for values, k in zip(stops, point, strict=True)] for point in np.ndindex(*map(len, stops))]
    assert [list(cases[k].values.values()) for k in chosen.numbers] == grid


def test_only_the_cases_that_are_drawn_keep_their_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(sketches, "MAX_SKETCHES", 3)
    options = {"method": "direct", "executor": InProcess(), "folder": tmp_path}
    result = sweep(INVESTMENT, {"a": "1:5:5"}, **options)
    assert [bool(outcome.path) for outcome in result.outcomes] == [True, False, True, False, True]
    assert "3 of the 5 cases" in slider_view(result)["caption"]
    frames = slider_view(sweep(INVESTMENT, {"a": [1, 2]}, **options))["frames"]
    assert ["--fresh" in frame["summary"] for frame in frames] == [False, True]


def test_a_sketch_follows_bends_and_keeps_jumps():
    t = np.sort(np.append(np.linspace(0, 10, 5000), [math.pi, math.pi + 1e-12]))
    curves = {"x": np.sin(t), "u": 1.0 * (t > math.pi)}
    sketch = sketches.sketch(t, {"x": curves["x"]}, {"u": curves["u"]})
    assert len(sketch["t"]) <= sketches.MAX_POINTS
    away = np.abs(t - math.pi) > 1e-4
    for name, values in curves.items():
        assert np.interp(t, sketch["t"], sketch[name])[away] == pytest.approx(values[away], abs=0.01)
