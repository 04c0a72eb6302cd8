"""One-step residuals: how far each index value is from its forecast, given all that came before it."""

import math

import numpy as np

from ..production import Array
from .laplace import integrate
from .posterior import Posterior
from .year import advance


def one_step_residuals(found: Posterior) -> tuple[dict[str, Array], float]:
    """Each value's residual, in standard deviations, and the sum of the logs of the forecasts' densities.

    This is the Kalman filter at the most probable parameters, linearised about their most probable path. It follows
    the `departure` of x from that path.
    """
    space, data = found.space, found.space.data
    trials = space.trials(found.sample.points[[found.sample.log_density.argmax()]])
    x, measured, offsets = integrate(data, trials)[1]
    end, slope = advance(x[:-1], trials.catch, trials.r, trials.shape)
    residuals, log_likelihood = np.full(data.logs.shape, np.nan), 0.0
    departure, variance = data.start_mean - x[0], np.array([data.start_sd**2])
    for year in range(len(end)):
        sight = (1 + slope[year]) / 2
        for index in np.flatnonzero(data.seen[:, year]):
            surprise = data.logs[index, year] - offsets[index] - measured[year] - sight * departure
            noise = 1 / trials.precision[index, year]
            expected = sight**2 * variance + noise
            residuals[index, year] = (surprise / np.sqrt(expected)).item()
            log_likelihood -= (residuals[index, year] ** 2 + math.log(2 * math.pi * expected.item())) / 2
            departure, variance = departure + sight * variance / expected * surprise, variance * noise / expected

        # A year on, and then what the change in the catch tells of the change in the stock.
        ahead = end[year] + slope[year] * departure - x[year + 1]
        following = data.followed[year] * trials.following
        surprise = data.catch_changes[year] - following * (x[year + 1] + ahead - x[year] - departure)
        expected = following**2 * ((slope[year] - 1) ** 2 * variance + trials.process**2) + trials.catch_error**2
        covariance = following * (slope[year] * (slope[year] - 1) * variance + trials.process**2)
        departure = ahead + covariance / expected * surprise
        variance = slope[year] ** 2 * variance + trials.process**2 - covariance**2 / expected
    return {name: residuals[space.names.index(name)] for name in space.series.indices}, float(log_likelihood)
