"""`fishopt sweep`."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from ...data import saved_options
from ...reports.kit.text import printable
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
)


def command(
    source: ProblemArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LO:HI:COUNT", help="A range; add :log, or list values as 1,2,5. Repeat for a grid."),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with a row for each case, under parameter names.")
    ] = None,
    scenario: ScenarioOption = None,
    settings: SetOption = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="both (the default), direct or indirect, as in solve.")
    ] = None,
    tolerance: Annotated[float | None, typer.Option(metavar="X", help="As in solve.")] = None,
    elements: Annotated[int | None, typer.Option(metavar="N", help="As in solve.")] = None,
    degree: Annotated[int | None, typer.Option(metavar="K", help="As in solve.")] = None,
    starts: Annotated[int | None, typer.Option(metavar="N", help="As in solve.")] = None,
    search: Annotated[
        bool | None, typer.Option("--search/--no-search", help="As in solve; off with --method direct.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="As in solve, for each case.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="As in solve, and the same for each case.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes on this machine. By default, one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Solve again the cases that an earlier run finished.")] = False,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a problem over a grid or a table of parameter values.

    A case that fails is a row with its reason. Run the same command again to resume after an interruption.

    \b
    Examples:
      fishopt sweep sardinella-quota --vary B=200000:600000:9
      fishopt sweep sardinella-effort --vary x0=1e5:9e5:9 --vary Emax=2e5:8e5:7
      fishopt sweep fleet-size --vary price=0.1:0.5:5
      fishopt sweep my-fishery.toml --cases cases.xlsx --jobs 4
      fishopt sweep my-fishery.toml --vary delta=0.01:1:500:log --scheduler tcp://HOST:8786
    """
    problem = load(source, scenario, settings)
    ranges = assignments("--vary", vary or (), "name=low:high:count", "delta=0.05:0.2:4")
    folder = output_folder(out, as_json, source, scenario, "sweep")
    given = {"method": method, "tolerance": tolerance, "elements": elements, "degree": degree, "starts": starts}
    given |= {"search": search, "seed": seed}
    options: dict[str, Any] = saved_options(source) | {key: value for key, value in given.items() if value is not None}
    for unused in ("rule", "level"):  # A stored run may have asked for these, which a sweep does not report.
        options.pop(unused, None)
    options |= {"time_limit": time_limit, "jobs": jobs, "scheduler": scheduler, "folder": folder, "fresh": fresh}
    variant = ", ".join([f"scenario {scenario}"] * bool(scenario) + (settings or []))

    from ...solve.sweep import sweep

    with _progress_bar(folder) as advance:
        with _loading_the_report() if folder and scheduler is None else nullcontext():
            result = sweep(problem, ranges, cases, progress=advance, **options)
        from ...reports.sweep import sweep_record, sweep_summary, write_sweep

        report = write_sweep(result, folder, variant) if folder else None
    if as_json:
        finish(sweep_record(result), as_json)
    finish({"status": result.status}, as_json, *sweep_summary(result, variant), f"Report: {report}")


@contextmanager
def _loading_the_report() -> Iterator[None]:
    """This process only waits while its workers solve, so it loads the report and Matplotlib in the meantime."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, "...reports.sweep.figures", __package__)
        yield


@contextmanager
def _progress_bar(folder: Path | None) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and in a log a line for each tenth. If the work breaks off, it says what is kept."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    terminal = sys.stderr.isatty()
    columns = ("Solving", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, finished = bar.add_task("", total=None), 0

    def advance(done: int, total: int) -> None:
        nonlocal finished
        bar.update(task, completed=done, total=total)
        if not terminal and 10 * done // total > 10 * finished // total:
            print(f"{done:,} of {total:,} cases finished", file=sys.stderr)
        finished = done

    try:
        with bar if terminal else nullcontext(), redirect_stdout(sys.stderr):
            yield advance
    except BaseException:
        if folder and finished:
            note = (
                f"{finished:,} finished cases are kept in {folder}; run the command again (without --fresh) to resume."
            )
            print(printable(note), file=sys.stderr)
        raise
