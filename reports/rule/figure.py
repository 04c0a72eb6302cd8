"""Draw a feedback rule, with the optimal path on it and its Skiba points marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ...models.problem.numeric import Array
from ...solve.dynamic.rule import Rule
from ..kit.figures import COLOURS, PlainNumbers, axis_label, new_figure, plot_label, styled
from ..solution import labels

MOST_CONTROLS = 5
_RULE, _PATH, _INK, _STOP = COLOURS[0], COLOURS[1], COLOURS[3], "#d9d9d9"
_HALO = [withStroke(linewidth=3.6, foreground="white")]
_DOT: dict[str, Any] = {"linestyle": "", "markersize": 6.5, "markeredgecolor": _INK, "zorder": 5, "clip_on": False}


@styled()
def rule_figure(rule: Rule) -> Figure:
    """A panel for each control and one for the value: curves over one state, or maps over two.

    Where a rule in one state changes with time, each control gets both: its curve at t = 0, and a map over time.
    """
    problem, (first, *others) = rule.problem, rule.states
    controls, when = list(rule.controls)[:MOST_CONTROLS], "" if rule.stationary else " at t = 0"
    over_time = not (others or rule.stationary)
    figure, axes = new_figure(len(controls) * (2 if over_time else 1) + 1, height=3.6 if others else 2.6)
    quantities = [
        (labels.label(problem, name), labels.unit(problem, name), name, rule.controls_over_time[name])
        for name in controls
    ]
    quantities.append(("Value", problem.objective.unit, "", rule.value_over_time))
    panels = iter(axes)
    for title, unit, name, table in quantities:
        panel = next(panels)
        panel.set_title(plot_label(title + when, 60))
        if others:
            _draw_map(panel, rule, (first, others[0]), table[0], unit)
        else:
            _draw_curve(panel, rule, name, table[0], unit)
        if over_time and name:
            panel = next(panels)
            panel.set_title(plot_label(f"{title} over time", 60))
            _draw_map(panel, rule, ("t", first), table, unit)
    entries = {text: item for panel in axes for item, text in zip(*panel.get_legend_handles_labels(), strict=True)}
    if rule.stop_over_time is not None:
        entries["Stop now"] = Patch(color=_STOP)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    return figure


def _axis_name(rule: Rule, name: str) -> str:
    if name == "t":
        return axis_label("Time", rule.problem.time_unit, 40)
    return axis_label(labels.label(rule.problem, name), labels.unit(rule.problem, name), 40)


def _draw_curve(panel: Axes, rule: Rule, control: str, values: Array, unit: str) -> None:
    """A control, or with no name the value, over the one state."""
    ((state, x),), path = rule.states.items(), rule.path
    jumps = [point[state] for point in rule.skiba_points]
    gaps = x.searchsorted(jumps if control else [])
    panel.plot(np.insert(x, gaps, np.nan), np.insert(values, gaps, np.nan), "-", color=_RULE, label="Rule")
    for jump in jumps:
        panel.axvline(jump, color=_INK, linestyle=":", linewidth=1.2, label="Skiba point")
    along = path[control] if control else np.interp(path[state], x, values)
    if rule.stationary:
        panel.plot(path[state], along, "-", color=_PATH, linewidth=5, alpha=0.55, zorder=1.9, label="Optimal path")
        panel.plot(path[state][-1], along[-1], marker="s", color=_PATH, label="End", **_DOT)
    panel.plot(path[state][0], along[0], marker="o", color="white", label="Start", **_DOT)
    # A value that plunges as the stock nears zero would flatten the rest of the curve.
    low, high = _usual_range(np.interp(np.linspace(x[0], x[-1], 200), x, values), along)
    if high > low:
        panel.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    panel.set(xlabel=_axis_name(rule, state), ylabel=plot_label(unit, 30), xlim=(x[0], x[-1]))
    panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def _usual_range(values: Array, included: Array) -> tuple[float, float]:
    """The range of the values, less any thin tail that is longer than all the rest."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 0.0
    low, high = np.quantile(known, [0.02, 0.98])
    usual = known[(known >= low - (high - low)) & (known <= high + (high - low))] if high > low else known
    usual = np.append(usual, included[np.isfinite(included)])
    return float(usual.min()), float(usual.max())


def _draw_map(panel: Axes, rule: Rule, names: tuple[str, str], table: Array, unit: str) -> None:
    """A quantity in colour, over two states or over time and one state."""
    across, up = (rule.times if name == "t" else rule.states[name] for name in names)
    # Each of the rule's times begins a stretch, whereas each of its states is the middle of one.
    across_edges = np.append(across, rule.until) if names[0] == "t" else _edges(across)
    low, high = _usual_range(table, np.zeros(0))
    colours = panel.pcolormesh(across_edges, _edges(up), table.T, cmap="YlGnBu", vmin=low, vmax=high, rasterized=True)
    if rule.stop_over_time is not None and np.isnan(table).any():
        stop = rule.stop_over_time if names[0] == "t" else rule.stop_over_time[0]
        shaded = np.where(stop, 1.0, np.nan).T
        panel.pcolormesh(across_edges, _edges(up), shaded, cmap=ListedColormap([_STOP]), rasterized=True)
    panel.figure.colorbar(colours, ax=panel, label=plot_label(unit, 30), format=PlainNumbers())
    x, y = (rule.path[name] for name in names)
    panel.plot(x, y, "-", color=_PATH, path_effects=_HALO, label="Optimal path")
    panel.plot(x[-1], y[-1], marker="s", color=_PATH, label="End", **_DOT)
    panel.plot(x[0], y[0], marker="o", color="white", label="Start", **_DOT)
    if rule.skiba_points and names[0] != "t":
        places = ([point[name] for point in rule.skiba_points] for name in names)
        panel.plot(*places, ".", color=_INK, markersize=8, markeredgecolor="white", mew=0.5, label="Skiba points")
    panel.set(xlabel=_axis_name(rule, names[0]), ylabel=_axis_name(rule, names[1]))
    panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    panel.grid(False)


def _edges(x: Array) -> Array:
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
