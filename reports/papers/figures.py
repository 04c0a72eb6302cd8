"""A paper's figures. Lines are the direct solution, and circles on them the indirect one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...solve.papers.charts import Chart, Trace
from ..equilibria.figures import axis_unit, diagram_figure, flow_figure
from ..equilibria.tables import heading
from ..kit.figures import COLOURS, DASHES, GREY
from ..kit.text import number
from ..solution.drawing import draw
from ..solution.labels import time_label
from ..solution.layout import Line, Panel

CIRCLES = 12
_INK = COLOURS[3]
_LEGENDS = {"indirect": "Indirect method", "turnpike": "Optimal steady state", "fold": "Fold"}
_CIRCLE = {"linestyle": "", "marker": "o", "markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.7}
_STYLES: dict[str, dict[str, Any]] = {
    "indirect": _CIRCLE | {"color": _INK},
    "turnpike": {"color": GREY, "linestyle": ":", "linewidth": 1.3, "zorder": 1.5},
    "fold": {"color": _INK, "linestyle": "", "marker": "D", "markersize": 5},
    "unstable": {"alpha": 0.45, "linewidth": 1.1},
    "steady_state": {"marker": "."},
}


def chart_figure(chart: Chart) -> Figure:
    """Draw a chart of any kind."""
    problem, plate = chart.problem, chart.plate
    if chart.flow:
        return flow_figure(problem, chart.flow)
    if chart.diagram:
        return diagram_figure(problem, chart.diagram, chart.points, ["[harvest]", next(iter(problem.states))])
    labels = list(dict.fromkeys(trace.label for traces in chart.traces.values() for trace in traces))
    # A path that was not solved leaves its panels empty; the page says why.
    panels = [
        Panel(title, axis_unit(unit), list(_lines(traces, labels)) or [Line([0, 1], [np.nan] * 2)])
        for (title, unit), traces in chart.traces.items()
    ]
    if plate.kind == "paths":
        return draw(panels, time_label(problem.time_unit), max(line.x[-1] for line in panels[0].lines))
    figure = draw(panels, plate.over[-1] if plate.over else heading(problem, next(iter(problem.controls))))
    for axes in figure.axes:
        if plate.kind == "scan":
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda value, _: number(value))
        else:
            axes.locator_params(axis="x", nbins=8)
    return figure


def _lines(traces: tuple[Trace, ...], labels: list[str]) -> Iterator[Line]:
    for trace in sorted(traces, key=lambda trace: trace.role in _LEGENDS):
        k, x, y = labels.index(trace.label), trace.x, trace.y
        if trace.role == "indirect":
            # Staggered, so that the circles of lines that coincide do not hide each other.
            x = x[-1] * (np.arange(CIRCLES) + (k + 0.5) / len(labels)) / CIRCLES
            y = np.interp(x, trace.x, y)
        name = _LEGENDS.get(trace.role) or trace.label or ("Direct method" if trace.role == "direct" else "")
        style = {"color": COLOURS[k], "linestyle": DASHES[k]} | _STYLES.get(trace.role, {})
        yield Line(x, y, "" if trace.role == "unstable" else name, style)
