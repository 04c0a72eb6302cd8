"""A problem's tables of values as curves, so that a slip in the numbers or a swing of the spline shows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...models import Problem
from ...models.formulas.indexed import text_of
from ...models.problem.families import Families
from ..kit.style import COLOURS
from .layout import MAX_MARKED, Line, Panel

MAX_TABLES = 6


def table_panels(problem: Problem, decisions: Mapping[str, float]) -> Iterator[Panel]:
    """Each table as it was typed, with the parameters and decisions among its values filled in."""
    typed = problem.typed or problem
    families = Families(typed)
    for name in list(typed.tables)[:MAX_TABLES]:
        parts = families.parts_of(name)
        values = sum(
            problem.evaluate(text_of(factor) if factor else 1, decisions) * np.array(problem.tables[part].values)
            for factor, part in parts
        )
        table = replace(problem.tables[parts[0][1]], values=np.array(values).tolist())
        pieces = table.pieces
        knots = np.array(pieces.knots)
        x = np.union1d(knots, np.linspace(knots[0], knots[-1], 400))
        style = {"color": COLOURS[0], "linestyle": "-", "drawstyle": "default" if pieces.degree else "steps-post"}
        y = pieces(x)
        if table.repeat and not pieces.degree:
            y[-1] = y[-2]  # The last point is already the next repeat's first.
        lines = [Line(x, y, style=style)]
        if len(table.values) <= MAX_MARKED:
            points = knots[: len(table.values)]
            lines.append(Line(points, pieces(points), style={"color": COLOURS[0], "linestyle": "", "marker": "."}))
        calls = [node for node in problem.nodes_in(problem.active_formulas) if node.op == "table"]
        arguments = sorted({text_of(call.args[0]) for call in calls if call.value == parts[0][1]})
        across = arguments[0] if len(arguments) == 1 and len(arguments[0]) < 30 else "argument"
        title = f"{table.label} {name}".strip() + ", over one repeat" * bool(table.repeat)
        yield Panel(title, table.unit or name, lines, x_label=across)
