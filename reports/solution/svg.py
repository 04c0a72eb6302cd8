"""A `Sheet` as an SVG file. Loading Matplotlib and drawing with it would take longer than most solves.

Of Matplotlib's words for a line, those that `panels.py` uses are known: `color`, `linestyle`, `linewidth`,
`drawstyle`, and a round `marker` with its `markersize`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...models.problem.numeric import Array
from ..kit.style import FONT_SIZE, GRID_COLOUR, GRID_WIDTH, LEGEND_SIZE, LINE_WIDTH, TITLE_SIZE, WIDTH
from ..kit.svg import INCH, LEADING, document, tag, text
from .layout import (
    CHARACTER,
    DOTTED,
    HATCH_COLOUR,
    LEGEND_KEY,
    LEGEND_ROW,
    PLOT_HEIGHT,
    SHADES,
    X_LABEL_DROP,
    Line,
    Plot,
    Shade,
    Sheet,
)

UNSEEN = 0.02
"""A point this near the straight line between its neighbours is left out."""
FAR = 1e6
"""Points further off the sheet are brought in to here, since browsers draw nothing of a path with huge numbers."""
_HEIGHT, _TICK, _KEY = PLOT_HEIGHT * INCH, 3.5, 18
_DASHES = {"-": (), "--": (3.7, 1.6), "-.": (6.4, 1.6, 1, 1.6), ":": (1, 1.65)}
"""In units of the line's width."""
_HATCHES = {"": "", "..": "M3 2.6v.8", "//": "M-1 7L7-1M-1 1L1-1M5 7L7 5", "\\\\": "M-1-1L7 7M5-1L7 1M-1 5L1 7"}


def svg_bytes(sheet: Sheet) -> bytes:
    """The same sheet gives the same bytes."""
    parts = [tag("defs", *map(_pattern, SHADES.values()))]
    for plot in sheet.plots:
        parts.append(tag("g", *_plot(plot), transform=f"translate({plot.left * INCH:.2f} {plot.top * INCH:.2f})"))
    return document([*parts, *_legend(sheet)], sheet.height * INCH)


def _pattern(shade: Shade) -> str:
    tile = (
        tag("rect", width=6, height=6, fill=shade.colour),
        tag("path", d=_HATCHES[shade.hatch], stroke=HATCH_COLOUR),
    )
    return tag("pattern", *tile, id=_pattern_name(shade), width=6, height=6, patternUnits="userSpaceOnUse")


def _pattern_name(shade: Shade) -> str:
    return shade.name.replace(" ", "-")


def _plot(plot: Plot) -> Iterator[str]:
    width = plot.width * INCH

    def across(x: Any) -> Any:
        return (np.asarray(x, float) - plot.x.low) / (plot.x.high - plot.x.low) * width

    def down(y: Any) -> Any:
        return (plot.y.high - np.asarray(y, float)) / (plot.y.high - plot.y.low) * _HEIGHT

    columns = [(across(value), label) for value, label in plot.x.marks]
    rows = [(down(value), label) for value, label in plot.y.marks]
    inside = []
    for arc in plot.arcs:
        start, end, fill = across(arc.start), across(arc.end), f"url(#{_pattern_name(SHADES[arc.kind])})"
        inside.append(tag("rect", x=start, width=end - start, height=_HEIGHT, fill=fill))
    grid = [f"M{x:.2f} 0V{_HEIGHT}" for x, _ in columns] + [f"M0 {y:.2f}H{width:.2f}" for y, _ in rows]
    inside.append(tag("path", d="".join(grid), stroke=GRID_COLOUR, stroke_width=GRID_WIDTH))
    for line in [*plot.lines, *(Line([plot.x.low, plot.x.high], [y, y], style=DOTTED) for y in plot.levels)]:
        inside += _curve(across(line.x), down(line.y), line.style)
    yield tag("svg", *inside, width=width, height=_HEIGHT)  # An inner svg clips what it holds.

    ticks = [f"M{x:.2f} {_HEIGHT}v{_TICK}" for x, _ in columns] + [f"M0 {y:.2f}h{-_TICK}" for y, _ in rows]
    yield tag("path", d="".join([f"M0 0V{_HEIGHT}H{width:.2f}", *ticks]), fill="none", stroke="black", stroke_width=0.8)
    for x, label in columns:
        yield text(label, x, _HEIGHT + 2 * _TICK + 0.75 * FONT_SIZE, "middle")
    for y, label in rows:
        yield text(label, -2 * _TICK, y + 0.36 * FONT_SIZE, "end")
    yield text(plot.title, 0, -6, size=TITLE_SIZE)
    label_depth = (0.8 + LEADING * plot.x.label.count("\n")) * FONT_SIZE
    yield text(plot.x.label, width / 2, _HEIGHT + X_LABEL_DROP * INCH + label_depth, "middle")
    yield text(plot.y.label, (plot.y.label_room - plot.margin) * INCH - 2, _HEIGHT / 2, "middle", upward=True)


def _curve(x: Array, y: Array, style: Mapping[str, Any]) -> Iterator[str]:
    """A line and its markers. It is broken wherever a value is missing."""
    width, points = style.get("linewidth", LINE_WIDTH), np.column_stack([x, y])
    points[~np.isfinite(points)] = np.nan
    points = points.clip(-FAR, FAR)
    look = {"fill": "none", "stroke": style["color"]}
    if kind := style["linestyle"]:
        corners = points
        if style.get("drawstyle") == "steps-post":
            doubled = points.repeat(2, axis=0)
            corners = np.column_stack([doubled[1:, 0], doubled[:-1, 1]])
        dashes = " ".join(f"{width * length:.2f}" for length in (_DASHES[kind] if isinstance(kind, str) else kind[1]))
        path = "".join("M" + " ".join(f"{a:.2f},{b:.2f}" for a, b in _thinned(run).tolist()) for run in _runs(corners))
        yield tag("path", d=path, stroke_width=width, stroke_dasharray=dashes or "none", **look)
    if marker := style.get("marker"):
        size = style.get("markersize", 6) * (0.65 if marker == "." else 1)
        dots = "".join(f"M{a:.2f},{b:.2f}h0" for run in _runs(points) for a, b in run.tolist())
        yield tag("path", d=dots, stroke_width=size, stroke_linecap="round", **look)


def _runs(points: Array) -> list[Array]:
    """The stretches with no missing value."""
    known = ~np.isnan(points).any(axis=1)
    return [run for run in np.split(points, np.flatnonzero(np.diff(known)) + 1) if run.size and not np.isnan(run).any()]


def _thinned(points: Array) -> Array:
    """Drop every second point that makes no visible difference, over and over."""
    while len(points) > 2:
        middle = np.arange(1, len(points) - 1, 2)
        chord, arm = points[middle + 1] - points[middle - 1], points[middle] - points[middle - 1]
        along = ((arm * chord).sum(axis=1) / np.maximum((chord**2).sum(axis=1), UNSEEN**2)).clip(0, 1)
        unseen = middle[np.hypot(*(arm - along[:, None] * chord).T) < UNSEEN]
        points = np.delete(points, unseen, axis=0)
        if 8 * len(unseen) < len(points):
            break
    return points


def _legend(sheet: Sheet) -> Iterator[str]:
    for row, first in enumerate(range(0, len(sheet.legend), sheet.legend_columns or 1)):
        keys = sheet.legend[first : first + sheet.legend_columns]
        widths = [(LEGEND_KEY + CHARACTER * len(key.name)) * INCH for key in keys]
        x, y = max(WIDTH * INCH - sum(widths), 0) / 2, (row + 0.55) * LEGEND_ROW * INCH
        for key, width in zip(keys, widths, strict=True):
            if isinstance(key, Shade):
                yield tag("rect", x=x, y=y - 3.5, width=_KEY, height=7, fill=f"url(#{_pattern_name(key)})")
            else:
                yield from _curve(np.array([x, x + _KEY]), np.array([y, y]), key.style)
            yield text(key.name, x + _KEY + 4.5, y + 0.36 * LEGEND_SIZE, size=LEGEND_SIZE)
            x += width
