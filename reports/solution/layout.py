"""Where everything goes in a figure of panels: the ranges, ticks, margins and legend.

`svg.py` paints the resulting `Sheet` for a report, and `drawing.py` paints it with Matplotlib.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...solve.results import Arc
from ..kit.style import COLOURS, DASHES, GREY, LINE_WIDTH, WIDTH, Ticks, tick_labels, wrapped

MAX_SHADED = 200
MAX_MARKED = 80
FLAT = 1e-5
"""A series that varies by less than this fraction of its size is drawn flat, not magnified into noise."""
DOTTED: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1}
HATCH_COLOUR = "#c4c4c4"

# Lengths are in inches.
PLOT_HEIGHT, X_LABEL_DROP, LEGEND_ROW, LEGEND_KEY, CHARACTER = 1.75, 0.28, 0.22, 0.45, 0.078
_ABOVE, _BELOW, _RIGHT, _TEXT_LINE = 0.35, 0.5, 0.2, 0.15


@dataclass(frozen=True, eq=False)
class Line:
    """One curve. Those with a `name` are in the legend; `style` is in Matplotlib's words."""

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


@dataclass(frozen=True)
class Shade:
    name: str
    colour: str
    hatch: str


SHADES = {
    "min": Shade("at minimum", "#f7f7f7", ".."),
    "max": Shade("at maximum", "#fce3c2", ""),
    "singular": Shade("singular", "#e2f3ea", "//"),
    "constrained": Shade("constrained", "#eee4f5", "\\\\"),
}
"""Each kind of arc has its own lightness and hatching, to differ in greyscale too. Interior arcs are white."""


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Ticks
    log10: bool = False

    @property
    def marks(self) -> list[tuple[float, str]]:
        """Each tick, and what it reads."""
        values = self.ticks.between(self.low, self.high)
        texts = [f"1e{value:.0f}" for value in values] if self.log10 else tick_labels(values)
        return list(zip(values, texts, strict=True))

    @property
    def label_room(self) -> float:
        return 0.22 + _TEXT_LINE * self.label.count("\n")


@dataclass(frozen=True)
class Plot:
    """A panel, ready to paint. `left` and `top` place its axes on the sheet, with `margin` for the y axis's text."""

    title: str
    x: Axis
    y: Axis
    lines: Sequence[Line]
    levels: Sequence[float]
    arcs: Sequence[Arc]
    left: float = 0.0
    top: float = 0.0
    width: float = 0.0
    margin: float = 0.0


@dataclass(frozen=True)
class Sheet:
    """A page-wide figure, with its legend in rows above the plots."""

    plots: Sequence[Plot]
    legend: Sequence[Line | Shade]
    legend_columns: int
    height: float


def arrange(panels: Sequence[Panel], x_label: str, x_end: float | None = None, discrete: bool = False) -> Sheet:
    """Two panels to a row. With `x_end`, every x axis runs from 0 to there."""
    columns = min(len(panels), 2)
    plots = [_plot(panel, x_label, x_end, discrete, 80 // columns) for panel in panels]
    named: dict[str, Line | Shade] = {line.name: line for plot in plots for line in plot.lines if line.name}
    named |= {SHADES[arc.kind].name: SHADES[arc.kind] for plot in plots for arc in plot.arcs}
    legend_rows = math.ceil(sum(LEGEND_KEY + CHARACTER * len(name) for name in named) / WIDTH)
    above = _ABOVE + _TEXT_LINE * any("\n" in plot.title for plot in plots)
    row_height, width, top = above + PLOT_HEIGHT + _BELOW, WIDTH / columns, LEGEND_ROW * legend_rows
    margins = [max(_margin(plot.y) for plot in plots[column::columns]) for column in range(columns)]
    for k, plot in enumerate(plots):
        row, column = divmod(k, columns)
        margin = margins[column]
        corner = column * width + margin, top + row * row_height + above
        plots[k] = replace(plot, left=corner[0], top=corner[1], width=width - margin - _RIGHT, margin=margin)
    height = top + row_height * math.ceil(len(plots) / columns)
    return Sheet(plots, list(named.values()), math.ceil(len(named) / max(legend_rows, 1)), height)


def _margin(y: Axis) -> float:
    return y.label_room + 0.18 + CHARACTER * max((len(text) for _, text in y.marks), default=0)


def _plot(panel: Panel, x_label: str, x_end: float | None, discrete: bool, characters: int) -> Plot:
    if discrete:
        panel = _period_by_period(panel, x_end)
    low, high = _extent([line.y for line in panel.lines])
    # A distant bound would squash the curve that the panel is there to show.
    reach = max(high - low, 0.1 * abs(high))
    levels = [level for level in panel.levels if low - reach <= level <= high + reach]
    lines, covered = _coloured(panel.lines), [low, high, *levels, *panel.span]
    for line in panel.limits:
        near = line.y[(low - reach <= line.y) & (line.y <= high + reach)]
        if near.size:
            lines.append(Line(line.x, np.where(np.isfinite(line.y), line.y, np.nan), "bound", DOTTED | {**line.style}))
            covered += [near.min(), near.max()]
    x_range = _padded(*_extent([line.x for line in lines]), 0.05) if x_end is None else (0.0, x_end)
    x_ticks = Ticks(5, integer=True) if discrete else Ticks(5 if x_end else 4, (1, 2, 2.5, 5, 10))
    y_range = _padded(min(covered), max(covered), 0.06)
    arcs = [arc for arc in panel.arcs if arc.kind in SHADES and arc.start < x_range[1]]
    return Plot(
        wrapped(panel.title, characters),
        Axis(wrapped(panel.x_label or x_label, characters), *x_range, x_ticks),
        Axis(wrapped(panel.unit, 24), *y_range, Ticks(5, integer=panel.log10), panel.log10),
        lines,
        levels,
        [replace(arc, end=min(arc.end, x_range[1])) for arc in arcs] if len(panel.arcs) <= MAX_SHADED else (),
    )


def _extent(series: Sequence[Any]) -> tuple[float, float]:
    values = np.concatenate([np.asarray(values, float) for values in series])
    values = values[np.isfinite(values)]
    return (values.min(), values.max()) if values.size else (0.0, 0.0)


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    pad = share * (high - low if high - low > FLAT * max(abs(low), abs(high)) else abs(high) or 1.0)
    return low - pad, high + pad


def _coloured(lines: Sequence[Line]) -> list[Line]:
    """Lines that lack a colour or dashes take the next in turn."""
    done, turn = [], 0
    for line in lines:
        usual = {"color": COLOURS[turn % len(COLOURS)], "linestyle": DASHES[turn % len(DASHES)]}
        turn += not usual.keys() <= line.style.keys()
        done.append(replace(line, name=wrapped(line.name), style={**usual, **line.style}))
    return done


def _period_by_period(panel: Panel, x_end: float | None) -> Panel:
    """Stocks as points and the rest as steps, since nothing happens between two periods."""

    def redrawn(line: Line, points: bool) -> Line:
        if not panel.stock:
            y = np.append(line.y[:-1], line.y[-2:][0])
            return replace(line, y=y, style={**line.style, "drawstyle": "steps-post"})
        width = line.style.get("linewidth", LINE_WIDTH)
        marks = {"marker": "o", "markersize": 1.8 * width, "markeredgewidth": 0, "linewidth": width / 3}
        return replace(line, style={**line.style, **marks}) if points else line

    lines = [redrawn(line, (x_end or 0) <= MAX_MARKED) for line in panel.lines]
    return replace(panel, lines=lines, limits=[redrawn(line, False) for line in panel.limits])
