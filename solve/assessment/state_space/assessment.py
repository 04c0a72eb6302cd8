"""From the posterior to a fit: its estimates, its priors beside their results, and its checks."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ....data.series import CatchSeries
from ...results import Check
from .. import acceptance
from ..estimates import Estimate, Fit
from ..model import Model
from ..retrospective import peel_lengths, retrospective
from .posterior import PROCESS, SAMPLE_SIZE, YIELD, Posterior, StateSpace, posterior
from .priors import PROCESS_POWER, WEAK, beliefs
from .residuals import one_step_residuals

EFFECTIVE_DRAWS = 1500
"""The sampling error of a median is then 3% of a standard deviation."""
ROUGH_DRAWS = 400
"""Enough for a peel's medians or a likelihood ratio, and the least that a fit may rest on."""
SLIGHT_PROCESS_ERROR = 0.05
LEAST_TRACE = 2.0
"""Records that say nothing give a likelihood ratio near 1, on either side of it."""
CLEAR_TRACE = 3.87
"""The likelihood ratio that rejects an unlimited stock at 5%, one-sided."""


def fit_both_errors(series: CatchSeries, model: Model, draws: int, seed: int) -> tuple[Fit, bool]:
    """The fit, and whether the records show process error."""
    space = StateSpace(series, model)
    found = posterior(space, EFFECTIVE_DRAWS)
    residuals, log_likelihood = one_step_residuals(found)
    sigma = dict(zip(space.names, np.exp(np.median(space.log_errors(found.points), axis=1)), strict=True))
    spread = found.spread()
    answers = {key: np.log(values) for key, values in {"msy": spread.stock.msy, **acceptance.status(spread)}.items()}
    fit = Fit(
        series=series,
        model=model,
        best=found.central(),
        draws=_some(spread, draws, seed),
        sigma={name: float(sigma[name]) for name in series.indices},
        log_likelihood=log_likelihood,
        checks=(),
        warnings=(),
        seed=seed,
        errors="both",
        posterior=spread,
        priors=beliefs(model, space.priors, space.logs(found.points, found.paths), answers),
        residuals=residuals,
    )
    enough = acceptance.enough_years(series)
    if enough.passed:
        fit = replace(fit, retrospective=retrospective(fit, _peels(found)))
    trace_checks, trace_warnings = _trace(found)
    unsettled = "The sampling did not settle, so the intervals cannot be trusted. Use fewer indices, or add a --prior."
    settled = Check("effective draws needed", ROUGH_DRAWS, found.sample.effective_size, unsettled)
    checks = (enough, settled, *trace_checks, *acceptance.checks(fit, spread))
    fit = replace(fit, checks=checks)
    warnings = () if fit.reasons else (*trace_warnings, *_decisive_priors(fit), *acceptance.warnings(fit))
    return replace(fit, warnings=warnings), _shows_process_error(found)


def _some(spread: Estimate, draws: int, seed: int) -> Estimate | None:
    chosen = np.random.default_rng(seed).choice(SAMPLE_SIZE, draws, replace=draws > SAMPLE_SIZE)
    return spread.pick(chosen) if draws else None


def _peels(found: Posterior) -> list[Estimate]:
    """Each is sampled afresh, under the priors that its own catches give."""
    series, model, estimates = found.space.series, found.space.model, []
    for years in peel_lengths(series):
        found = posterior(StateSpace(series, model, years), ROUGH_DRAWS, [found.sample.mixture])
        estimates.append(found.central())
    return estimates


def _trace(found: Posterior) -> tuple[list[Check], list[str]]:
    """Whether the size of the stock comes from the records, where the user has not vouched for it.

    Catches set a floor under MSY, as the stock outlived them. Only the marks that they leave in the index set a
    ceiling, and without one the default prior would pass off the catches themselves as an estimate. So the likelihood,
    averaged over the middle half of MSY's posterior, is held against that of a stock too large to feel them.
    """
    space, sample = found.space, found.sample
    if space.survival is None:
        return [], []
    prior = NormalDist(space.priors["msy"].mean_of_log, space.priors["msy"].sd_of_log)
    low, high = np.quantile(found.points[:, YIELD], [0.25, 0.75])
    middle = np.linspace(low, high)
    density = np.array([prior.pdf(value) for value in middle]) * np.exp(space.survival.log_pooling_factor(middle))
    unlimited = posterior(space, ROUGH_DRAWS, [sample.mixture], fished=False).sample
    prior_share = max(float(density.mean() * (high - low)), np.finfo(float).tiny)
    log_ratio = sample.log_integral + math.log(0.5 / prior_share) - unlimited.log_integral
    against = math.exp(min(-log_ratio, 700))
    if not any(np.nanmax(index) > np.nanmin(index) for index in space.series.indices.values()):
        against = max(against, 1.0)  # An index that never moves bears no marks, however well some stock would fit it.
    cure = "If you know roughly how large the stock is, say so with --prior K=MEDIAN:CV, or with one on msy or q."
    fault = f"The records do not show the stock's size: one too large to feel the catches fits about as well. {cure}"
    doubt = (
        "The records do not rule out a far larger stock, lightly fished: the upper ends of MSY and the biomass come "
        "from the prior."
    )
    check = Check("likelihood of an unlimited stock over the fit's", against, 1 / LEAST_TRACE, fault)
    return [check], [doubt] * (against > 1 / CLEAR_TRACE)


def _decisive_priors(fit: Fit) -> list[str]:
    found = []
    for name, belief in fit.priors.items():
        if belief.decides:
            moves = " and ".join(f"{acceptance.ANSWERS[key]} by {belief.effects[key]:.0%}" for key in belief.decides)
            whose = "Your" if belief.given else "The default"
            found.append(f"{whose} prior on {name} decides the answer: moving it one standard deviation moves {moves}.")
    return found


def _shows_process_error(found: Posterior) -> bool:
    """Unless the records make a slight process error more probable than the prior has it, they show one."""
    slight, prior = math.log(SLIGHT_PROCESS_ERROR), WEAK["process"]
    after = np.mean(found.points[:, PROCESS] < slight)
    spread = math.hypot(prior.sd_of_log, PROCESS_POWER * WEAK["r"].sd_of_log)
    return bool(after <= NormalDist(prior.mean_of_log, spread).cdf(slight))
