"""`fishopt list`."""

from ...data import bundled_names, load_problem
from ...models import Problem
from ..common import JsonOption, finish

KINDS = {
    "continuous": "Continuous time",
    "seasonal": "Seasons and calendars",
    "decisions": "Numbers chosen once, or nothing chosen",
    "yearly": "Yearly models",
    "random": "Good and bad years",
}


def command(as_json: JsonOption = False) -> None:
    """List the bundled problems by kind, with their scenarios.

    \b
    Examples:
      fishopt list
      fishopt list --json
    """
    problems = {name: load_problem(name) for name in bundled_names()}
    width = max(map(len, problems)) + 2
    groups: dict[str, list[str]] = {kind: [] for kind in KINDS}
    for name, problem in problems.items():
        group = groups[kind_of(problem)]
        group.append(f"  {name:{width}}{problem.title}")
        if problem.scenarios:
            group.append(f"  {'':{width}}  scenarios: {', '.join(problem.scenarios)}")
    lines = [line for kind, group in groups.items() if group for line in (KINDS[kind], *group, "")]
    records = [
        {
            "name": name,
            "title": problem.title,
            "source": problem.source,
            "scenarios": list(problem.scenarios),
            "kind": kind_of(problem),
        }
        for name, problem in problems.items()
    ]
    advice = "Solve one with `fishopt solve NAME`, or copy it with `fishopt new FILE --from NAME`."
    finish({"problems": records}, as_json, *lines, advice)


def kind_of(problem: Problem) -> str:
    """The key in `KINDS` that a problem is listed under."""
    if problem.random or problem.discrete:
        return "random" if problem.random else "yearly"
    if not problem.autonomous:
        return "seasonal"
    return "decisions" if problem.decisions or not problem.controls else "continuous"
