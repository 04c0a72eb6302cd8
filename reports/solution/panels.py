"""What the figures of a solution show."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models import Problem
from ...models.formulas.indexed import family_of
from ...models.problem.problem import Formula
from ...solve.results import Arc, Result, Trajectory
from ..kit.style import COLOURS
from . import labels
from .economics import along, binding_conditions, is_on_decisions, marginal_catch, over_cycle, size
from .grouping import MAX_PANELS, as_one, by_family, merged
from .layout import Line, Panel, Sheet, arrange
from .lookups import table_panels

FEWEST_PERIODS = 10
SETTLED = 0.01
"""With an infinite horizon, a state has settled once it is within this fraction of its whole movement."""

STYLES: dict[str, dict[str, Any]] = {
    "direct": {"color": "#6fb3dd", "linestyle": "-", "linewidth": 3.2, "solid_capstyle": "butt"},
    "indirect": {"color": "#1c2329", "linestyle": "--", "linewidth": 1.2},
    "best rival": {"color": COLOURS[1], "linestyle": "-.", "linewidth": 0.9},
}


def figures(result: Result) -> Iterator[tuple[str, Sheet]]:
    """Each of `FIGURES` that this result has something to show in, under its name."""
    for name, make in PLATES.items():
        if result.solution and (panels := list(make(result))):
            yield name, _over_time(result.problem, result.solution, panels)
    if result.solution and result.cycle:
        yield "cycle", _cycle_figure(result)
    if result.solution and (panels := list(table_panels(result.problem, result.decisions))):
        yield "tables", arrange(panels, "")


def _over_time(problem: Problem, path: Trajectory, panels: Sequence[Panel]) -> Sheet:
    return arrange(panels, labels.time_label(problem.time_unit), time_shown(path), problem.discrete)


def _cycle_figure(result: Result) -> Sheet:
    """The plan and the shadow prices over one period."""
    direct, indirect = (over_cycle(path) if path and path.cycle else None for path in (result.direct, result.indirect))
    cycle = replace(result, direct=direct, indirect=indirect, rivals=())
    assert cycle.solution
    return _over_time(result.problem, cycle.solution, [*plan_panels(cycle), *_costate_panels(cycle)])


def is_discrete(path: Trajectory) -> bool:
    """Whether the samples are the periods 0, 1, 2 and so on."""
    return np.array_equal(path.t, np.arange(len(path.t)))


def time_shown(path: Trajectory) -> float:
    """Where the time axis ends."""
    if math.isfinite(path.horizon):
        return path.horizon or 1.0
    if path.cycle is not None:
        period, late = path.cycle.t[-1], np.zeros(len(path.t), bool)
        for name, x in path.states.items():
            late |= np.abs(x - np.interp(path.t % period, path.cycle.t, path.cycle.states[name])) > SETTLED * np.ptp(x)
        return float(min(period * (math.ceil(path.t[late].max(initial=0) / period) + 2), path.t[-1]))
    moving = [path.t[np.abs(x - x[-1]) > SETTLED * np.ptp(x)].max(initial=0) for x in path.states.values()]
    switches = [arc.start for arcs in path.arcs.values() for arc in arcs]
    least = FEWEST_PERIODS if is_discrete(path) else 0
    return float(min(max(2.5 * max(moving + switches), least), path.t[-1]) or path.t[-1] or 1.0)


def _overlay(result: Result, series: Callable[[Trajectory], Any], rivals: bool = False) -> list[Line]:
    paths = [("direct", result.direct), ("indirect", result.indirect)]
    paths += [("best rival", rival) for rival in result.rivals[:1] if rivals]
    return [Line(path.t, series(path), name, STYLES[name]) for name, path in paths if path]


def _series(result: Result, group: str, name: str, rivals: bool = False) -> list[Line]:
    return _overlay(result, lambda path: getattr(path, group)[name], rivals)


def _only_arcs(result: Result) -> Sequence[Arc]:
    """Arcs can shade a panel that belongs to no control only when there is just one control."""
    return next(iter(result.arcs.values())) if len(result.arcs) == 1 else ()


def _limits(result: Result, *bounds: Formula | None) -> list[Line]:
    """The bounds that vary, along the solution."""
    problem, path = result.problem, result.solution
    return [Line(path.t, along(problem, path, bound)) for bound in bounds if path and bound and problem.varies(bound)]


def plan_panels(result: Result) -> Iterator[Panel]:
    """States, controls and catch."""
    problem = result.problem
    for group in ("states", "controls"):
        panels = {
            name: Panel(
                labels.label(problem, name),
                "tonnes" if item.unit == "t" else item.unit or family_of(name),
                _series(result, group, name, rivals=True),
                result.arcs.get(name, _only_arcs(result)),
                problem.bounds(name),
                limits=_limits(result, item.min, item.max),
                stock=group == "states",
            )
            for name, item in getattr(problem, group).items()
        }
        yield from merged(by_family(panels), group)
    if problem.harvest in problem.definitions:
        lines = _overlay(result, lambda path: along(problem, path, problem.harvest), rivals=True)
        unit = labels.per(labels.catch_unit(problem), problem.time_unit)
        yield Panel(
            f"Catch{'' if problem.discrete else ' rate'} {problem.harvest}",
            unit or problem.harvest,
            lines,
            _only_arcs(result),
        )


def _price_unit(problem: Problem, unit: str) -> str:
    return f"{problem.objective.unit or 'objective'} per {labels.singular(unit)}"


def _costate_panels(result: Result) -> Sequence[Panel]:
    problem, arcs = result.problem, _only_arcs(result)
    costates = {
        name: Panel(
            f"Shadow price of {labels.label(problem, name)}",
            _price_unit(problem, state.unit),
            _series(result, "costates", name),
            arcs,
            stock=True,
        )
        for name, state in problem.states.items()
    }
    return merged(by_family(costates), "shadow prices")


def price_panels(result: Result) -> Iterator[Panel]:
    problem, arcs = result.problem, _only_arcs(result)
    yield from _costate_panels(result)
    assert result.solution
    multipliers = [
        Panel(
            f"Gain from easing {labels.condition_text(condition)}",
            f"{_price_unit(problem, '')} per {problem.time_unit or 'unit time'}",
            _series(result, "multipliers", condition.name),
            arcs,
        )
        for condition, _ in binding_conditions(problem, result.solution)
        if not is_on_decisions(problem, condition)
    ]
    yield from merged(multipliers, "multipliers")


def _switching_panel(result: Result, path: Trajectory, name: str, payoff_size: float) -> Panel:
    problem = result.problem
    arcs = result.arcs.get(name, ())
    lines = _series(result, "switching", name)
    # Where ∂H/∂u is zero throughout, only the size of its terms gives a scale on which it looks zero.
    terms = payoff_size / size(path.controls[name])
    span = (-0.01 * terms, 0.01 * terms) if size(path.switching[name]) < 1e-3 * terms else (0.0,)
    unit = f"{problem.objective.unit or 'objective'}/{problem.time_unit or 'time'} per unit"
    return Panel(f"Switching function ∂H/∂{name}", unit, lines, arcs, levels=(0.0,), span=span)


def _switching_panels(result: Result) -> Iterator[Panel]:
    problem, path = result.problem, result.solution
    assert path
    catching = problem.names_in([problem.harvest]) if problem.harvest and problem.objective.sense > 0 else set()
    payoff_size = size(along(problem, path, problem.objective.payoff))
    for family in list(dict.fromkeys(map(family_of, problem.controls)))[:MAX_PANELS]:
        members = [name for name in problem.controls if family_of(name) == family]
        yield as_one({name: _switching_panel(result, path, name, payoff_size) for name in members})
        if len(members) == 1 and (name := members[0]) in catching:
            arcs = result.arcs.get(name, ())
            revenue, price = marginal_catch(problem, path, name)
            lines = [
                Line(path.t, revenue, "net revenue", {"color": COLOURS[2], "linestyle": "-"}),
                Line(path.t, price, "shadow price", {"color": COLOURS[1], "linestyle": ":", "linewidth": 2.6}),
            ]
            unit = labels.catch_unit(problem)
            by = f", by {name}" if len(problem.controls) > 1 else ""
            yield Panel(f"One more {labels.singular(unit)} of catch{by}", _price_unit(problem, unit), lines, arcs)


def _difference_panels(result: Result) -> Iterator[Panel]:
    path, lines = result.direct, []
    if path is None or not result.differences:
        return
    for group, prefix in (("states", ""), ("controls", ""), ("costates", "costate_")):
        gaps = [
            np.abs(result.differences[prefix + name]) / size(values)
            for name, values in getattr(path, group).items()
            if prefix + name in result.differences
        ]
        if gaps:
            lines.append(Line(path.t, np.log10(np.maximum(np.max(gaps, axis=0), 1e-16)), group, {"linewidth": 1.1}))
    yield Panel("Direct minus indirect", "relative difference", lines, log10=True)


PLATES = {
    "solution": plan_panels,
    "costates": price_panels,
    "switching": _switching_panels,
    "differences": _difference_panels,
}
FIGURES = (*PLATES, "cycle", "tables")
