"""Surplus-production dynamics, for one stock or for thousands at once.

g(B) = (r/p)·B·(1 − (B/K)^p)      p = 1 is Schaefer's r·B·(1 − B/K); p → 0 is Fox's r·B·ln(K/B)

continuous:  dB/dt = g(B) − C     each year's catch is taken at a steady rate through the year
annual:      B' = B + g(B) − C    the difference equation of the assessment literature
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LEAST_STOCK = 1e-3
"""As a share of K: a stock below this is extinct in all but name."""
SUBSTEPS = 4
"""Runge-Kutta steps a year. Their error is about (r/4)^4/100 of the change in biomass, far below any index's."""
_SIMPSON = np.array([1, *[4, 2] * (SUBSTEPS // 2 - 1), 4, 1]) / (3 * SUBSTEPS)


@dataclass(frozen=True, eq=False)
class Stock:
    """Growth rate, carrying capacity and shape p. Each is a number, or an array with one entry for each stock."""

    r: Any
    K: Any
    shape: Any

    def surplus(self, biomass: Any) -> Any:
        """g(B), the catch rate that would hold the stock where it is."""
        if isinstance(self.shape, float) and self.shape == 1:
            return self.r * biomass * (1 - biomass / self.K)
        return -self.r * biomass * np.expm1(self._p * np.log(biomass / self.K)) / self._p

    def slope(self, biomass: Any) -> Any:
        """g′(B)."""
        return self.surplus(biomass) / biomass - self.r * (biomass / self.K) ** self.shape

    def biomass_under(self, pressure: Any) -> Any:
        """Where the stock settles if this share of it is caught each year."""
        with np.errstate(divide="ignore"):
            return self.K * np.exp(np.log1p(np.maximum(-1, -self._p * pressure / self.r)) / self._p)

    @property
    def bmsy(self) -> Any:
        return self.K * np.exp(-np.log1p(self._p) / self._p)

    @property
    def fmsy(self) -> Any:
        """The share of the stock caught in a year at MSY."""
        return self.r / (1 + self.shape)

    @property
    def msy(self) -> Any:
        return self.fmsy * self.bmsy

    @property
    def _p(self) -> Any:
        # expm1 and log1p keep every digit near zero, so a nudge off zero gives Fox's limit.
        return self.shape + 1e-100


def project(stock: Stock, start: Any, catches: Any, dynamics: str = "continuous") -> tuple[Array, Array]:
    """Biomass at the start of each year and after the last, and the biomass that each year's index measures.

    Years run along the first axis. In continuous time a year's effort is ∫ C/(qB) dt, so catch per effort measures
    the harmonic mean of B over the year; the annual model takes the start of the year. Both are NaN from the year in
    which the catch empties the stock.
    """
    biomass = np.empty((len(catches) + 1, *np.broadcast(start, stock.r, stock.K, stock.shape).shape))
    measured = np.empty_like(biomass[1:])
    biomass[0] = start
    with np.errstate(all="ignore"):
        for year, catch in enumerate(catches):
            end, measured[year] = one_year(stock, biomass[year], catch, dynamics)
            biomass[year + 1] = np.where(end > 0, end, np.nan)
    return biomass, np.where(np.isnan(biomass[1:]), np.nan, measured)


def one_year(stock: Stock, biomass: Any, catch: Any, dynamics: str) -> tuple[Any, Any]:
    """The biomass a year later, and the biomass that the year's index measures."""
    if dynamics == "annual":
        return biomass + stock.surplus(biomass) - catch, biomass
    step, scarcity = 1 / SUBSTEPS, _SIMPSON[0] / biomass
    for weight in _SIMPSON[1:]:
        a = stock.surplus(biomass) - catch
        b = stock.surplus(biomass + step / 2 * a) - catch
        c = stock.surplus(biomass + step / 2 * b) - catch
        d = stock.surplus(biomass + step * c) - catch
        biomass = biomass + step / 6 * (a + 2 * (b + c) + d)
        scarcity = scarcity + weight / biomass
    return biomass, 1 / scarcity
