"""The reports of a fit and of advice, and the files that go with them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...data import problem_text
from ...data.files import write_files
from ...solve.assessment import Fit, fitted_problem
from ..kit.pages import render
from ..kit.text import json_text
from . import advice_words, fit_words
from .records import advice_record, fit_record, history_csv, plan_csv

if TYPE_CHECKING:
    from ...solve.assessment import Advice

REPORT, RECORD, PROBLEM, HISTORY, PLAN = "report.html", "result.json", "problem.toml", "history.csv", "plan.csv"
RULE_PROBLEM = "harvest-rule.toml"
UNDETERMINED = "undetermined"


def write_fit_report(fit: Fit, folder: str | Path) -> Path:
    """Write `report.html`, `result.json`, `history.csv`, `problem.toml` and the figures; return the report's path."""
    files = {RECORD: json_text(fit_record(fit))}
    if fit.status == "fitted":
        files[PROBLEM] = problem_text(fitted_problem(fit), advice_words.problem_comment(fit, placeholders=True))
    return _write(Path(folder), fit, None, files)


def write_advice_report(advice: "Advice", folder: str | Path) -> Path:
    """As `write_fit_report`, with the plan in the report and in `plan.csv`, and the problem that was solved."""
    files = {RECORD: json_text(advice_record(advice))}
    if advice.result is None:
        return _write(Path(folder), advice.fit, None, files)
    files[PLAN] = plan_csv(advice)
    if advice.rule:
        files[RULE_PROBLEM] = problem_text(advice.rule.result.problem)
    files[PROBLEM] = problem_text(advice.result.problem, advice_words.problem_comment(advice.fit, placeholders=False))
    return _write(Path(folder), advice.fit, advice, files)


def _write(folder: Path, fit: Fit, advice: "Advice | None", texts: Mapping[str, str]) -> Path:
    """An undetermined fit never replaces a good one, or sits beside its problem file: it goes in a sub-folder."""
    # Matplotlib is slow to load, and --json alone needs none of it.
    from ..kit.figures import embed, figure_bytes
    from . import figures

    drawn = {"index": figures.index_figure(fit)}
    files: dict[str, str | bytes] = dict(texts)
    if fit.status == "fitted":
        drawn |= {"biomass": figures.biomass_figure(fit), "kobe": figures.kobe_figure(fit)}
        files[HISTORY] = history_csv(fit)
    if PROBLEM not in files and (folder / PROBLEM).exists():
        folder /= UNDETERMINED
    if fit.retrospective:
        drawn["retrospective"] = figures.retrospective_figure(fit, fit.retrospective)
    if advice:
        drawn["plan"] = figures.plan_figure(advice)
    if advice and advice.rule:
        drawn["rule"] = figures.rule_figure(advice, advice.rule)
    images = {name: figure_bytes(figure) for name, figure in drawn.items()}
    context: dict[str, Any] = {"fit": fit, "advice": advice, "words": fit_words, "advising": advice_words}
    title = f"{'Catch advice for' if advice else 'Fit to'} {fit.series.name}"
    files[REPORT] = render("assessment.html", title=title, images=images, embed=embed, **context)
    files |= {f"{name}.svg": image for name, image in images.items()}
    of_any_fit = (REPORT, RECORD, HISTORY, "index.svg", "retrospective.svg", "biomass.svg", "kobe.svg")
    stale = [PLAN, RULE_PROBLEM, "plan.svg", "rule.svg", "retrospective.svg"]
    stale += [f"{UNDETERMINED}/{name}" for name in of_any_fit]
    write_files(folder, files, remove=stale)
    return folder / REPORT
