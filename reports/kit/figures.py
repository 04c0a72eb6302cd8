"""One look for every figure. Figures are made without pyplot, so nothing opens a window or outlives its use.

@styled()
def stock_figure(...) -> Figure:
    figure, axes = new_figure()
    axes[0].plot(...)
    axes[0].set_ylabel(axis_label("Biomass", "t"))
    return figure
"""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import ScalarFormatter

from .text import number, printable

# Okabe and Ito's colours for colour-blind readers. Each has its own dashes, which tell them apart in greyscale.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#222222", "#cc79a7", "#e69f00")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
GREY = "#666666"
WIDTH = 7.6

_STYLE: Any = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "legend.fontsize": 9,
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
    """Ticks that read 800,000, with no offset or power of ten in a corner to overlook."""

    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) if len(values) > 1 else 0
        if step == 0:
            return [number(value) for value in values]
        digits = 3 + max(0, math.floor(math.log10(max(map(abs, values)) / step)))
        return [number(0 if abs(value) < step * 1e-6 else value, digits).replace("-", "−") for value in values]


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


def plot_label(text: str, width: int = 60) -> str:
    """A user's text for a title, axis or legend: `$` starts no mathematics, and a leading `_` hides nothing."""
    lines = textwrap.wrap(printable(text), width, max_lines=2, placeholder="…")
    label = "\n".join(lines).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def axis_label(name: str, unit: str = "", width: int = 60) -> str:
    """`Biomass (t)`, made safe by `plot_label`."""
    return plot_label(f"{name} ({unit})" if unit else name, width)


@styled()
def figure_bytes(figure: Figure, kind: str = "svg") -> bytes:
    """The content of an `svg` or `png` file. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"Date": None, "Creator": None} if kind == "svg" else None)
    return buffer.getvalue()


def embed(image: bytes, description: str) -> Markup:
    """An `<img>` that holds the result of `figure_bytes`, so that the page needs no other file."""
    kind = "png" if image.startswith(b"\x89PNG") else "svg+xml"
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return Markup('<img src="{}" alt="{}">').format(source, description)
