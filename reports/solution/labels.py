"""What a problem's quantities are called, and their units, whether or not the file gives any."""

from pathlib import Path

from ...models import Control, Decision, Problem, State
from ...models.formulas.expressions import Node, parse
from ...models.problem.problem import Condition
from ..kit.text import quantity, without_plural

METHODS = {
    "collocation": "collocation",
    "sweep": "a forward-backward sweep, then shooting",
    "shooting": "shooting",
    "transcription": "direct transcription",
    "newton": "Newton's method",
    "smoothed": "smoothing the inequalities, which needs no list of arcs",
}
"""What each `Trajectory.method` solves by."""


def title(problem: Problem) -> str:
    return problem.title or Path(problem.origin).name or "An optimal control problem"


def label(problem: Problem, name: str) -> str:
    """`Biomass x`, or just `x`."""
    item = _part(problem, name)
    return f"{item.label} {name}" if item.label and item.label != name else name


def unit(problem: Problem, name: str) -> str:
    return _part(problem, name).unit


def _part(problem: Problem, name: str) -> State | Control | Decision:
    return problem.states.get(name) or problem.controls.get(name) or problem.decisions[name]


def per(above: str, below: str) -> str:
    """`$ per t`, or nothing where either unit is unknown."""
    return f"{above} per {singular(below)}" if above and below else ""


def singular(unit: str) -> str:
    """A unit as it follows "one" or "per": `tonnes` loses its s, and a bare `t`, which reads as time, is spelt out."""
    return "tonne" if unit == "t" else without_plural(unit) or "unit"


def objective_name(problem: Problem) -> str:
    return "present value" if problem.discount else "objective"


def objective_amount(problem: Problem, value: float, digits: int = 6) -> str:
    """A value in the objective's unit: `$47,459,280`, `1.2 yr`."""
    symbol = problem.objective.unit
    if symbol in ("$", "US$", "€", "£", "¥", "₵", "₹"):
        text = f"{abs(value):,.2f}" if 10 <= abs(value) < 10 ** (digits - 1) else quantity(abs(value), digits=digits)
        return f"{'-' if value < 0 else ''}{symbol}{text}"
    return quantity(value, symbol, digits)


def time_label(unit: str) -> str:
    return f"Time ({unit})" if unit else "Time"


def moment(problem: Problem, t: float, digits: int = 3) -> str:
    """`0.565 yr`, or `t = 0.565`."""
    return quantity(t, problem.time_unit, digits) if problem.time_unit else f"t = {quantity(t, digits=digits)}"


def condition_text(condition: Condition, at: str = "") -> str:
    """`x ≥ 600,000`, or with `at="(T)"`, `z(T) = B`."""
    root = parse(condition.right).root
    right = quantity(root.value, digits=12) if root.op == "number" else condition.right
    relation = {"==": "=", "<=": "≤", ">=": "≥"}[condition.relation]
    return f"{condition.left}{at} {relation} {right}"


def is_catch_tally(problem: Problem, name: str) -> bool:
    """Whether a state only adds up the harvest, so that a condition on its final value is a quota."""
    root = parse(problem.states[name].motion).root
    terms = [term for term in root.args if term.value != name] if problem.discrete and root.op == "+" else [root]
    return name in problem.accumulators and len(terms) == 1 and _is_harvest(problem, terms[0])


def catch_unit(problem: Problem) -> str:
    """The unit of a state whose rate has the harvest as a plain term, and so is measured as the catch is."""
    for state in problem.states.values():
        root = parse(state.motion).root
        terms = root.args if root.op == "+" else (root,)
        if state.unit and any(_is_harvest(problem, term.args[0] if term.op == "negate" else term) for term in terms):
            return state.unit
    return unit(problem, problem.harvest) if problem.discrete and problem.harvest in problem.controls else ""


def _is_harvest(problem: Problem, node: Node) -> bool:
    return node.op == "name" and node.value == problem.harvest
