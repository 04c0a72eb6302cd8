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
PROCESS_POWER = 0.35
"""The default process error goes as this power of r, since a long-lived stock averages over many year classes. AMSY
(Froese and others) has 0.05, 0.07, 0.1 and 0.15 for the four classes of resilience: this rule, to within 15%."""
SURPLUS_SD = 0.25
"""Only a run of good years lifts a stock above K, so there a curve this wide cuts the default prior of ln(B0/K)."""
MSY_CV = 0.66
SIZES = ("K", "msy", "q")
"""A prior on any of these tells the size of the stock."""


def yield_prior(catch: Array) -> Prior:
    """Three quarters of the mean of the five highest catches, as CMSY++ has it for a fishery past its peak.

    The spread in the log is twice CMSY++'s.
    """
    return Prior(0.75 * float(np.sort(catch[catch > 0])[-5:].mean()), MSY_CV)


def priors_for(catch: Array, model: Model) -> dict[str, Prior]:
    """The user's priors, and weak ones for the rest."""
    growth = WEAK["r"]
    if model.resilience:
        low, high = RESILIENCE[model.resilience]
        growth = Prior(math.sqrt(low * high), math.sqrt(math.expm1((math.log(high / low) / 4) ** 2)))
    # F_MSY is r/(1 + p), and is to have the same prior under any growth curve.
    from_schaefer = 1.0 if model.fixed_shape is None else (1 + model.fixed_shape) / 2
    priors = {"r": model.priors.get("r", Prior(growth.median * from_schaefer, growth.cv))}
    if not size_is_given(model):
        priors["msy"] = yield_prior(catch)
    estimated = {"r": False, "start": model.start is None, "n": model.fixed_shape is None}
    priors |= {name: prior for name, prior in WEAK.items() if estimated.get(name, True)}
    quickness = priors["r"].median / from_schaefer / WEAK["r"].median
    priors["process"] = Prior(WEAK["process"].median * quickness**PROCESS_POWER, WEAK["process"].cv)
    return priors | dict(model.priors)


def size_is_given(model: Model) -> bool:
    return any(name in model.priors for name in SIZES)


def process_shift(model: Model, priors: Mapping[str, Prior], log_r: Array) -> Array:
    """How far the prior of ln σ lies, at these growth rates, from where it is at the median one."""
    return (0.0 if "process" in model.priors else PROCESS_POWER) * (log_r - priors["r"].mean_of_log)


def deviates(model: Model, priors: Mapping[str, Prior], logs: Mapping[str, Array]) -> dict[str, Array]:
    """Each parameter's distance from its prior's median, in standard deviations. `observation` has a row an index."""
    centred = {name: logs[name] - prior.mean_of_log for name, prior in priors.items()}
    centred["process"] -= process_shift(model, priors, logs["r"])
    return {name: np.atleast_2d(centred[name] / prior.sd_of_log) for name, prior in priors.items()}


def beliefs(
    model: Model, priors: Mapping[str, Prior], logs: Mapping[str, Array], answers: Mapping[str, Array]
) -> dict[str, Belief]:
    """Each prior beside its result. `logs` and `answers` hold the logs of the posterior's draws.

    Moving a prior by one standard deviation moves the mean of an answer by its covariance with the deviate.
    """
    found = {}
    for name, deviate in deviates(model, priors, logs).items():
        values = np.atleast_2d(logs[name])[0]  # The error of every index has the same prior. The first is shown.
        score = deviate.sum(axis=0)
        effects = {key: math.expm1(abs(np.cov(score, answer)[0, 1])) for key, answer in answers.items()}
        given = name in model.priors or (name == "r" and model.resilience is not None)
        found[name] = Belief(priors[name], given, math.exp(np.median(values)), interval(np.exp(values)), effects)
    return found
