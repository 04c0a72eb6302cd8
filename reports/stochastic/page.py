"""The report of a problem with randomness, and the files that only it has."""

from ...solve.results import Result
from ..kit.pages import embed, render
from ..solution import labels, summary
from ..solution.economics import elasticities, shadow_prices
from ..solution.statement import statement
from . import words
from .record import fans_csv

FIGURES = ("rule", "fans", "long-run")
FANS_TABLE = "fans.csv"
FILES = (*(f"{name}.svg" for name in FIGURES), FANS_TABLE)


def report_and_files(result: Result, variant: str) -> tuple[str, dict[str, str | bytes]]:
    """The page; and by name, the figures and the fans' table. The result must have a solution."""
    from ..kit.figures import figure_bytes  # Every report imports this module, and few need Matplotlib.
    from .figures import figures

    problem, path = result.problem, result.solution
    assert path
    images = {name: figure_bytes(figure) for name, figure in figures(result)}
    page = render(
        "random.html",
        title=labels.title(problem),
        variant=variant,
        result=result,
        problem=problem,
        path=path,
        outlook=result.uncertainty,
        labels=labels,
        summary=summary,
        words=words,
        statement=statement(problem),
        images=images,
        embed=embed,
        prices=shadow_prices(problem, path),
        elasticities=elasticities(problem, path),
    )
    return page, {FANS_TABLE: fans_csv(result), **{f"{name}.svg": image for name, image in images.items()}}
