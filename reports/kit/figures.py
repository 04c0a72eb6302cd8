"""One look for every figure. Figures are made without pyplot, so nothing opens a window or outlives its use.

@styled()
def stock_figure(...) -> Figure:
    figure, axes = new_figure()
    axes[0].plot(...)
    axes[0].set_ylabel(axis_label("Biomass", "t"))
    return figure
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import ScalarFormatter

from .pages import embed
from .style import (
    COLOURS,
    DASHES,
    FONT_SIZE,
    FONTS,
    GREY,
    GRID_COLOUR,
    GRID_WIDTH,
    LEGEND_SIZE,
    LINE_WIDTH,
    TITLE_SIZE,
    WIDTH,
    tick_labels,
    wrapped,
)

__all__ = ["COLOURS", "DASHES", "GREY", "WIDTH", "PlainNumbers", "axis_label", "embed", "figure_bytes", "literal"]
__all__ += ["new_figure", "plot_label", "styled"]

_STYLE: Any = {
    "font.size": FONT_SIZE,
    "font.family": "sans-serif",
    "font.sans-serif": list(FONTS),
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": TITLE_SIZE,
    "axes.titlelocation": "left",
    "grid.color": GRID_COLOUR,
    "grid.linewidth": GRID_WIDTH,
    "lines.linewidth": LINE_WIDTH,
    "legend.frameon": False,
    "legend.fontsize": LEGEND_SIZE,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fishopt",
    "savefig.dpi": 150,
}


@contextmanager
def styled() -> Iterator[None]:
    """The house style, as a `with` block or a decorator. The user's own Matplotlib settings are left alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # SVG keeps text as text, and the browser has fonts for the scripts that Matplotlib's lacks.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


class PlainNumbers(ScalarFormatter):
    """Ticks as `tick_labels` writes them."""

    def format_ticks(self, values: list[float]) -> list[str]:
        return tick_labels(values)


class _Picture(Figure):
    """A figure that shows itself in a notebook even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def new_figure(panels: int = 1, columns: int = 1, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its panels, row by row. `height` is that of one row, in inches."""
    rows = math.ceil(panels / columns)
    figure = _Picture(figsize=(WIDTH, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(panels)]
    for panel in axes:
        panel.xaxis.set_major_formatter(PlainNumbers())
        panel.yaxis.set_major_formatter(PlainNumbers())
    return figure, axes


def literal(text: str) -> str:
    """Text as Matplotlib must be given it, so that `$` starts no mathematics, and a leading `_` hides nothing."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def plot_label(text: str, width: int = 60) -> str:
    """A user's text for a title, axis or legend."""
    return literal(wrapped(text, width))


def axis_label(name: str, unit: str = "", width: int = 60) -> str:
    """`Biomass (t)`, made safe by `plot_label`."""
    return plot_label(f"{name} ({unit})" if unit else name, width)


@styled()
def figure_bytes(figure: Figure, kind: str = "svg") -> bytes:
    """The content of an `svg` or `png` file. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"Date": None, "Creator": None} if kind == "svg" else None)
    return buffer.getvalue()
