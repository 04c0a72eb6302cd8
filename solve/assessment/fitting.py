"""Fitting a surplus-production model to catch records: which errors to allow for, and the fit that allows for them."""

from dataclasses import replace

from ...data.series import CatchSeries
from ...models.errors import InputError
from . import acceptance
from .estimates import Fit
from .model import Model
from .observation import checked_for_advice, fit_observation_error
from .state_space.assessment import fit_both_errors

DEFAULT_DRAWS = 200
MAX_DRAWS = 10_000


def fit(series: CatchSeries, model: Model | None = None, *, draws: int = DEFAULT_DRAWS, seed: int = 0) -> Fit:
    """Fit with process error and index error, or with index error alone, as `model.errors` says."""
    if not 0 <= draws <= MAX_DRAWS:
        raise InputError(f"draws: must be from 0 to the limit of {MAX_DRAWS:,}, not {draws}")
    if seed < 0:
        raise InputError(f"seed: must be zero or more, not {seed}")
    model = model or Model()
    if model.observation_only:
        found = checked_for_advice(fit_observation_error(series, model, draws, seed))
        unused = ["The stated errors of the index are not used by a fit with index error alone."]
        return replace(found, warnings=(*found.warnings, *unused * bool(series.index_errors)))
    both, shows_process_error = fit_both_errors(series, model, draws, seed)
    if model.errors == "both":
        return both
    if model.priors or model.resilience or series.index_errors:
        return replace(both, choice="only this fit can use priors or the index's stated errors")
    if shows_process_error:
        return replace(both, choice="the records show process error, or cannot rule it out")
    if both.reasons:
        return replace(both, choice="the simpler fit is used only where this one passes too")
    return _simpler_if_sound(both)


def _simpler_if_sound(both: Fit) -> Fit:
    """The estimates of the fit with index error alone, if it passes every check and agrees with `both`.

    The intervals stay those of `both`. Process error too slight to be seen in the records is still enough to put the
    truth outside a bootstrap's intervals.
    """
    simple = checked_for_advice(fit_observation_error(both.series, both.model, 0, both.seed))
    if simple.doubts:
        return replace(both, choice="the fit with index error alone fails a check")
    if not all(low <= simple.values[key] <= high for key, (low, high) in both.intervals.items()):
        return replace(both, choice="the fit with index error alone lies outside this one's intervals")
    return replace(
        simple,
        choice="that fit passes every check and the records show no process error; the intervals still allow for some",
        draws=both.draws,
        posterior=both.posterior,
        priors=both.priors,
        checks=(*simple.checks, *simple.advice_checks),
        advice_checks=(),
        warnings=(*simple.warnings, *acceptance.warnings(simple)),
    )
