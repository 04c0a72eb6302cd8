"""`fishopt equilibria`."""

from typing import Annotated

import typer

from ..common import (
    JsonOption,
    OutOption,
    ProblemArgument,
    ScenarioOption,
    SetOption,
    assignments,
    finish,
    load,
    output_folder,
    progress,
)


def command(
    source: ProblemArgument,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="CONTROL=VALUE", help="Hold a control or decision here, not at its optimum."),
    ] = None,
    vary: Annotated[
        str | None, typer.Option(metavar="CONTROL", help="The control of the diagrams. By default, the first.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find reference points, stability and bifurcations.

    Gives MSY, MEY, open access and the optimal steady state with its sensitivities, for any problem without t.

    \b
    Examples:
      fishopt equilibria sardinella-effort
      fishopt equilibria saturating-catch --at E=5
      fishopt equilibria sardinella-effort --at E=r/q --set delta=0.05 --json
    """
    problem, held = load(source, scenario, settings), assignments("--at", at or (), "control=value", "E=5")
    folder = output_folder(out, as_json, source, scenario, "equilibria")
    with progress("Finding steady states"):
        from ...reports.equilibria.page import equilibria_summary, write_equilibria
        from ...reports.equilibria.record import equilibria_record
        from ...solve.equilibria import equilibria

        result = equilibria(problem, held, vary)
        report = write_equilibria(result, folder) if folder else None
    finish(equilibria_record(result), as_json, *equilibria_summary(result), f"Report: {report}")
