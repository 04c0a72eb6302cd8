"""Problems, trajectories and results in a notebook: what `.plot()` draws and what a cell shows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models import Problem, Shock
from ..solve.results import Result, SolveError, Trajectory
from .kit.pages import render
from .kit.text import number, scientific
from .solution import labels, panels, summary
from .solution.course import MAX_PHRASES
from .solution.economics import shadow_prices
from .solution.grouping import MAX_PANELS, merged
from .solution.layout import Line, Panel
from .solution.statement import statement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def to_html(item: Problem | Trajectory | Result) -> str:
    """A fragment of HTML: a problem's mathematics, or a solution's verdict and headline figures."""
    if isinstance(item, Problem):
        return render("notebook.html", title=labels.title(item), problem=item, statement=statement(item))
    if isinstance(item, Trajectory):
        rows = [("Objective", number(item.objective, 10)), ("Horizon", number(item.horizon))]
        rows += [(name, number(value)) for name, value in item.decisions.items()]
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
    from .solution.drawing import draw

    if isinstance(item, Problem):
        return _growth_curves(item)
    if isinstance(item, Result):
        if item.solution is None:
            raise SolveError(f"there is nothing to plot: the status is {item.status}")
        if item.uncertainty:
            from .stochastic.figures import fans_figure

            return fans_figure(item)
        shown = [*panels.plan_panels(item), *panels.price_panels(item)]
        return draw(
            shown, labels.time_label(item.problem.time_unit), panels.time_shown(item.solution), item.problem.discrete
        )
    shown = []
    for kind, series in (("state", item.states), ("control", item.controls), ("costate", item.costates)):
        stock = kind != "control"
        group = [
            Panel(f"{kind.capitalize()} {name}", name, [Line(item.t, values)], item.arcs.get(name, ()), stock=stock)
            for name, values in series.items()
        ]
        shown += merged(group, f"{kind}s")
    return draw(shown, labels.time_label(""), panels.time_shown(item), panels.is_discrete(item))


def _growth_curves(problem: Problem) -> "Figure":
    """Each stock's change against its own size, with the controls low and high and all else as at the start."""
    from .solution.drawing import draw

    start = {"t": 0.0} | {name: _typical(problem, name) for name in problem.decisions}
    start |= {name: _mean(problem, shock) for name, shock in problem.shocks.items()}
    start |= {name: float(problem.evaluate(state.initial, start)) for name, state in problem.states.items()}
    ends = {"min": "controls at their minimum (0 if none)", "max": "controls at their maximum (0 if none)"}
    stocks, shown = [name for name in problem.states if name not in problem.accumulators] or list(problem.states), []
    for name in stocks[:MAX_PANELS]:
        sizes, unit = np.linspace(0, 2 * start[name] or 1, 201), labels.unit(problem, name)
        values = start | {name: sizes}
        lines = [
            Line(sizes, problem.evaluate(problem.states[name].motion, values | _extreme(problem, end, values)), words)
            for end, words in (ends if problem.controls else {"min": ""}).items()
        ]
        x_label = labels.label(problem, name) + (f" ({unit})" if unit else "")
        if problem.discrete:
            lines.append(Line(sizes, sizes, "no change", {"color": "grey", "linestyle": ":", "linewidth": 1}))
            shown.append(Panel(f"Next period's {name}", unit or name, lines, x_label=x_label))
        else:
            rate_unit = labels.per(unit, problem.time_unit) or f"d{name}/dt"
            shown.append(Panel(f"Rate of change d{name}/dt", rate_unit, lines, levels=(0.0,), x_label=x_label))
    return draw(shown, "")


def _extreme(problem: Problem, end: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The controls at their `min` or `max`. One with no such bound is at the value nearest zero that it may take."""
    controls = {}
    for name, control in problem.controls.items():
        low, high = (
            default if bound is None else problem.evaluate(bound, values)
            for bound, default in ((control.min, -np.inf), (control.max, np.inf))
        )
        wanted = low if end == "min" else high
        controls[name] = np.where(np.isfinite(wanted), wanted, np.clip(0, low, high))
    return controls


def _typical(problem: Problem, decision: str) -> float:
    low, high = problem.bounds(decision)
    middle = (low + high) / 2 if np.isfinite(high - low) else float(np.clip(1, low, high))
    return problem.number(problem.decisions[decision].guess, middle)


def _mean(problem: Problem, shock: Shock) -> float:
    if shock.values and shock.probabilities:
        pairs = zip(shock.values, shock.probabilities, strict=True)
        return sum(problem.number(value) * problem.number(chance) for value, chance in pairs)
    return problem.number(shock.mean, (problem.number(shock.min) + problem.number(shock.max)) / 2)
