"""Curves for one parameter, and the map of policy regimes for two."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...models.problem.numeric import Array
from ...solve.sweep.results import Sweep, is_grid
from ...solve.sweep.sketches import spread
from ..kit.figures import GREY, axis_label, new_figure, plot_label, styled
from ..kit.text import number
from ..solution import labels
from ..solution.layout import FLAT
from .tables import MAX_SHOWN_CHOICES, regimes

MAX_CURVES = 6
MAX_PANELS = 8
MAX_MARKED = 60
MAX_TICKS = 6
OTHER = "other orders of arcs"
_HATCH_COLOUR = "#8a8a8a"
_UNVERIFIED: Any = {"marker": "x", "color": "black", "linestyle": "", "markersize": 6, "label": "unverified"}


@dataclass(frozen=True)
class _Look:
    """Each regime has its own hatching and marker, so that they differ in greyscale too."""

    colour: str
    hatch: str
    marker: str

    @property
    def fill(self) -> dict[str, Any]:
        return {"facecolor": self.colour, "hatch": self.hatch, "edgecolor": _HATCH_COLOUR, "linewidth": 0}


_REGIME_LOOKS = (
    _Look("#d4e8f6", "", "o"),
    _Look("#fbd9ae", "//", "s"),
    _Look("#c5e8d8", "..", "^"),
    _Look("#ecd3e3", "\\\\", "D"),
    _Look("#f7f1b5", "--", "v"),
    _Look("#a9c4ea", "||", "P"),
    _Look("#f3b9a5", "++", "<"),
    _Look("#d8d0c0", "oo", ">"),
)
_OTHER_LOOKS = {
    OTHER: _Look("#ffffff", "**", "*"),
    "infeasible": _Look("#b4b4b4", "", "X"),
    "invalid": _Look("#ffffff", "xx", "h"),
    "failed": _Look("#e58b8b", "xxxx", "p"),
}


@dataclass(frozen=True, eq=False)
class _Scale:
    """Where each case stands along one parameter. Infinite or widely spread values are set out evenly, by rank."""

    name: str
    levels: Array
    places: Array
    """Of the levels."""
    ranks: Any
    """Each case's index in `levels`."""

    @classmethod
    def of(cls, result: Sweep, name: str) -> "_Scale":
        levels, ranks = np.unique([case.values[name] for case in result.cases], return_inverse=True)
        uneven = not np.isfinite(levels).all()
        if not uneven and len(levels) > 2 and levels[0] > 0:
            ratios = levels[1:] / levels[:-1]
            uneven = levels[-1] > 20 * levels[0] and ratios.max() < ratios.min() ** 2
        return cls(name, levels, np.arange(len(levels), dtype=float) if uneven else levels, ranks)

    @property
    def edges(self) -> Array:
        """Of the cells round the levels."""
        middles = (self.places[1:] + self.places[:-1]) / 2
        return np.concatenate([[2 * self.places[0] - middles[0]], middles, [2 * self.places[-1] - middles[-1]]])

    def label(self, axis: Any, ticks: int = MAX_TICKS) -> None:
        to_scale = self.places is self.levels
        axis.set_label_text(axis_label(self.name, "" if to_scale else "values set out evenly"))
        if to_scale:
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
        else:
            shown = spread(len(self.levels), ticks + 2)
            axis.set_ticks(self.places[shown], [number(level, 3) for level in self.levels[shown]])


def _regimes(result: Sweep) -> tuple[list[str], dict[str, _Look]]:
    """Each case's regime, with the rarest lumped together, and the look of each that occurs."""
    looks = dict(zip(regimes(result), _REGIME_LOOKS, strict=False)) | _OTHER_LOOKS
    names = [outcome.regime if outcome.regime in looks else OTHER for outcome in result.outcomes]
    present = set(names)
    return names, {name: look for name, look in looks.items() if name in present}


def _unverified(result: Sweep) -> Any:
    return np.array([outcome.status == "unverified" for outcome in result.outcomes])


def _legend(figure: Figure, result: Sweep, handles: Sequence[Any]) -> None:
    handles = [*handles, *[Line2D([], [], **_UNVERIFIED)] * bool(_unverified(result).any())]
    columns = 3 if max(len(handle.get_label()) for handle in handles) < 28 else 2
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=2.4, handleheight=1.4)
    figure.set_figheight(figure.get_figheight() + 0.3 * math.ceil(len(handles) / columns))


def _patches(looks: dict[str, _Look]) -> list[Patch]:
    return [Patch(label=plot_label(name, 45), **look.fill) for name, look in looks.items()]


def _objective_label(result: Sweep) -> str:
    return axis_label(labels.objective_name(result.problem).capitalize(), result.problem.objective.unit, 36)


def _decision_panels(result: Sweep) -> Iterator[tuple[str, list[float]]]:
    """The label and the values of each of the first few decisions."""
    problem = result.problem
    for name in result.chosen[:MAX_SHOWN_CHOICES]:
        values = [outcome.decisions.get(name, math.nan) for outcome in result.outcomes]
        yield axis_label(labels.label(problem, name), labels.unit(problem, name), 36), values


def _panels(result: Sweep) -> Iterator[tuple[str, dict[str, Sequence[float]]]]:
    """Each panel's label, and its curves by name."""
    problem, outcomes = result.problem, result.outcomes
    yield _objective_label(result), {"": [outcome.objective for outcome in outcomes]}
    for label, values in _decision_panels(result):
        yield label, {"": values}
    if problem.horizon_range[0] < problem.horizon_range[1]:
        yield axis_label("Final time", problem.time_unit), {"": [outcome.horizon for outcome in outcomes]}
    for name in list(problem.controls)[: MAX_PANELS // 2]:
        if times := result.switch_times(name)[:MAX_CURVES]:
            label = axis_label(f"Switch times of {name}", problem.time_unit, 36)
            yield label, {f"switch {k}": series for k, series in enumerate(times, 1)}
    for name in problem.states:
        ends = [outcome.final.get(name, math.nan) for outcome in outcomes]
        if np.isfinite(ends).any():
            when = "at the end, on average" if problem.random else "at the end"
            yield axis_label(f"{labels.label(problem, name)} {when}", labels.unit(problem, name), 36), {"": ends}
    for name in problem.controls:
        starts = [outcome.initial_controls.get(name, math.nan) for outcome in outcomes]
        yield axis_label(f"{labels.label(problem, name)} at the start", labels.unit(problem, name), 36), {"": starts}


def _keep_flat(panel: Axes) -> None:
    """Do not magnify rounding errors into a curve."""
    low, high = panel.get_ylim()
    if high - low < FLAT * abs(high):
        panel.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


@styled()
def curves_figure(result: Sweep, name: str) -> Figure:
    """The objective, decisions, switch times, end states and first controls against one parameter, over the regimes."""
    scale, panels = _Scale.of(result, name), list(_panels(result))[:MAX_PANELS]
    order, edges, doubtful = np.argsort(scale.ranks, kind="stable"), scale.edges, _unverified(result)
    x = scale.places[scale.ranks]
    names, looks = _regimes(result)
    figure, axes = new_figure(len(panels), columns=min(len(panels), 2), height=2.5)
    for panel, (label, curves) in zip(axes, panels, strict=True):
        for regime, group in groupby(order, lambda k: names[k]):
            ranks = scale.ranks[list(group)]
            panel.axvspan(edges[ranks[0]], edges[ranks[-1] + 1], alpha=0.55, **looks[regime].fill)
        for curve, values in curves.items():
            y = np.array(values)
            panel.plot(x[order], y[order], marker="o" * (len(x) <= MAX_MARKED), markersize=3.5, label=curve)
            panel.plot(x[doubtful], y[doubtful], **_UNVERIFIED | {"label": ""})
        if len(curves) > 1:
            panel.legend(frameon=True, edgecolor="none")
        panel.set(title=label, xlim=(edges[0], edges[-1]))
        panel.grid(False)
        scale.label(panel.xaxis, 4)
        _keep_flat(panel)
    _legend(figure, result, _patches(looks))
    return figure


@styled()
def regime_map(result: Sweep, across: str, up: str) -> Figure:
    """The order of the arcs over two parameters: a cell for each case of a grid, or else a marker."""
    x, y = _Scale.of(result, across), _Scale.of(result, up)
    figure, (panel,) = new_figure(height=4.4)
    if is_grid(result.cases):
        names, looks = _regimes(result)
        columns, rows = x.edges, y.edges
        cells: dict[str, list[Any]] = {name: [] for name in looks}
        # Neighbours in a row are drawn as one, which keeps the file of a fine grid small.
        for (row, name), group in groupby(np.lexsort((x.ranks, y.ranks)), lambda k: (y.ranks[k], names[k])):
            ranks = x.ranks[list(group)]
            left, right, low, high = columns[ranks[0]], columns[ranks[-1] + 1], rows[row], rows[row + 1]
            cells[name].append([(left, low), (right, low), (right, high), (left, high)])
        for name, look in looks.items():
            panel.add_collection(PolyCollection(cells[name], label=name, antialiased=False, **look.fill))
        panel.set(xlim=columns[[0, -1]], ylim=rows[[0, -1]])
        panel.grid(False)
        handles: Sequence[Any] = _patches(looks)
    else:
        handles = _markers(panel, result, x.places[x.ranks], y.places[y.ranks])
    doubtful = _unverified(result)
    panel.plot(x.places[x.ranks[doubtful]], y.places[y.ranks[doubtful]], **_UNVERIFIED)
    x.label(panel.xaxis)
    y.label(panel.yaxis)
    _legend(figure, result, handles)
    return figure


def _markers(panel: Axes, result: Sweep, x: Array, y: Array) -> list[Line2D]:
    names, looks = _regimes(result)
    handles = []
    for name, look in looks.items():
        chosen = (np.array(names) == name) & np.isfinite(y)
        if chosen.any():
            style: Any = {"marker": look.marker, "mfc": look.colour, "mec": GREY, "markersize": 8, "linestyle": ""}
            handles += panel.plot(x[chosen], y[chosen], label=plot_label(name, 45), **style)
    return handles


@styled()
def objective_curves(result: Sweep, across: str, other: str) -> Figure:
    """On a grid of two parameters, the objective and the decisions against one for a few values of the other."""
    x, family = _Scale.of(result, across), _Scale.of(result, other)
    panels = [(_objective_label(result), [outcome.objective for outcome in result.outcomes]), *_decision_panels(result)]
    figure, axes = new_figure(len(panels), height=3.4 if len(panels) == 1 else 2.6)
    for panel, (label, values) in zip(axes, panels, strict=True):
        table = np.empty((len(family.levels), len(x.levels)))
        table[family.ranks, x.ranks] = values
        for k in spread(len(family.levels), MAX_CURVES):
            name = plot_label(f"{other} = {number(family.levels[k])}", 30)
            panel.plot(x.places, table[k], marker="o" * (len(x.levels) <= MAX_MARKED), markersize=3, label=name)
        panel.set_ylabel(label)
        x.label(panel.xaxis)
        _keep_flat(panel)
    figure.legend(handles=list(axes[0].lines), loc="outside right upper", handlelength=3.5)
    return figure


@styled()
def objective_by_case(result: Sweep) -> Figure:
    """The objective of each case in turn, marked by its regime."""
    x, y = np.arange(1.0, len(result.cases) + 1), np.array([outcome.objective for outcome in result.outcomes])
    figure, (panel,) = new_figure()
    handles, doubtful = _markers(panel, result, x, y), _unverified(result)
    panel.plot(x[doubtful], y[doubtful], **_UNVERIFIED)
    panel.set(xlabel="Case, in the order of the table", ylabel=_objective_label(result), xlim=(0.5, len(x) + 0.5))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _keep_flat(panel)
    _legend(figure, result, handles)
    return figure
