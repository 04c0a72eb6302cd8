"""A fit and its advice for programs: JSON objects and CSV tables."""

from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.problem_files import JSON_FORMAT
from ...models.problem.tables import to_tables
from ...solve.assessment.estimates import LEVEL, Belief, Fit
from ...solve.results import Check
from ..kit.text import csv_text, plain
from . import advice_words, fit_words

if TYPE_CHECKING:
    from ...solve.assessment import Advice
    from ...solve.assessment.harvest_rule import HarvestRule

_PARAMETERS = ("r", "K", "B0", "q", "shape")


def fit_record(fit: Fit) -> dict[str, Any]:
    """The content of `result.json` for a fit, in plain types. An `unverified` fit holds where the search ended."""
    series, values, past = fit.series, dict(fit.values), fit.retrospective
    indices = {
        name: {"q": fit.best.q[name], "sigma": fit.sigma[name], "used": len(series.years) - gaps, "missing": gaps}
        for name, gaps in series.missing.items()
    }
    record = {
        "format": JSON_FORMAT,
        "status": fit.status,
        "accepted": not fit.doubts,
        "errors": fit.errors,
        "errors_reason": fit.choice,
        "parameters": {name: values.pop(name) for name in _PARAMETERS if name in values},
        **values,
        "intervals": fit.intervals,
        "process_error": fit.best.process,
        "priors": {name: _belief(belief) for name, belief in fit.priors.items()},
        "retrospective": past and {"mohns_rho": past.rho, "peels": past.peels},
        "hindcast": past and {"mase": past.mase, "forecasts": past.forecasts},
        "residuals": fit.residuals,
        "log_likelihood": fit.log_likelihood,
        "indices": indices,
        "model": fit.model,
        "bootstrap": {"draws": fit.draw_count, "seed": fit.seed, "level": LEVEL},
        "intervals_from": "posterior" if fit.posterior else "bootstrap" if fit.draws else None,
        "checks": _checks(fit.checks),
        "advice_checks": _checks(fit.advice_checks),
        "warnings": fit_words.fit_warnings(fit),
        "messages": [*fit.doubts, *fit_words.fit_warnings(fit), *fit_words.data_notes(series)],
        "columns": series.sources,
        "simulated": series.simulated,
        "data": {
            "years": series.years,
            "catch": series.catch,
            "effort": series.effort,
            "indices": series.indices,
            "index_errors": series.index_errors,
        },
        "history": {"biomass": fit.best.biomass, "f_fmsy": fit.pressure(fit.best)},
    }
    return {key: plain(value) for key, value in record.items()}


def advice_record(advice: "Advice") -> dict[str, Any]:
    """The content of `result.json` for advice. Every key is there whatever the status, if need be empty."""
    result, fit = advice.result, fit_record(advice.fit)
    record = {
        "format": JSON_FORMAT,
        "status": advice.status,
        "verdicts": {"fit": "unverified" if advice.fit.doubts else "fitted", "optimiser": result and result.status},
        "options": advice.options,
        "quota": advice.plan[0].quota if advice.plan else None,
        "quota_interval": advice.quota_interval,
        "present_value": result.objective if result else None,
        "plan": advice.plan,
        "policies": advice.policies,
        "risk": advice.risk,
        "rule": advice.rule and _rule(advice.rule),
        "cost_unit": advice_words.cost_unit(advice.effort),
        "assumptions": advice_words.assumptions(advice) if result else [],
        "checks": _checks(result.checks if result else (*advice.fit.checks, *advice.fit.advice_checks)),
        "warnings": [*advice.warnings, *fit["warnings"]],
        "messages": [*(result.messages if result else ()), *advice.warnings, *fit["messages"]],
        "terms": advice.terms,
        "fit": fit,
        "problem": to_tables(result.problem) if result else None,
    }
    return {key: plain(value) for key, value in record.items()}


def history_csv(fit: Fit) -> str:
    """For each year: the catch, the biomass at its start, F/F_MSY, and each index as observed and as fitted."""
    series, best = fit.series, fit.best
    columns = [("catch", series.catch), ("biomass", best.biomass[:-1]), ("f_fmsy", fit.pressure(best))]
    for name, observed in series.indices.items():
        columns += [(f"observed {name}", observed), (f"fitted {name}", best.q[name] * best.measured)]
    rows = zip(series.years, np.column_stack([values for _, values in columns]), strict=True)
    return csv_text(["year", *(name for name, _ in columns)], ([year, *row] for year, row in rows))


def plan_csv(advice: "Advice") -> str:
    return csv_text([item.name for item in fields(advice.plan[0])], map(astuple, advice.plan))


def _belief(belief: Belief) -> dict[str, Any]:
    result = {"median": belief.median, "interval": belief.interval}
    prior = {"median": belief.prior.median, "cv": belief.prior.cv, "given": belief.given}
    return prior | {"posterior": result, "effects": belief.effects, "decides": belief.decides}


def _rule(rule: "HarvestRule") -> dict[str, Any]:
    keys = ("status", "process_error", "biomass", "quota", "closed_below", "quota_now")
    return {key: getattr(rule, key) for key in keys}


def _checks(checks: tuple[Check, ...]) -> list[dict[str, Any]]:
    return [plain(check) | {"passed": check.passed} for check in checks]
