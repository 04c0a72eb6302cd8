"""A feedback rule as a JSON object, a CSV table and a few sentences."""

from typing import Any

import numpy as np

from ...solve.dynamic.rule import Rule
from ..kit.text import csv_text, plain, quantity
from ..solution import labels


def rule_record(rule: Rule) -> dict[str, Any]:
    """The rule at t = 0. With two states, `value[i][j]` is at the first state's point i and the second's point j."""
    record = {
        "states": rule.states,
        "controls": rule.controls,
        "value": rule.value,
        "skiba_points": rule.skiba_points,
        "note": rule.note,
    }
    return {key: plain(value) for key, value in record.items()}


def rule_csv(rule: Rule) -> str:
    """A row for each point of the grid, and for each time if the rule changes with it. `stop` is 1 or 0."""
    t, *states = np.meshgrid(rule.times, *rule.states.values(), indexing="ij")
    columns = [] if rule.stationary else [("t", t)]
    columns += [*zip(rule.states, states, strict=True), *rule.controls_over_time.items()]
    taken = {name for name, _ in columns}
    columns.append((_unlike("value", taken), rule.value_over_time))
    if rule.stop_over_time is not None:
        columns.append((_unlike("stop", taken), rule.stop_over_time.astype(int)))
    rows = zip(*(values.ravel().tolist() for _, values in columns), strict=True)
    return csv_text([name for name, _ in columns], rows)


def _unlike(heading: str, names: set[str]) -> str:
    """A heading in brackets if the user has a variable of that name."""
    return f"[{heading}]" if heading in names else heading


def rule_words(rule: Rule) -> str:
    """What the rule holds for, and where its Skiba points are."""
    if not rule.skiba_points:
        return rule.note
    when = "" if rule.stationary else " at t = 0"
    if len(rule.states) > 1:
        return f"{rule.note} It jumps{when} across a curve of Skiba points, where two different plans are equally good."
    (name,) = rule.states
    places = ", ".join(quantity(point[name], labels.unit(rule.problem, name), 4) for point in rule.skiba_points)
    kind = "a Skiba point" if len(rule.skiba_points) == 1 else "Skiba points"
    return f"{rule.note} It jumps{when} at {name} = {places}: {kind}, where two different plans are equally good."
