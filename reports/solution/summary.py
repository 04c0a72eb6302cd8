"""The verdict and the headline figures, as the terminal, the report and a notebook all give them."""

import math
from typing import Any

import numpy as np

from ...models import Problem
from ...solve.results import Result, Trajectory
from ..kit.text import number, quantity
from ..rule.record import rule_words
from ..stochastic import words as random_words
from . import labels
from .course import without_noise
from .economics import NEGLIGIBLE, shadow_prices, size
from .policy import policy

MAX_LISTED = 4
LONGEST_POLICY = 100
"""Characters that are still told on one line."""
TONES = {"verified": "good", "solved": "warn", "unverified": "warn", "infeasible": "bad", "failed": "bad"}


def has_choice(problem: Problem) -> bool:
    """Whether there is anything to optimise."""
    shortest, longest = problem.horizon_range
    return bool(problem.controls or problem.decisions) or shortest < longest


def verdict(result: Result) -> str:
    """What the status means for this run, to follow the status word."""
    if result.uncertainty:
        return random_words.verdict(result)
    if result.status == "verified":
        return f"the direct and indirect methods agree, and all {len(result.checks)} checks pass."
    if result.status == "solved":
        return f"by the {result.options.method} method alone, so it has not been cross-checked."
    if result.timed_out:
        return "time ran out, and the plan has not been cross-checked." if result.solution else "time ran out."
    if result.status == "unverified":
        passed = sum(check.passed for check in result.checks)
        return f"there is a solution, but only {passed} of its {len(result.checks)} checks passed."
    return "the conditions cannot all be met." if result.status == "infeasible" else "no solution was found."


def optimality(result: Result) -> str:
    """How far the optimum is known to be the best. An unverified plan is not known to be one at all."""
    if not has_choice(result.problem):
        return "Nothing is chosen in this problem: the path is simulated and valued."
    if result.status == "unverified":
        return f"This plan is the best of {len(result.rivals) + 1} found." if result.rivals else ""
    if result.optimality == "global":
        claim = "The optimum is global, not just local, on numerical evidence rather than proof."
    else:
        claim = "The optimum is local: a better one has not been ruled out."
    return f"{claim} {result.optimality_evidence}".strip()


def switch_times(result: Result) -> str:
    """Whether the switch times are exact. Nothing where no control switches, or only as its periods end."""
    controls = result.problem.controls
    switches = any(len(arcs) > 1 and controls[name].step is None for name, arcs in result.arcs.items())
    if result.problem.discrete or not switches:
        return ""
    if not result.exact_arcs:
        return "The switch times and the list of arcs are approximate."
    if result.status == "unverified":
        return "The switch times were solved for, not read off a mesh."
    return "The switch times are exact: they were solved for, not read off a mesh."


def notes(result: Result) -> list[str]:
    """How far the plan can be relied on, to follow the headline figures."""
    if result.uncertainty:
        return random_words.notes(result)
    return [note for note in (switch_times(result), optimality(result)) if note] if result.solution else []


def rule(result: Result) -> str:
    """What the feedback rule holds for, and where it jumps."""
    return rule_words(result.rule)


def headlines(result: Result) -> list[tuple[str, str]]:
    """The answer, as pairs of a heading and a text."""
    problem, path = result.problem, result.solution
    if path is None:
        return []
    if result.uncertainty:
        return random_words.headlines(result)
    name = labels.objective_name(problem).capitalize()
    sense = "maximised" if problem.objective.sense > 0 else "minimised"
    rows = [(name, f"{labels.objective_amount(problem, path.objective, 8)}" + f" ({sense})" * has_choice(problem))]
    shortest, longest = problem.horizon_range
    if shortest < longest:
        at_limit = any(math.isclose(path.horizon, limit, rel_tol=1e-6) for limit in (shortest, longest))
        note = "at the limit of its range" if at_limit else "chosen by the optimiser"
        rows.append(("Final time", f"{quantity(path.horizon, problem.time_unit)} ({note})"))
    rows += _at_most(decisions(problem, path))
    rows += _at_most([(labels.label(problem, name), _by_stage(words)) for name, words in policy(problem, path).items()])
    if path.cycle is not None:
        rows += _at_most([(f"{name} in the long run", _season(problem, path, name)) for name in problem.controls])
    stocks = []
    for state, values in path.states.items():
        end = path.steady_state.get(state, values[-1])
        end = 0.0 if abs(end) < 1e-7 * abs(values).max() else end
        start, finish = (quantity(value, labels.unit(problem, state)) for value in (values[0], end))
        if path.cycle is not None:
            finish, when = _range(problem, state, path.cycle.states[state]), "in the long-run cycle"
        elif math.isfinite(path.horizon):
            when = "at the end"
        else:
            when = "in the long run" if state in path.steady_state else f"at {labels.moment(problem, path.t[-1])}"
        stocks.append((labels.label(problem, state), f"{start} at the start, {finish} {when}"))
    return rows + _at_most(stocks)


def _by_stage(words: str) -> str:
    """A long policy, with a line for each of its stages."""
    return words.replace(", then ", ",\nthen ") if len(words) > LONGEST_POLICY else words


def decisions(problem: Problem, path: Trajectory) -> list[tuple[str, str]]:
    """Each decision's name and value, and whether a bound holds it there."""
    rows = []
    for name, value in path.decisions.items():
        low, high = problem.bounds(name)
        scale = high - low if math.isfinite(high - low) else max(abs(value), NEGLIGIBLE)
        note = "chosen once"
        for bound, word in ((low, "minimum"), (high, "maximum")):
            if abs(value - bound) <= NEGLIGIBLE * scale:
                value, note = bound, f"chosen once, at its {word}"
        rows.append((labels.label(problem, name), f"{quantity(value, labels.unit(problem, name))} ({note})"))
    return rows


def _range(problem: Problem, name: str, values: Any) -> str:
    low, high = np.nanmin(without_noise(values)), np.nanmax(values)
    top = quantity(high, labels.unit(problem, name), 4)
    return top if number(low, 4) == number(high, 4) else f"between {number(low, 4)} and {top}"


def _season(problem: Problem, path: Trajectory, name: str) -> str:
    """A control over the long-run cycle: its range, and when it peaks."""
    assert path.cycle
    values = path.cycle.controls[name]
    words = _range(problem, name, values)
    length = quantity(path.cycle.t[-1], problem.time_unit, 4)
    peak = path.cycle.t[np.argmax(values >= np.nanmax(values) - NEGLIGIBLE * size(values))]
    peak = round(peak, 2 - math.floor(math.log10(path.cycle.t[-1])))
    return words + f", highest at {labels.moment(problem, peak)} in a cycle of {length}" * words.startswith("between")


def _at_most(rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return rows if len(rows) <= MAX_LISTED + 1 else [*rows[:MAX_LISTED], ("...", f"and {len(rows) - MAX_LISTED} more")]


def summary_text(result: Result, variant: str = "") -> str:
    """The summary for a terminal. `variant` says which scenario and settings were used."""
    problem, path = result.problem, result.solution
    lines = [labels.title(problem) + (f" ({variant})" if variant else ""), f"{result.status}: {verdict(result)}"]
    lines += result.messages
    if path is not None:
        rows = headlines(result)
        if rivals := [labels.objective_amount(problem, rival.objective, 8) for rival in result.rivals[:MAX_LISTED]]:
            rows.append(("Rival plans" if result.status == "unverified" else "Rival optima", "; ".join(rivals)))
        width = min(max(len(heading) for heading, _ in rows), 30)
        new_line = "\n" + " " * (width + 4)
        lines += ["", *(f"  {heading:{width}}  " + text.replace("\n", new_line) for heading, text in rows), ""]
        lines += [*(price.meaning for price in shadow_prices(problem, path)[:MAX_LISTED]), *notes(result)]
        lines += [f"Feedback rule: {rule(result)}"] if result.rule and not result.uncertainty else []
    return "\n".join(lines)
