"""`fishopt advise`."""

from typing import Annotated

import typer

from ..common import JsonOption, OutOption, finish, output_folder, progress
from ..records import Records, floor_level, fraction, taking_records


@taking_records
def command(
    records: Records,
    price: Annotated[float, typer.Option(metavar="P", help="The price of a unit of catch.")],
    cost: Annotated[
        float,
        typer.Option(metavar="C", help="The cost of a unit of effort. With only an index, effort is catch/index."),
    ],
    discount: Annotated[str, typer.Option(metavar="RATE", help="The yearly discount rate.")] = "0.05",
    quadratic_cost: Annotated[float, typer.Option(metavar="C2", help="Add a cost of C2/2 times effort squared.")] = 0,
    max_effort: Annotated[
        float | None, typer.Option("--max-effort", "--fleet-limit", metavar="E", help="The fleet's most effort a year.")
    ] = None,
    floor: Annotated[
        str | None, typer.Option(metavar="B", help="The least biomass allowed; under 1, or with %, a share of K.")
    ] = None,
    horizon: Annotated[int, typer.Option(metavar="YEARS", help="How many years the plan lists.")] = 20,
    max_change: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Cap the quota's yearly change, such as 0.15 or 15%.")
    ] = None,
    previous_quota: Annotated[
        float | None, typer.Option(metavar="Q", help="Where that cap starts from. By default, the last year's catch.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit catch records, then give catch options and a plan of quotas.

    Exit codes: 0 verified, 1 failed, 2 invalid input, 3 the limits cannot be kept, 4 unverified (with no advice, if the
    fit fails a check).

    \b
    Examples:
      fishopt advise example --price 600 --cost 195
      fishopt advise landings.xlsx --price 600 --cost 195 --discount 0.05
      fishopt advise landings.xlsx --price 600 --cost 195 --floor 40% --max-change 15%
    """
    folder = output_folder(out, as_json, records.series[0], *(records.stock or ()), "advice")
    with progress("Fitting and optimising"):
        from ...solve import assessment

        terms = assessment.Terms(
            price=price,
            cost=cost,
            discount=fraction("--discount", discount) or 0,
            quadratic_cost=quadratic_cost,
            max_effort=max_effort,
            floor=floor_level(floor),
            horizon=horizon,
            max_change=fraction("--max-change", max_change),
            previous_quota=previous_quota,
        )
        fit = records.fit()
        advice = assessment.advise(fit, terms)
        from ...reports.assessment import advice_record, advice_summary, write_advice_report

        report = write_advice_report(advice, folder) if folder else None
    finish(advice_record(advice), as_json, advice_summary(advice), f"Report: {report}")
