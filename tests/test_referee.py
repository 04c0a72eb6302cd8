"""The referee shares no reading with the solvers, is fooled by no scale, and needs no exact junction."""

import ast
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from fisheries import fishery, small
from fishopt.models import Control, FreeHorizon, Objective, State
from fishopt.models.formulas.expressions import Expression
from fishopt.solve import Options, cross_check, pipeline
from fishopt.solve.checks import typed
from fishopt.solve.checks.referee import plan_checks, price_checks
from fishopt.solve.direct.solver import optima

FROM_OUTSIDE = {"Node", "parse", "tidy", "Formula", "FreeHorizon", "Problem"}
"""The parser, and the user's fields."""
FROM_THE_SOLVERS = {"Path", "PolynomialPath", "Sample", "after", "Check"}
"""The answer that is on trial, and the form of a verdict."""
MODULES = ("curves", "evaluator", "switches", "fields", "typed", "sizes", "stakes", "cells")
MODULES += ("replay", "moves", "prices", "slopes")


def solved(problem):
    return optima(problem, Options())[0].path


def failed(checks):
    return {check.name for check in checks if not check.passed}


def raw_fields(table):
    """A problem's fields without any of its methods."""
    values = {item.name: getattr(table, item.name) for item in fields(table)}
    return SimpleNamespace(**{k: raw_fields(v) if isinstance(v, Objective) else v for k, v in values.items()})


def bare(path):
    """A path with no formulas, scales, arcs or multipliers."""
    numeric = SimpleNamespace(n=path.numeric.n, m=path.numeric.m, k=path.numeric.k, walls=(-np.inf, np.inf))
    stripped = replace(path, numeric=numeric, scales=None, multipliers=path.multipliers * np.nan)
    stripped.phases = None
    return stripped


@pytest.mark.parametrize("module", MODULES)
def test_the_referee_imports_no_reading_of_the_solvers(module):
    tree = ast.parse(Path(typed.__file__).with_stem(module).read_text(encoding="utf-8"))
    ours = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level]
    outside = [node for node in ours if node.module not in (*MODULES, "tolerances")]
    assert {alias.name for node in outside for alias in node.names} <= FROM_OUTSIDE | FROM_THE_SOLVERS
    assert "sympy" not in ast.unparse(tree)


@pytest.mark.parametrize(
    "problem",
    [
        fishery(3, c2=1e-3, stock={"min": 7e5}, quota={"final_max": 9e5}),
        fishery(2.5, c2=1e-3, effort={"step": 1, "max_change": 0.1, "previous": 1e5}),
        fishery(FreeHorizon(1, 2), c2=1e-3, constraints={"cap": "h <= 3.5e5"}),
    ],
    ids=["floor and quota", "steps", "free horizon"],
)
def test_the_referee_needs_only_the_raw_fields_and_the_path_s_values(problem, monkeypatch):
    path = bare(solved(problem))
    monkeypatch.delattr(Expression, "evaluate")

    assert not failed([*plan_checks(raw_fields(problem), path), *price_checks(raw_fields(problem), path)])


def test_a_huge_limit_on_one_side_hides_no_violation_on_the_other():
    path = solved(fishery(3, c2=1e-3))
    lowest, least = path.dense.x.min(), path.dense.u.min()
    for problem in (
        fishery(3, c2=1e-3, stock={"min": lowest * 1.0001, "max": 1e20}),
        replace(fishery(3, c2=1e-3), controls={"E": Control(least * 1.0001, 1e20)}),
        fishery(3, c2=1e-3, constraints={"tiny": f"1e-12*x >= {lowest * 1.0001e-12}"}),
    ):
        assert failed(plan_checks(problem, path)) == {"replayed constraints"}


def test_a_floor_that_is_not_reached_has_no_price():
    path = solved(fishery(3, c2=1e-3, stock={"min": 7e5}))
    assert "typed costate equations" in failed(price_checks(fishery(3, c2=1e-3, stock={"min": 6e5}), path))


def test_a_price_of_the_wrong_sign_is_refused():
    """Both paths are held to a condition that binds, but from the side on which the typed one leaves them free."""
    held_down = solved(fishery(3, c2=1e-3, stock={"final": 4e5}))
    assert not failed(price_checks(fishery(3, c2=1e-3, stock={"final_max": 4e5}), held_down))
    assert failed(price_checks(fishery(3, c2=1e-3, stock={"final_min": 4e5}), held_down)) == {"typed transversality"}
    held_up = solved(fishery(3, c2=1e-3, x0=7e5, stock={"min": 7e5}))
    assert "typed costate equations" in failed(price_checks(fishery(3, c2=1e-3, x0=7e5, stock={"max": 7e5}), held_up))


@pytest.mark.parametrize(
    "problem",
    [
        fishery(3, c=2000, quota={"final_max": 1e5}),
        small({"x": State(0, "u")}, {"u": Control(-1, 1)}, 1, minimize="x^2 + u^2"),
        small({"x": State(0, "u")}, {"u": Control()}, 1, minimize="(x - 1)^2 + u^2"),
        small({"x": State(0, "u", final=1)}, {"u": Control()}, FreeHorizon(0.1, 5), minimize="u^2", terminal="t^2"),
        fishery(2.5, effort={"step": 1}, constraints={"cap": "h <= 4e5"}),
    ],
    ids=["closed fishery", "at rest at zero", "no bounds", "a price on time", "a cap on a stepped control's catch"],
)
def test_no_false_alarm(problem):
    assert cross_check(problem).status == "verified"


def test_a_plain_mesh_that_smears_its_junctions_passes_the_price_checks():
    problem = fishery(3, c2=1e-3, stock={"min": 7e5}, constraints={"cap": "h <= 3.5e5"})
    path = optima(problem, Options(elements=300))[0].path
    assert path.mesh.modes is None and not failed(price_checks(problem, path))


def test_a_stock_that_spans_many_powers_of_ten_hides_no_wrong_price():
    """A colony of bees grows 10¹⁰-fold. Its first price times its last size is no measure of what is at stake."""

    def colony(growth):
        states = {"w": State(10, f"{growth}*u*w - 0.1*w"), "q": State(0, "0.3*(1 - u)*w")}
        return small(states, {"u": Control(0, 1)}, 60, maximize=0, terminal="log(1 + q)")

    result = pipeline.solve(colony(0.5), Options(search=False))
    assert result.result.status == "verified" and result.result.objective == pytest.approx(24.8991853, abs=1e-6)
    assert "typed costate equations" in failed(price_checks(colony(0.505), result.indirect))
