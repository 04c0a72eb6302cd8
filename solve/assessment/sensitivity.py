"""How the biomass path answers to the parameters, worked out a year at a time.

Below B_MSY a stock under given catches is unstable: a little less biomass grows a little less, and the gap widens
every year. After decades there, a change of one part in a million in K is the difference between the recorded history
and collapse. The likelihood then has a valley too narrow for plain differences or straight steps. A single year is
never sensitive, so both are built from single years here, as in multiple shooting.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .likelihood import START, K, Likelihood
from .production import Array, one_year

_DIFFERENCE = 1e-7
_CORRECTIONS = 6
_CLOSE_ENOUGH = 0.01
"""In ln B: a path this near to the expected one is within reach of one last linear correction."""


class Slopes(NamedTuple):
    """Axes: the row of θ, the year, and the parameter."""

    path: Array
    """∂ ln B/∂θ at the start of each year, and after the last."""
    measured: Array
    """The same for the biomass that the index measures."""
    drift: Array
    """To first order, how far the path that θ really gives lies from the one given. It has no parameter axis."""


def sensitivities(likelihood: Likelihood, theta: Array, path: Array, parameters: NDArray[np.intp]) -> Slopes:
    """Linearise each year about `path` (ln B, a row for each θ), which need not obey the dynamics, and chain them."""
    # Axes: the nudge (none, the year's starting biomass, then each parameter), the year, and the row of θ.
    nudges = np.zeros((2 + len(parameters), 1, 1, theta.shape[1]))
    nudges[2 + np.arange(len(parameters)), 0, 0, parameters] = _DIFFERENCE
    path = path.T
    with np.errstate(all="ignore"):
        biomass = np.exp(path[:-1]) * np.exp(_DIFFERENCE * (np.arange(len(nudges)) == 1))[:, None, None]
        catch = likelihood.series.catch[:, None]
        ends, measured = np.log(one_year(likelihood.stock(theta + nudges), biomass, catch, likelihood.model.dynamics))
        end_slopes, measured_slopes = ((values[1:] - values[0]) / _DIFFERENCE for values in (ends, measured))
        # The drift follows the same recursion as the slopes, driven by each year's misfit.
        chained = np.empty((len(parameters) + 1, *path.shape))
        chained[:-1, 0], chained[-1, 0] = (
            ((parameters == K) | (parameters == START))[:, None],
            theta[:, K] + theta[:, START] - path[0],
        )
        chained[:-1, 1:], chained[-1, 1:] = end_slopes[1:], ends[0] - path[1:]
        for year, carried in enumerate(end_slopes[0]):
            chained[:, year + 1] += carried * chained[:, year]
        return Slopes(chained[:-1].T, (measured_slopes[0] * chained[:-1, :-1] + measured_slopes[1:]).T, chained[-1].T)


def follow_valley(likelihood: Likelihood, theta: Array, expected: Array, lower: Array, upper: Array) -> Array:
    """θ with K adjusted by Newton's method, so that its path is as near as can be to the `expected` one."""
    theta, expected = theta.copy(), expected.copy()
    rows = np.flatnonzero((lower[:, K] < theta[:, K]) & (theta[:, K] < upper[:, K]))
    for _ in range(_CORRECTIONS):
        if not len(rows):
            break
        slopes = sensitivities(likelihood, theta[rows], expected[rows], np.array([K]))
        slope, drift = slopes.path[..., 0], slopes.drift
        with np.errstate(all="ignore"):
            change = -(slope * drift).sum(axis=1) / (slope**2).sum(axis=1)
            expected[rows] += drift + slope * change[:, None]
        theta[rows, K] += np.where(np.isfinite(change), change, 0)
        rows = rows[np.isfinite(change) & (np.abs(drift).max(axis=1) > _CLOSE_ENOUGH)]
    return np.clip(theta, lower, upper)
