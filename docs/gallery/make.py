"""Write docs/gallery.md and its pictures: `python docs/gallery/make.py`, or with the names of those to draw again.

Each bundled problem is solved and drawn. Its question is in questions.toml; one that has none gets only its title.
"""

import io
import sys
import tomllib
from pathlib import Path

import numpy as np
from fishopt.cli.commands.list import KINDS, kind_of
from fishopt.data import bundled_names, load_problem
from fishopt.reports.kit.figures import new_figure, plot_label, styled
from fishopt.solve import cross_check
from PIL import Image

FOLDER = Path(__file__).parent
QUESTIONS = tomllib.loads((FOLDER / "questions.toml").read_text(encoding="utf-8"))
INCHES, DOTS, COLOURS = (6.4, 1.9), 100, 16
MOST_LABELS, UNSETTLED_TIME = 3, 30
SETTLED = 0.01
"""An infinite horizon is drawn until the states stay within this share of their range from where they end."""

OPENING = """# Gallery

Find the model that is nearest to yours, copy it, and change the copy:

```sh
fishopt new my-fishery.toml --from stock-floor
```

Each picture has the optimal states on the left. On the right are the controls or, under randomness, the rule.
`python docs/gallery/make.py` solves every bundled problem and writes this page.
"""


def curves(axes, x, series, parts, across):
    """Curves of unlike sizes are each drawn as a share of their own largest value."""
    sizes = {name: np.nanmax(np.abs(values)) or 1 for name, values in series.items()}
    families = dict.fromkeys(label(name, parts) for name in series)
    scaled = bool(len(families) > 1 and max(sizes.values()) > 10 * min(sizes.values()))
    for name, values in series.items():
        axes.plot(x, values / (sizes[name] if scaled else 1), label=plot_label(name), linewidth=1.4)
    axes.set_title(plot_label(", ".join(families) + " (scaled)" * scaled, 44), fontsize=9)
    axes.set_xlabel(plot_label(across))
    axes.grid(False)
    axes.locator_params(nbins=4)
    if 1 < len(series) <= MOST_LABELS:
        axes.legend(fontsize=8, ncols=MOST_LABELS, handlelength=1.5, columnspacing=0.8, borderpad=0)


def label(name, parts):
    return (parts[name].label if name in parts else "") or name.partition("[")[0]


def shown(problem, path):
    """How many samples to draw."""
    if np.isfinite(problem.horizon_range[1]):
        return len(path.t)
    if problem.random or not path.steady_state:
        return np.searchsorted(path.t, 4 * problem.period if problem.period else UNSETTLED_TIME) + 1
    stocks = np.array([x for name, x in path.states.items() if name not in problem.accumulators])
    moving = (np.abs(stocks - stocks[:, -1:]) > SETTLED * np.ptp(stocks, axis=1, keepdims=True)).any(axis=0)
    return max(np.searchsorted(path.t, 2 * path.t[np.flatnonzero(moving).max(initial=0) + 1]) + 1, 8)


@styled()
def picture(problem):
    result = cross_check(problem, method="direct")
    path, parts = result.solution, {**problem.states, **problem.controls}
    count, time = shown(problem, path), f"Time ({problem.time_unit})" if problem.time_unit else "Time"
    figure, (left, right) = new_figure(2, 2)
    figure.set_size_inches(INCHES)
    curves(left, path.t[:count], {name: x[:count] for name, x in path.states.items()}, parts, time)
    if problem.random:
        left.set_title(f"{left.get_title('left')}, on average", fontsize=9)
    if result.rule and len(problem.states) == 1 and problem.controls:
        ((name, stocks),) = result.rule.states.items()
        curves(right, stocks, result.rule.controls, parts, label(name, parts))
    else:
        payoff = "Catch" if problem.harvest else "Payoff"
        values = {**path.at(path.t), **path.decisions, **dict.fromkeys(problem.shocks, np.nan)}
        series = path.controls or {payoff: problem.evaluate(problem.harvest or problem.objective.payoff, values)}
        curves(right, path.t[:count], {name: u[:count] for name, u in series.items()}, parts, time)
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DOTS)
    Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(packed, "png", optimize=True)
    return packed.getvalue()


def entry(name, problem):
    question = f"{QUESTIONS[name]}\n\n" if name in QUESTIONS else ""
    return (
        f"### {problem.title}\n\n{question}![The solution of {name}](gallery/{name}.png)\n\n"
        f"[{name}.toml](../data/problems/{name}.toml): `fishopt new my.toml --from {name}`\n"
    )


def page(problems):
    sections = [OPENING]
    for kind, heading in KINDS.items():
        names = [name for name in dict.fromkeys([*QUESTIONS, *problems]) if name in problems]
        entries = [entry(name, problems[name]) for name in names if kind_of(problems[name]) == kind]
        sections += [f"## {heading}\n", *entries] if entries else []
    return "\n".join(sections)


if __name__ == "__main__":
    problems = {name: load_problem(name) for name in bundled_names()}
    for file in FOLDER.glob("*.png"):
        if file.stem not in problems:
            file.unlink()
    for name in sys.argv[1:] or problems:
        (FOLDER / f"{name}.png").write_bytes(picture(problems[name]))
        print(name, "" if name in QUESTIONS else "has no question in questions.toml")
    FOLDER.with_suffix(".md").write_text(page(problems), encoding="utf-8")
