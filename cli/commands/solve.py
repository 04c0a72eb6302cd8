"""`fishopt solve`."""

from typing import Annotated, Any

import typer

from ...data import saved_options
from ...solve.loading import load_solvers
from ..common import (
    JsonOption,
    OutOption,
    ProblemArgument,
    ScenarioOption,
    SetOption,
    finish,
    load,
    output_folder,
    progress,
)


def command(
    source: ProblemArgument,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="both (the default), direct or indirect. Only both verifies.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="X", help="The relative accuracy to aim for. The default is 1e-8.")
    ] = None,
    elements: Annotated[
        int | None, typer.Option(metavar="N", help="Use a uniform mesh of N elements, and do not refine it.")
    ] = None,
    degree: Annotated[int | None, typer.Option(metavar="K", help="Collocation points in each element.")] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Search from N starting points for rival local optima.")
    ] = None,
    search: Annotated[
        bool | None, typer.Option("--search/--no-search", help="Look for a better optimum. The default is to do so.")
    ] = None,
    rule: Annotated[
        bool | None, typer.Option("--rule/--no-rule", help="Also give the feedback rule, for one or two states.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then return the best admissible plan so far, unverified.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="With randomness: which futures to simulate. The default is 0.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="X", help="With randomness: give the chance that the stock falls under X.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a problem both ways, cross-check, and write a report.

    Exit codes: 0 verified or solved, 1 failed, 2 invalid input, 3 infeasible, 4 unverified.

    \b
    Examples:
      fishopt solve sardinella-quota
      fishopt solve sardinella-effort --scenario closed-season
      fishopt solve my-fishery.toml --set delta=0.1 --out out/impatient
      fishopt solve my-fishery.toml --rule --time-limit 60
      fishopt solve out/impatient/result.json --json
    """
    problem = load(source, scenario, settings)
    folder = output_folder(out, as_json, source, scenario)
    given: dict[str, Any] = {
        "method": method,
        "tolerance": tolerance,
        "elements": elements,
        "degree": degree,
        "starts": starts,
    }
    given |= {"search": search, "rule": rule, "time_limit": time_limit, "seed": seed, "level": level}
    options: dict[str, Any] = saved_options(source) | {key: value for key, value in given.items() if value is not None}
    variant = ", ".join([f"scenario {scenario}"] * bool(scenario) + (settings or []))

    with progress("Solving"):
        from ... import reports, solve
        from ...solve import clock

        solve.Options(**options)  # Refuses bad options before the solvers take their time to load.
        if options.get("time_limit") is None:  # Otherwise they load in a worker.
            load_solvers()
        result = solve.cross_check(problem, **options)
        clock.stage("writing the report")
        report = reports.write_report(result, folder, variant) if folder else None
    if as_json:
        finish(reports.result_record(result), as_json)
    finish({"status": result.status}, as_json, reports.summary_text(result, variant), f"Report: {report}")
