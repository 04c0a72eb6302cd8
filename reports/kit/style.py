"""What every figure shares, whether or not Matplotlib draws it: colours, ticks and labels."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from .text import number, printable

# Okabe and Ito's colours for colour-blind readers. Each has its own dashes, which tell them apart in greyscale.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#222222", "#cc79a7", "#e69f00")
DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
GREY, GRID_COLOUR = "#666666", "#e4e4e4"
FONTS = ("DejaVu Sans", "Verdana", "Arial")
FONT_SIZE, TITLE_SIZE, LEGEND_SIZE, LINE_WIDTH, GRID_WIDTH = 9.5, 10, 9, 1.7, 0.6
"""In points."""
WIDTH = 7.6
"""Of a figure, in inches."""
_DARK_TO_LIGHT = ((68, 1, 84), (62, 73, 137), (38, 130, 142), (53, 183, 121), (189, 223, 38))
"""Five colours of van der Walt and Smith's viridis."""


@dataclass(frozen=True)
class Ticks:
    """At most `gaps` equal steps along an axis, each a power of ten times one of the `steps`."""

    gaps: int
    steps: tuple[float, ...] = (1, 2, 5, 10)
    integer: bool = False

    def between(self, low: float, high: float) -> list[float]:
        least = (high - low) / self.gaps
        if not 0 < least < math.inf:
            return [low]
        decade = 10.0 ** math.floor(math.log10(least))
        step = min(step * decade for step in self.steps if step * decade >= least * (1 - 1e-10))
        if self.integer and math.floor(high) > math.ceil(low):
            step = max(step, 1)
        return [k * step for k in range(math.ceil(low / step - 1e-10), math.floor(high / step + 1e-10) + 1)]


def tick_labels(values: Sequence[float]) -> list[str]:
    """Ticks that read 800,000, with no offset or power of ten in a corner to overlook."""
    step = abs(values[1] - values[0]) if len(values) > 1 else 0
    if step == 0:
        return [number(value) for value in values]
    digits = 3 + max(0, math.floor(math.log10(max(map(abs, values)) / step)))
    return [number(0 if abs(value) < step * 1e-6 else value, digits).replace("-", "−") for value in values]


def wrapped(text: str, width: int = 60) -> str:
    """A user's text on two lines at most."""
    return "\n".join(textwrap.wrap(printable(text), width, max_lines=2, placeholder="…"))


def shade(share: float) -> str:
    """A colour from dark at 0 to light at 1."""
    place = share * (len(_DARK_TO_LIGHT) - 1)
    k = min(int(place), len(_DARK_TO_LIGHT) - 2)
    channels = (a + (place - k) * (b - a) for a, b in zip(_DARK_TO_LIGHT[k], _DARK_TO_LIGHT[k + 1], strict=True))
    return "#" + "".join(f"{round(channel):02x}" for channel in channels)
