"""Catch records from a known stock, to show what a fit can and cannot recover."""

import numpy as np

from ...data.series import CatchSeries
from .production import Array, Stock

_SLICES = 200


def simulate(
    stock: Stock,
    pressure: Array,
    *,
    q: float,
    sigma: float,
    seed: int,
    start: float = 1.0,
    process_sigma: float = 0.0,
    first_year: int = 1990,
) -> tuple[CatchSeries, Array]:
    """Records of fishing at `pressure` times F_MSY in each year, and the true biomass at the start of each and after.

    The effort is steady through a year, where the fit takes the catch to be, and the stock is stepped by another
    method than the fit's: a test on these records does not assume its own answer. `sigma` is the lognormal error of the
    recorded effort, and `process_sigma` that of the stock itself.
    """
    random = np.random.default_rng(seed)
    biomass, catches = [start * stock.K], []
    for rate in pressure * stock.fmsy:
        now, caught = biomass[-1], 0.0
        for _ in range(_SLICES):
            middle = now + (stock.surplus(now) - rate * now) / (2 * _SLICES)
            now += (stock.surplus(middle) - rate * middle) / _SLICES
            caught += rate * middle / _SLICES
        catches.append(caught)
        biomass.append(now * np.exp(process_sigma * random.standard_normal() - process_sigma**2 / 2))
    catch = np.array(catches)
    effort = pressure * stock.fmsy / q * np.exp(sigma * random.standard_normal(len(catch)))
    years = first_year + np.arange(len(catch))
    series = CatchSeries(
        years=years, catch=catch, indices={"cpue": catch / effort}, effort=effort, name="simulated", simulated=True
    )
    return series, np.array(biomass)
