"""The figures of a fit and of its advice."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ...solve.assessment.estimates import LEVEL, Fit, Retrospective, band
from ...solve.assessment.production import Array
from ..kit.figures import COLOURS, GREY, axis_label, new_figure, styled

if TYPE_CHECKING:
    from ...solve.assessment import Advice
    from ...solve.assessment.harvest_rule import HarvestRule

MAX_INDICES = 12
BLUE, ORANGE, BLACK = COLOURS[0], COLOURS[1], COLOURS[3]
_HEADROOM = 2.0
"""A weak fit's interval can reach thousands of times its estimate, so the axes follow the estimate."""
_YEARS_BEFORE_PEELS = 10
_BAND = f"{LEVEL:.0%} interval"


@styled()
def index_figure(fit: Fit) -> Figure:
    """A row for each index: the fit, and its one-step residuals."""
    series, best = fit.series, fit.best
    indices = list(series.indices.items())[:MAX_INDICES]
    figure, axes = new_figure(2 * len(indices), columns=2, height=2.8 if len(indices) == 1 else 1.9)
    for (name, observed), left, right in zip(indices, axes[::2], axes[1::2], strict=True):
        fitted = best.q[name] * best.measured
        left.plot(series.years, observed, "o", color=BLACK, markersize=3.5, label="Observed")
        left.plot(series.years, fitted, "-", color=BLUE, label="Fitted")
        left.set_ylim(bottom=0)
        left.set_ylabel(axis_label(name, width=20))
        right.axhline(0, color=GREY, linestyle="-", linewidth=0.8)
        right.bar(series.years, fit.residuals.get(name, np.nan), color=BLUE)
        right.set_xlim(left.get_xlim())
        right.set_ylabel("Residual (s.d.)")
    _legend(figure, axes[0])
    _by_year(axes)
    return figure


@styled()
def biomass_figure(fit: Fit) -> Figure:
    figure, (stock, catch) = new_figure(2, height=2.5)
    series, values = fit.series, fit.values
    _draw_history(stock, fit)
    _rule(stock, values["K"], "K", ":")
    _fit_limits(stock, max(values["K"], fit.best.biomass.max()))
    catch.bar(series.years, series.catch, width=0.85, align="edge", color="#9a9a9a", label="Catch")
    _rule(catch, values["msy"], "MSY", "--")
    catch.set_xlim(stock.get_xlim())
    catch.set_ylabel(axis_label("Catch", series.catch_unit))
    _side_legends([stock, catch])
    _by_year([stock, catch])
    return figure


@styled()
def kobe_figure(fit: Fit) -> Figure:
    figure, (panel,) = new_figure(height=4.4)
    years, best = fit.series.years, fit.best
    x, y = best.measured / best.stock.bmsy, fit.pressure(best)
    right, top = max(2.0, 1.12 * x.max()), max(2.0, 1.2 * y.max())
    quarters = (
        (0, 1, "#f6d5d0", "Overfished, overfishing"),
        (1, 1, "#fdf1d6", "Overfishing"),
        (0, 0, "#fdf1d6", "Overfished"),
        (1, 0, "#dff0e0", "Healthy"),
    )
    for column, row, colour, name in quarters:
        across, (below, above) = ((0, 1), (1, right))[column], ((0, 1), (1, top))[row]
        panel.fill_between(across, below, above, color=colour, linewidth=0)
        corner = (0.01 + 0.98 * column, 0.015 + 0.97 * row)
        align: dict[str, Any] = {"ha": ("left", "right")[column], "va": ("bottom", "top")[row]}
        panel.text(*corner, name, transform=panel.transAxes, color=GREY, **align)
    panel.axhline(1, color=GREY, linestyle="-", linewidth=0.8)
    panel.axvline(1, color=GREY, linestyle="-", linewidth=0.8)
    if fit.draws:
        cloud = fit.draws.measured[-1] / fit.draws.stock.bmsy, fit.pressure(fit.draws)[-1]
        panel.plot(*cloud, "x", color=GREY, markersize=3, alpha=0.45, label=f"Draws for {years[-1]}")
    panel.plot(x, y, ".-", color=BLUE, linewidth=1.1, label="Year by year")
    panel.plot(x[0], y[0], "s", color=BLACK, markerfacecolor="white", label=str(years[0]))
    panel.plot(x[-1], y[-1], "o", color=BLACK, markersize=8, markeredgecolor="white", label=str(years[-1]))
    panel.set(xlim=(0, right), ylim=(0, top), xlabel="Biomass, $B/B_{MSY}$", ylabel="Fishing pressure, $F/F_{MSY}$")
    panel.grid(False)
    _legend(figure, panel)
    return figure


@styled()
def plan_figure(advice: "Advice") -> Figure:
    """The past and the plan on one time axis."""
    figure, (catch, stock) = new_figure(2, height=2.7)
    fit, plan = advice.fit, advice.plan
    series, edges = fit.series, plan[0].year + np.arange(len(plan) + 1.0)
    quotas = [year.quota for year in plan]
    catch.bar(series.years, series.catch, width=0.85, align="edge", color="#b5b5b5", label="Catch")
    catch.bar(edges[:-1], quotas, width=0.85, align="edge", color=ORANGE, label="Quota")
    if advice.quota_interval:
        catch.plot([edges[0] + 0.42] * 2, advice.quota_interval, "_-", color=BLACK, linewidth=1.2, label=_BAND)
    _rule(catch, fit.values["msy"], "MSY", "--")
    _fit_limits(catch, max(*quotas, *series.catch, fit.values["msy"]))
    catch.set_ylabel(axis_label("Catch", series.catch_unit))

    _draw_history(stock, fit)
    biomass = [plan[0].biomass, *(year.biomass_end for year in plan)]
    if advice.biomass_band is not None:
        _shade(stock, edges, advice.biomass_band, ORANGE, "Interval if quotas\nare never revised")
    stock.plot(edges, biomass, ".-", color=ORANGE, label="Planned")
    if advice.terms.floor:
        _rule(stock, advice.terms.floor_of(fit.best.stock), "Floor", "-.")
    _fit_limits(stock, max(*biomass, fit.best.biomass.max()))
    catch.set_xlim(stock.get_xlim())
    _side_legends([catch, stock])
    _by_year([catch, stock])
    return figure


@styled()
def retrospective_figure(fit: Fit, past: Retrospective) -> Figure:
    """The last years of the fit, and what each shorter fit made of them."""
    figure, axes = new_figure(2, columns=2, height=2.8)
    years, best, spread = fit.series.years, fit.best, fit.spread
    first = max(0, past.peels[-1].last_year - years[0] - _YEARS_BEFORE_PEELS)
    full = {"b_bmsy": best.measured / best.stock.bmsy, "f_fmsy": fit.pressure(best)}
    drawn = {"b_bmsy": spread.measured / spread.stock.bmsy, "f_fmsy": fit.pressure(spread)} if spread else {}
    for panel, (key, label) in zip(axes, {"b_bmsy": "$B/B_{MSY}$", "f_fmsy": "$F/F_{MSY}$"}.items(), strict=True):
        if drawn:
            _shade(panel, years[first:], band(drawn[key][first:]), BLUE, _BAND)
        peeled = [getattr(peel, key)[first:] for peel in past.peels]
        for k, values in enumerate(peeled):
            style: dict[str, Any] = {"color": ORANGE, "linewidth": 1, "markersize": 4, "markevery": [-1]}
            panel.plot(years[first:][: len(values)], values, "o-", label=None if k else "Fewer years", **style)
        panel.plot(years[first:], full[key][first:], "-", color=BLUE, label="All years")
        panel.set_ylabel(label)
        panel.set_title(f"Mohn's rho {past.rho[key]:+.2f}", loc="right", fontsize="small")
        _fit_limits(panel, np.nanmax(np.concatenate([full[key][first:], *peeled, [1]])))
    _legend(figure, axes[0])
    _by_year(axes)
    return figure


@styled()
def rule_figure(advice: "Advice", rule: "HarvestRule") -> Figure:
    figure, (panel,) = new_figure(height=3.2)
    fit, unit = advice.fit, advice.fit.series.catch_unit
    shown = rule.biomass <= 1.1 * max(fit.values["K"], fit.values["biomass"])
    panel.plot(rule.biomass[shown], rule.quota[shown], "-", color=ORANGE, label="Best quota")
    panel.plot(fit.values["biomass"], rule.quota_now, "o", color=BLACK, label="Now")
    panel.axvline(fit.values["bmsy"], color=GREY, linestyle=":", linewidth=1, label="$B_{MSY}$")
    _rule(panel, fit.values["msy"], "MSY", "--")
    panel.set_xlim(left=0)
    panel.xaxis.set_major_locator(MaxNLocator(6))
    panel.set(xlabel=axis_label("Biomass at the start of the year", unit, width=60), ylabel=axis_label("Quota", unit))
    _legend(figure, panel)
    return figure


def _draw_history(panel: Axes, fit: Fit) -> None:
    edges = fit.series.years[0] + np.arange(len(fit.best.biomass))
    if fit.spread:
        _shade(panel, edges, band(fit.spread.biomass), BLUE, _BAND)
    panel.plot(edges, fit.best.biomass, "-", color=BLUE, label="Fitted")
    _rule(panel, fit.values["bmsy"], "$B_{MSY}$", "--")
    panel.set_ylabel(axis_label("Biomass", fit.series.catch_unit))


def _shade(panel: Axes, years: Any, limits: Array, colour: str, label: str) -> None:
    panel.fill_between(years, limits[0], limits[1], color=colour, alpha=0.18, linewidth=0, label=label)


def _rule(panel: Axes, level: float, label: str, dashes: str) -> None:
    panel.axhline(level, color=BLACK, linestyle=dashes, linewidth=1, label=label)


def _fit_limits(panel: Axes, highest: float) -> None:
    panel.set_ylim(0, min(panel.get_ylim()[1], _HEADROOM * highest))


def _legend(figure: Figure, panel: Axes) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _side_legends(axes: list[Axes]) -> None:
    for panel in axes:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _by_year(axes: list[Axes]) -> None:
    for panel in axes:
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
        panel.set_xlabel("Year")
