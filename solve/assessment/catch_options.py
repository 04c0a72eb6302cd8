"""Next year's catch options, each with the biomass that follows and its risk."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from .economics import Terms
from .estimates import Estimate, Fit, interval
from .outlook import lucky_paths, risk_level
from .production import Array

TRIGGER, LIMIT = 0.5, 0.3
"""As shares of B_MSY: ICES's rule for production models cuts F in proportion below the first, and to zero below the
second."""
PERCENTILE = 0.35
"""Of the catch that this F would take."""


@dataclass(frozen=True)
class CatchOption:
    """A catch for next year, and the stock at that year's end. The rest is None where the fit has no uncertainty."""

    catch: float
    biomass: float
    """The median."""
    b_bmsy: float
    biomass_interval: tuple[float, float] | None
    risk: float | None
    """The chance that it is under the floor, or under half of B_MSY if there is none, wherever it began."""
    risk_limit: float | None
    """The chance that it is under 0.3 of B_MSY."""


def catch_options(fit: Fit, terms: Terms, optimum: float) -> dict[str, CatchOption]:
    """`economic`, `precautionary` (unless the fit has no uncertainty), `fmsy`, `last_catch` and `zero`."""
    drawn = fit.spread or fit.best
    catches = {"economic": optimum}
    if fit.spread:
        share = precautionary_share(fit.values["b_bmsy"])
        catches["precautionary"] = float(np.quantile(catch_at(drawn, share), PERCENTILE))
    catches |= {"fmsy": float(np.median(catch_at(drawn, 1.0))), "last_catch": float(fit.series.catch[-1]), "zero": 0.0}
    options = {}
    for name, catch in catches.items():
        biomass = lucky_paths(np.array([catch]), drawn)[-1]
        risks = (float(np.mean(biomass < level)) for level in (risk_level(drawn, terms), LIMIT * drawn.stock.bmsy))
        uncertainty = (interval(biomass), *risks) if fit.spread else (None, None, None)
        medians = float(np.median(biomass)), float(np.median(biomass / drawn.stock.bmsy))
        options[name] = CatchOption(catch, *medians, *uncertainty)  # type: ignore[arg-type]
    return options


def precautionary_share(b_bmsy: float) -> float:
    """F/F_MSY under the rule."""
    return 0.0 if b_bmsy < LIMIT else min(1.0, b_bmsy / TRIGGER)


def catch_at(drawn: Estimate, share: float) -> Array:
    """What each draw yields in a year of steady fishing at this share of its own F_MSY."""
    stock, now = drawn.stock, np.atleast_1d(drawn.now)
    pressure = share * stock.fmsy

    def rates(_: float, totals: Array) -> Array:
        """Of ln(B/now), and of the catch over `now`."""
        grown = np.exp(totals[: len(now)])
        return np.concatenate([stock.surplus(now * grown) / (now * grown) - pressure, pressure * grown])

    return np.asarray(now * solve_ivp(rates, (0, 1), np.zeros(2 * len(now)), rtol=1e-8, atol=1e-10).y[len(now) :, -1])
