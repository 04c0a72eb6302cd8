"""Yield curves, bifurcation diagrams, solution curves and phase portraits. What is stable is solid or filled."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...models import Problem
from ...solve.equilibria.results import Diagram, FixedControl, SteadyState
from ..kit.figures import COLOURS, GREY, new_figure, plot_label, styled
from ..solution import labels
from ..solution.drawing import draw
from ..solution.layout import Line, Panel
from .tables import BIFURCATION_NAMES, POINT_NAMES, heading, name_and_unit, plain_name

MOST_PANELS = 6
_INK = COLOURS[3]
_MARKERS = {"msy": "^", "mey": "s", "open_access": "v", "optimal": "*", "transcritical": "X", "fold": "D", "hopf": "P"}
_MARKERS |= {"flip": "d"}
_POINT_COLOURS = {"msy": COLOURS[2], "mey": COLOURS[5], "open_access": COLOURS[4], "optimal": COLOURS[1]}


def axis_unit(unit: str) -> str:
    """Alone on an axis, a bare t would read as time."""
    return "tonnes" if unit == "t" else unit


def _panel(problem: Problem, name: str, lines: Sequence[Line], **options: Any) -> Panel:
    title, unit = name_and_unit(problem, name)
    return Panel(title, axis_unit(unit) or plain_name(name), lines, **options)


def _dots(marker: str, colour: str) -> dict[str, Any]:
    look = {"marker": marker, "markersize": 12 if marker == "*" else 7, "markerfacecolor": colour, "color": _INK}
    return look | {"markeredgewidth": 0.8, "linestyle": "", "zorder": 4, "clip_on": False}


def diagram_figure(
    problem: Problem, diagram: Diagram, points: Mapping[str, SteadyState], names: Sequence[str]
) -> Figure:
    """The named quantities along the curves of steady states, with the bifurcations and those `points` on them."""
    marks = [
        (BIFURCATION_NAMES[found.kind], found.point, _dots(_MARKERS[found.kind], _INK))
        for found in diagram.bifurcations
    ]
    for key, point in points.items():
        if all(np.isclose(point.controls[name], value, atol=0) for name, value in diagram.held.items()):
            marks.append((POINT_NAMES[key], point, _dots(_MARKERS[key], _POINT_COLOURS[key])))

    # Where the control is the catch itself, the yield curve is the one over the stock.
    over_stock = "[harvest]" in names and diagram.control == problem.harvest
    across = next(iter(diagram.branches[0].states)) if over_stock else diagram.control

    def lines(name: str) -> Iterator[Line]:
        for branch in diagram.branches:
            for stable, part in branch.stretches():
                style = {"color": COLOURS[0] if stable else GREY, "linestyle": "-" if stable else "--"}
                x = branch.states.get(across, branch.control)
                yield Line(x[part], branch.levels[name][part], "Stable" if stable else "Not stable", style)
        for text, point, style in marks:
            yield Line([point.levels[across]], [point.levels[name]], text, style)

    figure = draw([_panel(problem, name, list(lines(name))) for name in names[:MOST_PANELS]], heading(problem, across))
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(8 if len(names) == 1 else 4, steps=[1, 2, 2.5, 3, 5, 10]))
        if not over_stock:
            axes.set_xlim(diagram.window)
    return figure


def _change(problem: Problem, name: str) -> str:
    return f"Δ{name}" if problem.discrete else f"d{name}/dt"


def _rest_points(flow: FixedControl, horizontal: str, vertical: str | None) -> Iterator[Line]:
    for point in flow.steady_states:
        unstable = point.stability.startswith(("unstable", "saddle"))
        kind, colour = (
            ("Stable", _INK) if point.stable else ("Unstable", "white") if unstable else ("Non-hyperbolic", "#aaaaaa")
        )
        name = f"{kind} steady state"
        yield Line([point.states[horizontal]], [point.states[vertical] if vertical else 0], name, _dots("o", colour))


def flow_figure(problem: Problem, flow: FixedControl) -> Figure:
    """A phase portrait for two states, and otherwise solution curves; for one state, with its rate beside them."""
    names = list(flow.curves[0].states)
    if len(names) == 2:
        return _phase_portrait(problem, flow, *names)
    solid = {"color": COLOURS[0], "linestyle": "-", "linewidth": 1.2}
    steps = solid | {"marker": ".", "markersize": 4} if problem.discrete else solid
    panels = []
    for name in names[:MOST_PANELS]:
        lines = [Line(curve.t, curve.states[name], style=steps) for curve in flow.curves]
        panels.append(_panel(problem, name, lines, levels=[point.states[name] for point in flow.steady_states]))
    if len(names) > 1:
        return draw(panels, labels.time_label(problem.time_unit))
    name = names[0]
    lines = [Line(flow.grid[name], flow.rates[name], style=solid), *_rest_points(flow, name, None)]
    unit = labels.per(labels.unit(problem, name), problem.time_unit) or _change(problem, name)
    title = f"Change in {name} in one period" if problem.discrete else f"Rate of change of {name}"
    rate = Panel(title, unit, lines, levels=[0], x_label=heading(problem, name))
    figure = draw([*panels, rate], labels.time_label(problem.time_unit))
    shown = flow.grid[name]
    figure.axes[0].set_ylim(shown.min() - 0.04 * np.ptp(shown), shown.max())
    return figure


@styled()
def _phase_portrait(problem: Problem, flow: FixedControl, across: str, up: str) -> Figure:
    figure, (axes,) = new_figure(height=4.6)
    x, y = flow.grid[across], flow.grid[up]
    rates = [np.ma.masked_invalid(flow.rates[name]) for name in (across, up)]
    # Arrows of one length, pointing as they do on the page whatever the units.
    u, v = rates[0] / np.ptp(x), rates[1] / np.ptp(y)
    length, some = np.ma.masked_equal(np.hypot(u, v), 0) * 28, (slice(2, None, 4),) * 2
    arrows = ((rate / length)[some] for rate in rates)
    axes.quiver(x[some], y[some], *arrows, angles="xy", scale_units="xy", scale=1, color="#b5b5b5", width=0.002)
    for name, rate, colour, dashes in zip((across, up), rates, COLOURS[1:], ("--", ":"), strict=False):
        if rate.count() and rate.min() < 0 < rate.max():
            axes.contour(x, y, rate, [0], colors=colour, linestyles=dashes, linewidths=1.6)
            axes.plot([], [], color=colour, linestyle=dashes, label=plot_label(f"{_change(problem, name)} = 0"))
    legend_text = "Solution, a dot for each period" if problem.discrete else "Solution, from its dot"
    for k, curve in enumerate(flow.curves):
        look: dict[str, Any] = {
            "color": COLOURS[0],
            "linestyle": "-",
            "linewidth": 1.1,
            "marker": ".",
            "markevery": None if problem.discrete else [0],
        }
        axes.plot(curve.states[across], curve.states[up], label="" if k else legend_text, **look)
    for line in _rest_points(flow, across, up):
        axes.plot(line.x, line.y, label=line.name, **line.style)
    axes.set_xlim(x.min() - 0.02 * np.ptp(x), x.max())
    axes.set_ylim(y.min() - 0.02 * np.ptp(y), y.max())
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlabel(plot_label(heading(problem, across)))
    axes.set_ylabel(plot_label(heading(problem, up), 50))
    axes.grid(False)
    legend = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=3)
    return figure
