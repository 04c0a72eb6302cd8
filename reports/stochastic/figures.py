"""Draw the rule beside the one without randomness, the fans, the long run, and the chance of a low stock."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...models.problem.numeric import Array
from ...solve.dynamic.rule import Rule
from ...solve.results import Result
from ..kit.figures import COLOURS, GREY, PlainNumbers, axis_label, new_figure, plot_label, styled
from ..kit.text import quantity
from ..solution import labels

MOST_STATES, MOST_CONTROLS = 4, 3
_BLUE, _ORANGE, _INK = COLOURS[0], COLOURS[1], COLOURS[3]


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    if result.rule:
        yield "rule", rule_figure(result)
    yield "fans", fans_figure(result)
    yield "long-run", long_run_figure(result)


@styled()
def rule_figure(result: Result) -> Figure:
    """Over one state, both rules as curves; over two, or over time and one, as maps side by side."""
    rule, naive = result.rule, result.uncertainty.ignoring and result.uncertainty.ignoring.rule
    controls, others = list(rule.controls)[:MOST_CONTROLS], list(rule.states)[1:]
    mapped = bool(others) or not rule.stationary
    curves = [] if others else [*controls, ""]
    pairs = [(rule, "with randomness"), *([(naive, "without")] if naive else [])] if mapped else []
    figure, axes = new_figure(len(curves) + len(pairs) * len(controls), 2, height=2.9)
    panels = iter(axes)
    for name in controls if mapped else ():
        tables = [each.controls[name] if others else each.controls_over_time[name] for each, _ in pairs]
        known = np.concatenate([table[np.isfinite(table)] for table in tables])
        span = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        for (each, words), table in zip(pairs, tables, strict=True):
            panel = next(panels)
            when = " at t = 0" * (bool(others) and not rule.stationary)
            panel.set_title(plot_label(f"{labels.label(result.problem, name)}{when}, {words}", 40))
            _draw_map(panel, result, each, table, span, labels.unit(result.problem, name))
    for name in curves:
        _draw_curves(next(panels), result, name, naive)
    return _with_legend(figure, axes)


def _draw_curves(panel: Axes, result: Result, control: str, naive: Rule | None) -> None:
    """A control, or with no name the value, over the one state."""
    problem, (state,) = result.problem, result.rule.states
    low, high = result.uncertainty.long_run[state].quantiles[[0, -1]]
    x = result.rule.states[state]
    if math.isinf(problem.horizon_range[1]):
        panel.axvspan(low, high, color=_BLUE, alpha=0.08, linewidth=0, label="90% of the long run")
    shown = []
    for rule, style, colour, words in ((result.rule, "-", _BLUE, "With randomness"), (naive, "--", _ORANGE, "Without")):
        if rule:
            values = rule.controls[control] if control else rule.value
            panel.plot(rule.states[state], values, style, color=colour, label=words)
            # A value that plunges as the stock nears zero would flatten the rest of the curve.
            shown += list(values[np.isfinite(values) & (bool(control) | (rule.states[state] >= x[0] + np.ptp(x) / 25))])
    if shown and np.ptp(shown) > 0:
        panel.set_ylim(min(shown) - 0.05 * np.ptp(shown), max(shown) + 0.05 * np.ptp(shown))
    title, unit = (
        (labels.label(problem, control), labels.unit(problem, control))
        if control
        else ("Value", problem.objective.unit)
    )
    panel.set_title(plot_label(title + " at t = 0" * (not result.rule.stationary), 40))
    panel.set(xlabel=_axis_name(result, state), ylabel=plot_label(unit, 24), xlim=(x[0], x[-1]))


def _draw_map(panel: Axes, result: Result, rule: Rule, table: Array, span: tuple[float, float], unit: str) -> None:
    names = list(rule.states) if len(rule.states) == 2 else ["t", *rule.states]
    across = np.append(rule.times, rule.until) if names[0] == "t" else _edges(rule.states[names[0]])
    look = {"cmap": "YlGnBu", "vmin": span[0], "vmax": span[1], "rasterized": True}
    colours = panel.pcolormesh(across, _edges(rule.states[names[1]]), table.T, **look)  # type: ignore[arg-type]
    panel.figure.colorbar(colours, ax=panel, label=plot_label(unit, 24), format=PlainNumbers())
    start = [rule.path[name][0] for name in names]
    panel.plot(*start, "o", color="white", markeredgecolor=_INK, label="Start", clip_on=False, zorder=5)
    panel.set(xlabel=_axis_name(result, names[0]), ylabel=_axis_name(result, names[1]))
    panel.grid(False)


def _edges(x: Array) -> Array:
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])


@styled()
def fans_figure(result: Result) -> Figure:
    """The states, the controls, the catch and the payoff over time."""
    problem, outlook = result.problem, result.uncertainty
    names = [*list(problem.states)[:MOST_STATES], *list(problem.controls)[:MOST_CONTROLS]]
    shown = [(labels.label(problem, name), labels.unit(problem, name), outlook.fans[name]) for name in names]
    if problem.harvest and problem.harvest not in names:
        shown.append((f"Catch {problem.harvest}", "", outlook.fans[problem.harvest]))
    payoff = (
        "Profit"
        if problem.harvest and problem.objective.sense > 0
        else "Payoff"
        if problem.objective.sense > 0
        else "Cost"
    )
    shown.append((payoff, labels.per(problem.objective.unit, problem.time_unit), outlook.payoff_fan))
    figure, axes = new_figure(len(shown), 2, height=2.5)
    for panel, (title, unit, fan) in zip(axes, shown, strict=True):
        panel.fill_between(outlook.t, fan[0], fan[4], color=_BLUE, alpha=0.16, linewidth=0, label="90% of futures")
        panel.fill_between(outlook.t, fan[1], fan[3], color=_BLUE, alpha=0.36, linewidth=0, label="50%")
        panel.plot(outlook.t, fan[2], "-", color=_BLUE, label="Median")
        panel.set_title(plot_label(title, 40))
        panel.set(xlabel=_axis_name(result, "t"), ylabel=plot_label(unit, 24), xlim=(0, outlook.t[-1]))
    if outlook.risk:
        axes[0].axhline(outlook.risk.level, color=_ORANGE, linestyle="--", linewidth=1.2, label="Level")
    return _with_legend(figure, axes)


@styled()
def long_run_figure(result: Result) -> Figure:
    """Each state's distribution, and the chance of being under the level at each time."""
    problem, outlook = result.problem, result.uncertainty
    names, risk = list(problem.states)[:MOST_STATES], outlook.risk
    figure, axes = new_figure(len(names) + bool(risk), min(len(names) + bool(risk), 2), height=2.6)
    for panel, name in zip(axes, names, strict=False):
        spread = outlook.long_run[name]
        panel.stairs(spread.shares, spread.edges, fill=True, color=_BLUE, alpha=0.5)
        panel.axvline(spread.mean, color=GREY, linestyle=":", linewidth=1.4, label="Mean")
        when = "at the end" if math.isfinite(problem.horizon_range[1]) else "in the long run"
        panel.set_title(plot_label(f"{labels.label(problem, name)} {when}", 40))
        panel.set(xlabel=_axis_name(result, name), ylabel="Share of futures")
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    if risk:
        axes[0].axvline(risk.level, color=_ORANGE, linestyle="--", linewidth=1.2, label="Level")
        axes[-1].plot(outlook.t, risk.by_time, "-", color=_ORANGE)
        level = quantity(risk.level, labels.unit(problem, risk.state))
        axes[-1].set_title(plot_label(f"Chance that {risk.state} is under {level}", 40))
        top = max(1.1 * float(risk.by_time.max()), 0.01)
        axes[-1].set(xlabel=_axis_name(result, "t"), xlim=(0, outlook.t[-1]), ylim=(-0.02 * top, top))
        axes[-1].yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure, axes)


def _axis_name(result: Result, name: str) -> str:
    if name == "t":
        return axis_label("Time", result.problem.time_unit, 36)
    return axis_label(labels.label(result.problem, name), labels.unit(result.problem, name), 36)


def _with_legend(figure: Figure, axes: list[Axes]) -> Figure:
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    entries = {text: item for panel in axes for item, text in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries))
    return figure
