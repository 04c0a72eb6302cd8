"""Problems, trajectories and results in a notebook: what `.plot()` draws and what a cell shows."""

from typing import TYPE_CHECKING

import numpy as np

from ..models import Problem
from ..solve.results import Result, SolveError, Trajectory
from .kit.pages import render
from .kit.text import number, scientific
from .solution import labels, summary
from .solution.economics import shadow_prices
from .solution.policy import MAX_PHRASES
from .solution.statement import statement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def to_html(item: Problem | Trajectory | Result) -> str:
    """A fragment of HTML: a problem's mathematics, or a solution's verdict and headline figures."""
    if isinstance(item, Problem):
        return render("notebook.html", title=labels.title(item), problem=item, statement=statement(item))
    if isinstance(item, Trajectory):
        rows = [("Objective", number(item.objective, 10)), ("Horizon", number(item.horizon))]
        for name, arcs in item.arcs.items():
            stages = [f"{arc.kind} until {number(arc.end)}" for arc in arcs]
            if len(stages) > MAX_PHRASES + 1:
                stages[MAX_PHRASES:] = [f"{len(stages) - MAX_PHRASES} more arcs"]
            rows.append((name, ", then ".join(stages)))
        rows.append(("Estimated error", scientific(item.error)))
        return render("notebook.html", title=f"Solution by {labels.METHODS.get(item.method, item.method)}", rows=rows)
    rows = summary.headlines(item)
    if item.solution:
        prices = shadow_prices(item.problem, item.solution)[: summary.MAX_LISTED]
        rows += [("Shadow price", price.meaning) for price in prices]
    return render("notebook.html", title=labels.title(item.problem), result=item, summary=summary, rows=rows)


def plot(item: Problem | Trajectory | Result) -> "Figure":
    """A problem's growth curves, or a solution over time."""
    from .solution import panels
    from .solution.drawing import Line, Panel, draw

    if isinstance(item, Problem):
        return _growth_curves(item)
    if isinstance(item, Result):
        if item.solution is None:
            raise SolveError(f"there is nothing to plot: the status is {item.status}")
        shown = [*panels.plan_panels(item), *panels.price_panels(item)]
        return draw(shown, panels.time_label(item.problem.time_unit), panels.time_shown(item.solution))
    shown = []
    for kind, series in (("state", item.states), ("control", item.controls), ("costate", item.costates)):
        group = [
            Panel(f"{kind.capitalize()} {name}", "value", [Line(item.t, values)], item.arcs.get(name, ()))
            for name, values in series.items()
        ]
        shown += panels.merged(group, f"{kind}s")
    return draw(shown, panels.time_label(""), panels.time_shown(item))


def _growth_curves(problem: Problem) -> "Figure":
    """Each stock's rate against its own size, with the controls low and high and all else as at the start."""
    from .solution.drawing import Line, Panel, draw
    from .solution.panels import MAX_PANELS

    start = {"t": 0.0} | {name: problem.number(state.initial) for name, state in problem.states.items()}
    # An unbounded control has no extreme, so it is drawn at the value nearest zero that it may take.
    settings = {
        f"controls at their {end}": {
            name: bounds[k] if np.isfinite(bounds[k]) else float(np.clip(0, *bounds))
            for name, bounds in ((name, problem.bounds(name)) for name in problem.controls)
        }
        for k, end in enumerate(("minimum (0 if none)", "maximum (0 if none)"))
    }
    shown = []
    for name in ([name for name in problem.states if name not in problem.accumulators] or list(problem.states))[
        :MAX_PANELS
    ]:
        sizes, unit = np.linspace(0, 2 * start[name] or 1, 201), labels.unit(problem, name)
        lines = [
            Line(sizes, problem.evaluate(problem.states[name].rate, start | controls | {name: sizes}), setting)
            for setting, controls in settings.items()
        ]
        x_label = labels.label(problem, name) + (f" ({unit})" if unit else "")
        rate_unit = labels.per(unit, problem.time_unit) or "value"
        shown.append(Panel(f"Rate of change d{name}/dt", rate_unit, lines, levels=(0.0,), x_label=x_label))
    return draw(shown, "")
