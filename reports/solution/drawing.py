"""Panels as a Matplotlib figure, for notebooks and for figures that are worked on further."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..kit.figures import literal, new_figure, styled
from ..kit.style import WIDTH
from .layout import DOTTED, HATCH_COLOUR, PLOT_HEIGHT, SHADES, X_LABEL_DROP, Line, Panel, Plot, Shade, arrange


@styled()
def draw(panels: Sequence[Panel], x_label: str, x_end: float | None = None, discrete: bool = False) -> Figure:
    """The figure that `arrange` lays out. Without `x_end`, the x axes are left to scale themselves."""
    sheet = arrange(panels, x_label, x_end, discrete)
    figure, all_axes = new_figure(len(panels), min(len(panels), 2))
    figure.set_layout_engine(None)
    figure.set_size_inches(WIDTH, sheet.height)
    for plot, axes in zip(sheet.plots, all_axes, strict=True):
        bottom = sheet.height - plot.top - PLOT_HEIGHT
        axes.set_position((plot.left / WIDTH, bottom / sheet.height, plot.width / WIDTH, PLOT_HEIGHT / sheet.height))
        _paint(axes, plot)
        _label(axes, plot)
        if x_end is not None:
            axes.set_xlim(plot.x.low, plot.x.high)
    if sheet.legend:
        keys = [Line2D([], [], **key.style) if isinstance(key, Line) else Patch(**_look(key)) for key in sheet.legend]
        look: dict[str, Any] = {"loc": "upper center", "borderaxespad": 0.1, "columnspacing": 1.0, "handletextpad": 0.5}
        figure.legend(keys, [literal(key.name) for key in sheet.legend], ncols=sheet.legend_columns, **look)
    return figure


def _paint(axes: Axes, plot: Plot) -> None:
    for line in plot.lines:
        axes.plot(line.x, line.y, label=literal(line.name), **line.style)
    for level in plot.levels:
        axes.axhline(level, **DOTTED)
    for arc in plot.arcs:
        axes.axvspan(arc.start, arc.end, zorder=0, **_look(SHADES[arc.kind]))
    axes.set_ylim(plot.y.low, plot.y.high)


def _label(axes: Axes, plot: Plot) -> None:
    axes.set_title(literal(plot.title), y=1.0)
    for drawn, axis in ((axes.xaxis, plot.x), (axes.yaxis, plot.y)):
        drawn.set_label_text(literal(axis.label))
        drawn.set_major_locator(MaxNLocator(axis.ticks.gaps, steps=axis.ticks.steps, integer=axis.ticks.integer))
        if axis.log10:
            drawn.set_major_formatter("1e{x:.0f}")
    # Labels in fixed places spare Matplotlib from measuring every tick.
    axes.xaxis.set_label_coords(0.5, -X_LABEL_DROP / PLOT_HEIGHT)
    axes.yaxis.set_label_coords(-(plot.margin - plot.y.label_room) / plot.width, 0.5)


def _look(shade: Shade) -> dict[str, Any]:
    return {"facecolor": shade.colour, "hatch": shade.hatch, "edgecolor": HATCH_COLOUR, "linewidth": 0}
