"""`fishopt fit`."""

from ..common import JsonOption, OutOption, finish, output_folder, progress
from ..records import Records, taking_records


@taking_records
def command(records: Records, out: OutOption = None, as_json: JsonOption = False) -> None:
    """Fit a surplus-production model to catch records, and write a problem file.

    The records need a catch for every year, and effort or an index of abundance. Exit codes: 0 fitted, 2 invalid
    input, 4 the fit fails a check.

    \b
    Examples:
      fishopt fit example
      fishopt fit landings.xlsx --resilience medium --start 1
      fishopt fit catch.csv surveys.csv --index autumn --index spring --prior K=80000:0.5
      fishopt fit all-stocks.csv --stock hake --dynamics annual --json
    """
    folder = output_folder(out, as_json, records.series[0], *(records.stock or ()), "fit")
    with progress("Fitting"):
        fit = records.fit()
        from ...reports import assessment

        report = assessment.write_fit_report(fit, folder) if folder else None
    files = [f"Report: {report}"]
    if report and fit.status == "fitted":
        files.append(f"Problem, with placeholders for price and cost: {report.with_name(assessment.pages.PROBLEM)}")
    finish(assessment.fit_record(fit), as_json, assessment.fit_summary(fit), *files)
