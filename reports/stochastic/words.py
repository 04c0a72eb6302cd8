"""The verdict and the headline figures of a problem with randomness."""

import math
from typing import TYPE_CHECKING

from ...solve.dynamic.rule import Rule
from ...solve.results import Result
from ..kit.text import number, quantity
from ..solution import labels

if TYPE_CHECKING:
    from ...solve.stochastic.outlook import Ignoring, Uncertainty

MOST_LISTED = 4


def verdict(result: Result) -> str:
    """What the status means for a run that has a solution, to follow the status word."""
    count = len(result.checks)
    if result.status == "unverified":
        return f"there is a solution, but only {sum(c.passed for c in result.checks)} of its {count} checks passed."
    if result.status == "solved":
        return "it has not been compared with the direct method on the problem without randomness."
    if is_sampled(result):
        return f"fresh futures and the direct method bear out the sampled ones, and all {count} checks pass."
    return f"finer and wider grids, a simulation and the direct method agree, and all {count} checks pass."


def is_sampled(result: Result) -> bool:
    return bool(result.solution and result.solution.standard_error is not None)


def headlines(result: Result) -> list[tuple[str, str]]:
    """The answer, as pairs of a heading and a text."""
    problem, path, outlook = result.problem, result.solution, result.uncertainty
    assert path
    notes = ["maximised" if problem.objective.sense > 0 else "minimised"] * bool(problem.controls or problem.decisions)
    if path.standard_error is not None:
        notes.append(f"standard error {labels.objective_amount(problem, _rounded(path.standard_error, 2), 2)}")
    amount = labels.objective_amount(problem, _rounded(path.objective, 6))
    rows = [(f"Expected {labels.objective_name(problem)}", amount + f" ({'; '.join(notes)})" * bool(notes))]
    rows += [
        (labels.label(problem, name), f"{_amount(result, name, v)} (chosen once)") for name, v in path.decisions.items()
    ]
    for name, words in policy(result).items():
        rows.append((labels.label(problem, name), words))
        if len(problem.states) == 1:
            rows.append((f"{name} now", _amount(result, name, result.initial_controls[name], 5)))
    rows += [(labels.label(problem, name), _outlook(result, name)) for name in list(problem.states)[:MOST_LISTED]]
    if outlook.risk:
        rows.append(
            (
                f"Chance of {outlook.risk.state} < {_amount(result, outlook.risk.state, outlook.risk.level, 6)}",
                _risk(result, outlook),
            )
        )
    return rows


def policy(result: Result) -> dict[str, str]:
    """Each control's rule in words."""
    return _phrases(result.rule) if result.rule else {}


def _phrases(rule: Rule) -> dict[str, str]:
    from .phrases import rule_phrases  # It loads the solver, which other reports have no need of.

    return rule_phrases(rule)


def notes(result: Result) -> list[str]:
    """What ignoring the randomness would cost, and how far the optimum is known to be the best."""
    problem, found = result.problem, [ignoring(result)]
    if result.status != "unverified" and (problem.controls or problem.decisions):
        claim = "global, on numerical evidence" if result.optimality == "global" else "not known to be global"
        found.append(f"The optimum is {claim}. {result.optimality_evidence}")
    return [note for note in found if note]


def ignoring(result: Result) -> str:
    """What would be done without randomness, and what doing that would lose."""
    problem, naive = result.problem, result.uncertainty.ignoring
    if naive is None:
        return ""
    fixed = ", ".join(f"{name} = {number(value, 4)}" for name, value in list(naive.shocks.items())[:MOST_LISTED])
    promised = labels.objective_amount(problem, _rounded(naive.objective, 5))
    lead = f"Without randomness{f' ({fixed})' * bool(fixed)} the {labels.objective_name(problem)} would be {promised}"
    choices = [f"{name} = {_amount(result, name, value)}" for name, value in naive.decisions.items()]
    if naive.rule and len(problem.states) == 1:
        choices += [f"for {name}, {words}" for name, words in _phrases(naive.rule).items()]
    if not (naive.rule or naive.decisions):
        return f"{lead}."
    best = f", and the best rule: {'; '.join(choices[:MOST_LISTED])}" * bool(choices)
    kept = ", with the decisions as above," * bool(naive.rule and problem.decisions)
    which = "that rule" if choices else "the rule that is best without it"
    return f"{lead}{best}. Ignoring the randomness and following {which}{kept} would {_cost(result, naive)}."


def _cost(result: Result, naive: "Ignoring") -> str:
    if math.isinf(naive.cost):
        return "break the problem's limits in some futures"
    if naive.cost <= 2 * naive.error or naive.cost < 1e-6 * abs(result.objective):
        return "cost nothing that can be measured"
    share = f", or {number(100 * naive.cost / abs(result.objective), 2)}%" if result.objective else ""
    return f"cost {labels.objective_amount(result.problem, _rounded(naive.cost, 2), 2)}{share}"


def _outlook(result: Result, name: str) -> str:
    spread, path = result.uncertainty.long_run[name], result.solution
    assert path
    when = (
        "at the end"
        if math.isfinite(path.horizon)
        else "in the long run"
        if spread.settled
        else "late on, and still moving"
    )
    low, high = (number(_rounded(value, 3), 3) for value in spread.quantiles[[0, -1]])
    start = _amount(result, name, path.states[name][0], 6)
    return (
        f"{start} at the start; {_amount(result, name, spread.mean, 3)} on average {when} (90% range {low} to {high})"
    )


def _risk(result: Result, outlook: "Uncertainty") -> str:
    assert outlook.risk
    late = "at the end" if math.isfinite(result.problem.horizon_range[1]) else "of the time in the long run"
    until = labels.moment(result.problem, outlook.t[-1])
    return f"{percent(outlook.risk.ever)} at least once by {until}; {percent(outlook.risk.long_run)} {late}"


def percent(chance: float) -> str:
    """A share of simulated futures, which cannot show that something never happens, or always."""
    if not 0.001 <= chance <= 0.999:
        return "under 0.1%" if chance < 0.5 else "over 99.9%"
    return f"{100 * chance:.{0 if 0.1 <= chance <= 0.99 else 1}f}%"


def _amount(result: Result, name: str, value: float, digits: int = 4) -> str:
    return quantity(_rounded(value, digits), labels.unit(result.problem, name), digits)


def _rounded(value: float, digits: int) -> float:
    """Without the digits before the point that a large estimate does not have."""
    return float(f"{value:.{digits}g}")
