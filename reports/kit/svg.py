"""SVG markup, for figures that are simple enough to do without Matplotlib. Lengths are in points, from the top left."""

from html import escape
from typing import Any

from .style import FONT_SIZE, FONTS, WIDTH

INCH = 72
LEADING = 1.2
"""From one line of text to the next, in units of the font's size."""


def document(parts: list[str], height: float) -> bytes:
    """The content of a page-wide file."""
    width = WIDTH * INCH
    return tag(
        "svg",
        tag("rect", width=width, height=height, fill="white"),
        *parts,
        xmlns="http://www.w3.org/2000/svg",
        width=f"{width:.2f}pt",
        height=f"{height:.2f}pt",
        viewBox=f"0 0 {width:.2f} {height:.2f}",
        font_family=", ".join([*FONTS, "sans-serif"]),
        stroke_linejoin="round",
    ).encode()


def tag(name: str, *children: str, **attributes: Any) -> str:
    """An element. Its children are markup already, and `_` in an attribute's name stands for `-`."""
    values = {key: f"{value:.2f}" if isinstance(value, float) else str(value) for key, value in attributes.items()}
    written = "".join(f' {key.replace("_", "-")}="{escape(value)}"' for key, value in values.items())
    return f"<{name}{written}>{''.join(children)}</{name}>\n"


def text(words: str, x: float, y: float, anchor: str = "start", size: float = FONT_SIZE, upward: bool = False) -> str:
    """One line or several. `y` is the baseline of the last; `upward` turns them about that point."""
    lines = words.split("\n")
    look = {
        "text_anchor": anchor,
        "font_size": size,
        **({"transform": f"rotate(-90 {x:.2f} {y:.2f})"} if upward else {}),
    }
    return "".join(
        tag("text", escape(line), x=x, y=y - (len(lines) - k) * LEADING * size, **look)
        for k, line in enumerate(lines, 1)
    )
