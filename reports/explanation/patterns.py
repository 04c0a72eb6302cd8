"""A matrix's pattern of non-zero entries, as a picture for the page."""

from markupsafe import Markup

from ..kit.pages import embed
from ..kit.style import COLOURS, WIDTH, wrapped
from ..kit.svg import INCH, document, tag, text
from .blocks import Pattern

MAX_CELLS, MAX_LABELS, LONGEST_LABEL = 300, 45, 24
# Lengths are in points.
_LARGEST_CELL, _LONGEST_SIDE, _TITLE_ROOM, _LABEL_SIZE, _CHARACTER = 13.0, 400.0, 22.0, 8, 4.8


def picture(pattern: Pattern) -> Markup:
    """Its rows and columns are named if they are few."""
    height, width, filled = pattern.cells(MAX_CELLS)
    labelled = max(len(pattern.rows), len(pattern.columns)) <= MAX_LABELS
    rows, columns = (
        [wrapped(name)[:LONGEST_LABEL] for name in names if labelled] for names in (pattern.rows, pattern.columns)
    )
    left, below = (_TITLE_ROOM + _CHARACTER * max(map(len, names), default=0) for names in (rows, columns))
    cell = min(_LARGEST_CELL, _LONGEST_SIDE / max(height, width))
    across, down, side = width * cell, height * cell, cell * (0.9 if labelled else 1)
    squares = "".join(f"M{j * cell:.2f} {i * cell:.2f}h{side:.2f}v{side:.2f}h{-side:.2f}z" for i, j in sorted(filled))
    parts = [
        tag("rect", width=across, height=down, fill="#e9f1f8"),
        tag("path", d=squares, fill=COLOURS[0]),
        *(text(name, -4, (i + 0.7) * cell, "end", _LABEL_SIZE) for i, name in enumerate(rows)),
        *(text(name, (j + 0.7) * cell, down + 4, "end", _LABEL_SIZE, upward=True) for j, name in enumerate(columns)),
        text(pattern.kinds[0], 10 - left, down / 2, "middle", upward=True),
        text(pattern.kinds[1], across / 2, down + below - 4, "middle"),
    ]
    centred = tag("g", *parts, transform=f"translate({(WIDTH * INCH - across + left) / 2:.2f} {_TITLE_ROOM / 2})")
    description = f"{pattern.caption}: {len(pattern.entries):,} entries can be non-zero"
    return embed(document([centred], down + below + _TITLE_ROOM / 2), description)
