"""Many series in one panel: the members of a family, or more of one kind than a page has room for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...models.formulas.indexed import family_of
from ..kit.style import LINE_WIDTH, shade
from .economics import size
from .layout import Panel

MAX_PANELS = 6
"""More series of one kind than this share a single panel."""


def merged(panels: Sequence[Panel], kind: str) -> Sequence[Panel]:
    """The panels as they are if they are few; otherwise one with all their lines, on a common scale."""
    if len(panels) <= MAX_PANELS:
        return panels
    same_unit = len({panel.unit for panel in panels}) == 1
    lines = []
    for panel in panels:
        scale = 1.0 if same_unit else size(panel.lines[0].y)
        for line in panel.lines:
            thinner = {**line.style, "linewidth": line.style.get("linewidth", LINE_WIDTH) / 3}
            lines.append(replace(line, y=line.y / scale, style=thinner))
    unit = panels[0].unit if same_unit else "fraction of largest value"
    return [Panel(f"All {len(panels)} {kind}", unit, lines, stock=panels[0].stock)]


def by_family(panels: Mapping[str, Panel]) -> list[Panel]:
    """Panels that are keyed by name, with those of x[1], x[2], … as one set of curves."""
    families: dict[str, dict[str, Panel]] = {}
    for name, panel in panels.items():
        families.setdefault(family_of(name), {})[name] = panel
    return [as_one(members) for members in families.values()]


def as_one(members: Mapping[str, Panel]) -> Panel:
    """Each member's first line has a colour of its own, from dark to light. The indirect method's are thin."""
    (first, panel), last = next(iter(members.items())), list(members)[-1]
    if first == last:
        return panel
    colours = map(shade, np.linspace(0, 1, len(members)))
    own, others = [], []
    for member, colour in zip(members.values(), colours, strict=True):
        own.append(replace(member.lines[0], style={"color": colour, "linestyle": "-", "linewidth": 1.8}))
        checks = [line for line in member.lines[1:] if line.name == "indirect"]
        others += [replace(line, style={**line.style, "linewidth": 0.5}) for line in checks]
    shared = all(member.arcs == panel.arcs for member in members.values())
    levels = [level for level in panel.levels if all(level in member.levels for member in members.values())]
    return replace(
        panel,
        title=f"{panel.title} (dark) to {last} (light)",
        lines=own + others,
        arcs=panel.arcs if shared else (),
        levels=levels,
        limits=(),
        span=[end for member in members.values() for end in member.span],
    )
