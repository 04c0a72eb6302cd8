"""What is believed of a stock before its records are seen, and how far that decides the answer."""

import math
from collections.abc import Mapping

import numpy as np

from ..estimates import Belief, interval
from ..model import RESILIENCE, Model, Prior
from ..production import Array

WEAK = {
    "r": Prior(0.3, 1.0),
    "start": Prior(0.6, 0.8),
    "n": Prior(2.0, 0.6),
    "process": Prior(0.1, 0.8),
    "observation": Prior(0.15, 1.0),
    "following": Prior(0.5, 1.5),
    "catch": Prior(0.2, 1.0),
}
"""Schaefer's r, from 0.06 to 1.5, spans FishBase's classes from low to high resilience."""
SURPLUS_SD = 0.25
"""Only a run of good years lifts a stock above K, so there a curve this wide cuts the default prior of ln(B0/K)."""
MSY_CV = 0.66
SIZES = ("K", "msy", "q")
"""A prior on any of these tells the size of the stock."""


def yield_prior(catch: Array) -> Prior:
    """Three quarters of the mean of the five highest catches, as in CMSY++, but with twice its spread in the log."""
    return Prior(0.75 * float(np.sort(catch[catch > 0])[-5:].mean()), MSY_CV)


def priors_for(catch: Array, model: Model) -> dict[str, Prior]:
    """The user's priors, and weak ones for the rest."""
    growth = WEAK["r"]
    if model.resilience:
        low, high = RESILIENCE[model.resilience]
        growth = Prior(math.sqrt(low * high), math.sqrt(math.expm1((math.log(high / low) / 4) ** 2)))
    # F_MSY is r/(1 + p), and is to have the same prior under any growth curve.
    to_schaefer = 1.0 if model.fixed_shape is None else (1 + model.fixed_shape) / 2
    priors = {"r": Prior(growth.median * to_schaefer, growth.cv)}
    if not model.priors.keys() & set(SIZES):
        priors["msy"] = yield_prior(catch)
    estimated = {"start": model.start is None, "n": model.fixed_shape is None}
    return (
        priors | {name: WEAK[name] for name in WEAK if name != "r" and estimated.get(name, True)} | dict(model.priors)
    )


def beliefs(
    model: Model, priors: Mapping[str, Prior], logs: Mapping[str, Array], answers: Mapping[str, Array]
) -> dict[str, Belief]:
    """Each prior beside its result. `logs` and `answers` hold the logs of the posterior's draws.

    Moving a prior by one standard deviation s moves the mean of an answer by its covariance with the parameter, over s.
    """
    found = {}
    for name, prior in priors.items():
        values = np.atleast_2d(logs[name])  # The error of every index has the same prior. The first is shown.
        score = values.sum(axis=0) / prior.sd_of_log
        effects = {key: math.expm1(abs(np.cov(score, answer)[0, 1])) for key, answer in answers.items()}
        given = name in model.priors or (name == "r" and model.resilience is not None)
        found[name] = Belief(prior, given, math.exp(np.median(values[0])), interval(np.exp(values[0])), effects)
    return found
