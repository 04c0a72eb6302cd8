"""`fishopt reproduce`."""

import sys
from contextlib import redirect_stdout
from functools import partial
from typing import Annotated

import typer

from ...data.paper_files import load_paper, paper_names
from ..common import JsonOption, OutOption, finish, output_folder


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help=f"One of {', '.join(paper_names())}. By default, all.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rebuild the papers' tables and figures, printed beside computed.

    Exit codes: 0 reproduced, 1 a value differs that is not a recorded discrepancy, 4 a path is not verified.

    \b
    Examples:
      fishopt reproduce
      fishopt reproduce peng --out out/peng
      fishopt reproduce ibrahim-quota --json
    """
    papers = [load_paper(each) for each in (paper_names() if name is None else [name])]
    folder = output_folder(out, as_json, "papers", name and papers[0].name)

    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    from ...reports.papers.ledger import ledger_record, ledger_summary
    from ...solve.papers.reproduction import count_steps, reproduce

    total = sum(count_steps(paper) + len(paper.plates) * bool(folder) for paper in papers)
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with redirect_stdout(sys.stderr), Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("", total=total)
        advance, done, index = partial(bar.advance, task), [], None
        for paper in papers:
            bar.update(task, description=paper.name)
            done.append(reproduce(paper, advance))
        if folder:
            from ...reports.papers.pages import write_reproductions

            bar.update(task, description="Drawing")
            index = write_reproductions(done, folder, advance)
        bar.update(task, description="Done")
    finish(ledger_record(done), as_json, *ledger_summary(done), f"Report: {index}")
