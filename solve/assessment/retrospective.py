"""Would the assessment have said the same in earlier years, and would it have foretold the index?"""

from collections.abc import Sequence

import numpy as np

from ...data.series import CatchSeries
from .estimates import Estimate, Fit, Peel, Retrospective
from .production import LEAST_STOCK, Array, project

PEELS = 5


def index_years(series: CatchSeries) -> list[int]:
    """The places of the years with an index value, from the first catch on."""
    seen = np.isfinite(list(series.indices.values())).any(axis=0)
    return [int(k) for k in np.flatnonzero(seen & (series.catch.cumsum() > 0))]


def peel_lengths(series: CatchSeries) -> list[int]:
    """How many years each peel keeps. Each takes off one more year with an index value, as no other is news."""
    return [place + 1 for place in index_years(series)[-2::-1][:PEELS]]


def retrospective(fit: Fit, peeled: Sequence[Estimate]) -> Retrospective:
    """Hold the estimates from the shortened records against the full fit."""
    best, series = fit.best, fit.series
    changes: dict[str, list[float]] = {"b_bmsy": [], "f_fmsy": []}
    peels, errors = [], []
    for peel in peeled:
        last = len(peel.measured) - 1
        then, now = peel.measured[last], best.measured[last]
        changes["b_bmsy"].append(then / peel.stock.bmsy / (now / best.stock.bmsy) - 1)
        changes["f_fmsy"].append(now * best.stock.fmsy / (then * peel.stock.fmsy) - 1)  # The catch cancels.
        peels.append(Peel(int(series.years[last]), peel.measured / peel.stock.bmsy, fit.pressure(peel)))
        errors += _forecast_errors(fit, peel)
    model_error, naive_error = np.abs(errors).sum(axis=0) if errors else (0, 0)
    rho = {name: float(np.mean(values)) for name, values in changes.items()}
    return Retrospective(tuple(peels), rho, float(model_error / naive_error) if naive_error else np.nan, len(errors))


def _forecast_errors(fit: Fit, peel: Estimate) -> list[Array]:
    """For each index value in the next year that has any: the errors in ln I of the peel, and of "no change"."""
    series, kept = fit.series, len(peel.measured)
    target = next(place for place in index_years(series) if place >= kept)
    measured = project(peel.stock, peel.now, series.catch[kept : target + 1], fit.model.dynamics)[1][-1]
    foretold = np.fmax(measured, LEAST_STOCK * peel.stock.K)
    errors = []
    for name, q in peel.q.items():
        values = series.indices[name]
        earlier = values[:kept][values[:kept] > 0]
        if len(earlier) and values[target] > 0:
            errors.append(np.log(values[target] / np.array([q * foretold, earlier[-1]])))
    return errors
