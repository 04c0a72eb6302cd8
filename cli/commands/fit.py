"""`fishopt fit`."""

import typer

from .. import records
from ..common import JsonOption, OutOption, finish, output_folder, progress


def command(
    context: typer.Context,
    series: records.Series,
    growth: records.Growth = "schaefer",
    shape: records.Shape = None,
    dynamics: records.Dynamics = "continuous",
    start: records.Start = "estimate",
    draws: records.Draws = 200,
    seed: records.Seed = 0,
    year: records.Year = None,
    catch: records.Catch = None,
    effort: records.Effort = None,
    index: records.Index = None,
    stock: records.Stock = None,
    sheet: records.Sheet = None,
    decimal: records.Decimal = None,
    years: records.Years = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a surplus-production model to catch records, and write a problem file.

    The records need a catch for every year, and effort or an index of abundance. Exit codes: 0 fitted, 2 invalid
    input, 4 the records do not determine the parameters.

    \b
    Examples:
      fishopt fit example
      fishopt fit landings.xlsx --growth fox --start 1
      fishopt fit catch.csv surveys.csv --index autumn --index spring
      fishopt fit all-stocks.csv --stock hake --dynamics annual --json
    """
    folder = output_folder(out, as_json, series[0], *(stock or ()), "fit")
    with progress("Fitting"):
        fit = records.fit_from(context.params)
        from ...reports import assessment

        report = assessment.write_fit_report(fit, folder) if folder else None
    files = [f"Report: {report}"]
    if report and fit.status == "fitted":
        files.append(f"Problem, with placeholders for price and cost: {report.with_name(assessment.pages.PROBLEM)}")
    finish(assessment.fit_record(fit), as_json, assessment.fit_summary(fit), *files)
