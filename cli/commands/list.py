"""`fishopt list`."""

from ...data import bundled_names, load_problem
from ..common import JsonOption, finish


def command(as_json: JsonOption = False) -> None:
    """List the bundled problems and their scenarios.

    \b
    Examples:
      fishopt list
      fishopt list --json
    """
    problems = {name: load_problem(name) for name in bundled_names()}
    width = max(map(len, problems)) + 2
    lines = []
    for name, problem in problems.items():
        lines.append(f"{name:{width}}{problem.title}")
        if problem.scenarios:
            lines.append(f"{'':{width}}  scenarios: {', '.join(problem.scenarios)}")
    records = [
        {"name": name, "title": problem.title, "source": problem.source, "scenarios": list(problem.scenarios)}
        for name, problem in problems.items()
    ]
    advice = "Solve one with `fishopt solve NAME`, or copy it with `fishopt new FILE --from NAME`."
    finish({"problems": records}, as_json, *lines, "", advice)
