"""The checks that any fit must pass before advice is built on it, each with what to try if it fails.

They follow the checklist in the SPiCT guidelines (Mildenberger, Kokkalis and Berg): intervals within an order of
magnitude, no pattern in the one-step residuals, and none in the retrospective.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from ...data.series import CatchSeries
from ..results import Check
from .estimates import Estimate, Fit, interval
from .production import Array
from .retrospective import PEELS, index_years

LEAST_YEARS = 2 * PEELS
WIDEST_INTERVAL = 10.0
PLAUSIBLE_START = (0.05, 2.0)
PATTERN_LIMIT = 2.576
"""In standard errors: one sound fit in a hundred is beyond it."""
PATTERN_WARNING = 1.96
RHO_RANGE = (-0.22, 0.30)
RHO_RANGE_LONG_LIVED = (-0.15, 0.20)
"""The rules of thumb of Hurtado-Ferro and others (2015, ICES J. Mar. Sci. 72), for short- and long-lived species."""
SUSPECT_CATCH = 3.0
OUTLIER_CHANCE = 0.01
"""That a sound fit has a value that is called an outlier."""
RATIOS = {"b_bmsy": "B/B_MSY", "f_fmsy": "F/F_MSY"}
ANSWERS = {"msy": "MSY", **RATIOS}


def enough_years(series: CatchSeries) -> Check:
    years = len(index_years(series))
    fault = f"There are index values for {years} years of fishing, and advice needs {LEAST_YEARS}. Add years."
    return Check("years of index values needed", LEAST_YEARS, years, fault)


def checks(fit: Fit, spread: Estimate) -> list[Check]:
    """`spread` is a sample of the fit's uncertainty."""
    return [*_widths(fit, spread), *_start(fit), *_patterns(fit), _latest_value(fit), *_retrospective(fit)]


def warnings(fit: Fit) -> list[str]:
    """What passes the checks, but would trouble an assessor."""
    size, which = _worst_residual(fit, slice(None))
    found = [f"{which}. Check it, and write NA if it is in doubt."] * (size > _outlier_limit(fit))
    if PATTERN_WARNING < abs(_runs_and_bias(fit.residuals)[0]) <= PATTERN_LIMIT:
        found.append("The one-step residuals show some pattern (p < 0.05), so the intervals may be too narrow.")
    if past := fit.retrospective:
        low, high = RHO_RANGE_LONG_LIVED
        found += [
            f"Mohn's rho of {RATIOS[key]} is {rho:+.2f}; for a long-lived species it should be within {low} to {high}."
            for key, rho in past.rho.items()
            if RHO_RANGE[0] <= rho <= RHO_RANGE[1] and not low <= rho <= high
        ]
        if past.mase > 1:
            found.append(
                f"In the last {len(past.peels)} years the model foretold the index no better than repeating the last "
                f"value did (MASE {past.mase:.2f})."
            )
    if (catch := fit.series.catch)[-1] > SUSPECT_CATCH * catch[:-1].max():
        found.append(
            f"The last catch is over {SUSPECT_CATCH:g} times any before it. Check it, as the advice rests on it."
        )
    if (gap := len(fit.series.years) - 1 - index_years(fit.series)[-1]) > 1:
        found.append(f"The last {gap} years have no index value, so today's biomass is a projection from the catches.")
    return found


def status(drawn: Estimate) -> dict[str, Array]:
    """B/B_MSY now, and the last year's F/F_MSY for each unit of its catch, which may be zero."""
    return {"b_bmsy": drawn.now / drawn.stock.bmsy, "f_fmsy": 1 / (drawn.measured[-1] * drawn.stock.fmsy)}


def _widths(fit: Fit, spread: Estimate) -> list[Check]:
    cure = (
        "Add an index, or outside knowledge: --resilience, --prior, or --start 1 if the records begin with the fishery."
    )
    if fit.model.observation_only:
        cure = "Try the default fit, which takes outside knowledge (--resilience, --prior)."
    found = []
    for key, values in status(spread).items():
        low, high = interval(values)
        fault = f"The interval of {RATIOS[key]} spans a factor of {high / low:,.1f}, over {WIDEST_INTERVAL:g}. {cure}"
        found.append(Check(f"span of the interval of {RATIOS[key]}", high / low, WIDEST_INTERVAL, fault))
    return found


def _start(fit: Fit) -> list[Check]:
    """A start that the user fixed above twice K is no more plausible, but a low one may be known."""
    start, (least, most) = fit.values["B0"] / fit.values["K"], PLAUSIBLE_START
    fault = (
        f"The starting biomass is {start:.2g} times K, which is implausible. Set it with --start, or leave out early "
        "years whose catch rates cannot be trusted, with --years."
    )
    high = Check("starting biomass over K", start, most, fault)
    return (
        [high, Check("K over the starting biomass", 1 / start, 1 / least, fault)] if fit.model.start is None else [high]
    )


def _runs_and_bias(residuals: Mapping[str, Array]) -> tuple[float, float]:
    """The sum of the products of successive residuals, and their own sum, each over its standard error."""
    rows = [values[np.isfinite(values)] for values in residuals.values()]
    together, products = np.concatenate(rows), np.concatenate([row[1:] * row[:-1] for row in rows])
    # Residuals far smaller than the model expects are no fault, whatever their pattern.
    variance = max(1.0, float(np.mean(together**2)))
    return products.sum() / variance / math.sqrt(len(products)), together.sum() / math.sqrt(variance * len(together))


def _patterns(fit: Fit) -> list[Check]:
    runs, bias = _runs_and_bias(fit.residuals)
    cure = (
        "Indices may conflict (choose with --index), the stock or its catchability may have changed (fit recent years "
        "with --years), or the index may be another model's smoothed output (use the survey itself)."
    )
    if fit.model.observation_only:
        cure = "Try the default fit, which allows for good and bad years."
    pattern = "come in runs" if runs > 0 else "alternate in sign"
    side = "above" if bias > 0 else "below"
    return [
        Check(
            "autocorrelation of the residuals", abs(runs), PATTERN_LIMIT, f"The one-step residuals {pattern}. {cure}"
        ),
        Check("bias of the residuals", abs(bias), PATTERN_LIMIT, f"The index keeps coming {side} its forecast. {cure}"),
    ]


def _outlier_limit(fit: Fit) -> float:
    """Bonferroni's limit, in standard deviations."""
    count = int(np.isfinite(list(fit.residuals.values())).sum())
    return NormalDist().inv_cdf(1 - OUTLIER_CHANCE / 2 / count)


def _worst_residual(fit: Fit, places: slice) -> tuple[float, str]:
    """Of the index values in these years: the size of the largest residual, and which it is."""
    sizes = np.abs(list(fit.residuals.values()))[:, places]
    index, place = np.unravel_index(np.nanargmax(sizes), sizes.shape)
    name, year, size = list(fit.residuals)[index], fit.series.years[places][place], float(sizes[index, place])
    return size, f"The value of {name} in {year} is {size:.1f} standard deviations from its forecast"


def _latest_value(fit: Fit) -> Check:
    """The later years put right a slip in any other value. One in the latest passes for a good year."""
    latest = np.flatnonzero(np.isfinite(list(fit.residuals.values())).any(axis=0))[-1]
    size, which = _worst_residual(fit, slice(latest, None))
    fault = (
        f"{which}, and the advice would rest on it. Check it; write NA if it is in doubt, or give its error with "
        "--index-error."
    )
    return Check("residual of the latest index value", size, _outlier_limit(fit), fault)


def _retrospective(fit: Fit) -> list[Check]:
    found = []
    for key, rho in fit.retrospective.rho.items() if fit.retrospective else ():
        fault = (
            f"Fits to fewer years put {RATIOS[key]} {abs(rho):.0%} {'higher' if rho > 0 else 'lower'} than this one "
            f"does (Mohn's rho {rho:+.2f}, outside {RHO_RANGE[0]} to {RHO_RANGE[1]}), so next year's may overturn it. "
            "Look for a change in the catch records or the index in recent years, or add knowledge with --prior."
        )
        found.append(Check(f"size of Mohn's rho of {RATIOS[key]}", abs(rho), abs(RHO_RANGE[rho > 0]), fault))
    return found
