"""Draw panels of time series, with their arcs shaded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...solve.results import Arc
from ..kit.figures import GREY, WIDTH, new_figure, plot_label, styled

# Each kind has its own lightness and hatching, so that they differ in greyscale too. Interior arcs stay white.
_SHADES = {
    "min": ("at minimum", "#f7f7f7", ".."),
    "max": ("at maximum", "#fce3c2", ""),
    "singular": ("singular", "#e2f3ea", "//"),
    "constrained": ("constrained", "#eee4f5", "\\\\"),
}
_HATCH_COLOUR = "#c4c4c4"
MAX_SHADED = 200
MAX_MARKED = 80
FLAT = 1e-5
"""A series that varies by less than this fraction of its size is drawn flat, not magnified into noise."""

# Margins in inches. Working them out here takes half the time that Matplotlib's own layout does.
_PLOT_HEIGHT, _ABOVE, _BELOW, _RIGHT = 1.75, 0.5, 0.5, 0.2
_LEGEND_ROW, _LEGEND_KEY, _CHARACTER = 0.22, 0.4, 0.078


@dataclass(frozen=True, eq=False)
class Line:
    """One curve. Those with a `name` are in the legend; `style` goes to Matplotlib."""

    x: Any
    y: Any
    name: str = ""
    style: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `levels` are dotted rules, such as bounds, and the y axis covers at least `span`.

    `limits` are bounds that vary. `log10` says that the values are logarithms. In discrete time a `stock` has a value
    at the start of each period, and anything else one for the whole period.
    """

    title: str
    unit: str
    lines: Sequence[Line]
    arcs: Sequence[Arc] = ()
    levels: Sequence[float] = ()
    span: Sequence[float] = ()
    log10: bool = False
    x_label: str = ""
    limits: Sequence[Line] = ()
    stock: bool = False


@styled()
def draw(panels: Sequence[Panel], x_label: str, x_end: float | None = None, discrete: bool = False) -> Figure:
    """A page-wide figure, two panels to a row, with one legend. With `x_end`, every x axis runs from 0 to there."""
    columns = min(len(panels), 2)
    figure, axes = new_figure(len(panels), columns)
    legend: dict[str, Any] = {}
    for panel, plot in zip(panels, axes, strict=True):
        _draw_lines(plot, _period_by_period(panel, x_end) if discrete else panel, x_end)
        if discrete:
            plot.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        legend |= dict(zip(*plot.get_legend_handles_labels()[::-1], strict=True))
        plot.set_title(plot_label(panel.title, 80 // columns), y=1.0)
        plot.set_ylabel(plot_label(panel.unit, 24))
        plot.set_xlabel(plot_label(panel.x_label or x_label, 80 // columns))
    for panel, plot in zip(panels, axes, strict=True):
        legend |= _shade(plot, panel.arcs)
    one_row = sum(_LEGEND_KEY + _CHARACTER * len(name) for name in legend)
    legend_rows = math.ceil(one_row / WIDTH)
    if legend:
        look: dict[str, Any] = {"loc": "upper center", "borderaxespad": 0.1, "columnspacing": 1.0, "handletextpad": 0.5}
        figure.legend(legend.values(), legend.keys(), ncols=math.ceil(len(legend) / legend_rows), **look)
    _arrange(figure, axes, columns, top=_LEGEND_ROW * legend_rows)
    return figure


def _period_by_period(panel: Panel, x_end: float | None) -> Panel:
    """Stocks as points and the rest as steps, since nothing happens between two periods."""

    def redrawn(line: Line, points: bool) -> Line:
        if not panel.stock:
            y = np.append(line.y[:-1], line.y[-2:][0])
            return replace(line, y=y, style={**line.style, "drawstyle": "steps-post"})
        width = line.style.get("linewidth", 1.7)
        marks = {"marker": "o", "markersize": 1.8 * width, "markeredgewidth": 0, "linewidth": width / 3}
        return replace(line, style={**line.style, **marks}) if points else line

    lines = [redrawn(line, (x_end or 0) <= MAX_MARKED) for line in panel.lines]
    return replace(panel, lines=lines, limits=[redrawn(line, False) for line in panel.limits])


def _draw_lines(plot: Axes, panel: Panel, x_end: float | None) -> None:
    for line in panel.lines:
        plot.plot(line.x, line.y, label=plot_label(line.name), **line.style)
    values = np.concatenate([np.asarray(line.y, float) for line in panel.lines])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    reach = max(high - low, 0.1 * abs(high))
    # A distant bound would squash the curve that the panel is there to show.
    levels = [level for level in panel.levels if low - reach <= level <= high + reach]
    for level in levels:
        plot.axhline(level, color=GREY, linestyle=":", linewidth=1)
    for line in panel.limits:
        near = line.y[(low - reach <= line.y) & (line.y <= high + reach)]
        if near.size:
            look = {"color": GREY, "linestyle": ":", "linewidth": 1, **line.style}
            plot.plot(line.x, np.where(np.isfinite(line.y), line.y, np.nan), label="bound", **look)
            levels += [near.min(), near.max()]
    low, high = min([low, *levels, *panel.span]), max([high, *levels, *panel.span])
    margin = 0.06 * (high - low if high - low > FLAT * max(abs(low), abs(high)) else abs(high) or 1.0)
    plot.set_ylim(low - margin, high + margin)
    if x_end is not None:
        plot.set_xlim(0, x_end)
    plot.xaxis.set_major_locator(MaxNLocator(5 if x_end else 3, steps=[1, 2, 2.5, 5, 10]))
    plot.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=panel.log10))
    if panel.log10:
        plot.yaxis.set_major_formatter("1e{x:.0f}")


def _shade(plot: Axes, arcs: Sequence[Arc]) -> dict[str, Patch]:
    legend = {}
    for arc in arcs if len(arcs) <= MAX_SHADED else ():
        if arc.kind in _SHADES:
            name, colour, hatch = _SHADES[arc.kind]
            look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": _HATCH_COLOUR, "linewidth": 0}
            plot.axvspan(arc.start, min(arc.end, plot.get_xlim()[1]), zorder=0, **look)
            legend[name] = Patch(**look)
    return legend


def _arrange(figure: Figure, axes: Sequence[Axes], columns: int, top: float) -> None:
    def left_margin(plot: Axes) -> float:
        ticks = plot.yaxis.get_major_formatter().format_ticks(list(plot.yaxis.get_majorticklocs()))
        return 0.4 + 0.15 * plot.get_ylabel().count("\n") + _CHARACTER * max(map(len, ticks))

    above = _ABOVE if any("\n" in plot.get_title("left") for plot in axes) else _ABOVE - 0.15
    row_height, width = above + _PLOT_HEIGHT + _BELOW, WIDTH / columns
    height = top + row_height * math.ceil(len(axes) / columns)
    figure.set_layout_engine(None)
    figure.set_size_inches(WIDTH, height)
    lefts = [max(map(left_margin, axes[column::columns])) for column in range(columns)]
    for k, plot in enumerate(axes):
        row, column = divmod(k, columns)
        x, y = column * width + lefts[column], height - top - (row + 1) * row_height + _BELOW
        plot.set_position((x / WIDTH, y / height, (width - lefts[column] - _RIGHT) / WIDTH, _PLOT_HEIGHT / height))
        # Labels in fixed places spare Matplotlib from measuring every tick.
        plot.xaxis.set_label_coords(0.5, -0.28 / _PLOT_HEIGHT)
        label_room = 0.22 + 0.15 * plot.get_ylabel().count("\n")
        plot.yaxis.set_label_coords(-(lefts[column] - label_room) / (width - lefts[column] - _RIGHT), 0.5)
