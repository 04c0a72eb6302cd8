"""What each formula may depend on: an initial value on decisions, a control's bound on states too, and so on."""

from collections.abc import Mapping

from ..errors import InputError
from ..formulas.expressions import Expression, Node, nodes_of
from .layout import VARIABLES
from .statement import Statement

_ANYTHING = ("t", *VARIABLES)
_MAY_USE = {
    "parameters": ("decisions",),
    "definitions": _ANYTHING,
    "constraints": ("t", "states", "controls", "decisions"),
    **dict.fromkeys(
        ("states.rate", "states.next", "states.noise", "objective.maximize", "objective.minimize"), _ANYTHING
    ),
    **dict.fromkeys(("states.initial", "states.final", "states.final_min", "states.final_max"), ("decisions",)),
    **dict.fromkeys(("states.guess", "controls.guess", "decisions.guess"), ("decisions",)),
    **dict.fromkeys(("decisions.min", "decisions.max", "objective.upfront"), ("decisions",)),
    **dict.fromkeys(("states.min", "states.max"), ("t", "decisions")),
    **dict.fromkeys(("controls.min", "controls.max", "objective.terminal"), ("t", "states", "decisions")),
}
"""Besides parameters, which are all that any other key may use."""

_SWEEP = "make it a parameter, and find its best value with `fishopt sweep`"
_FOR_A_DECISION = {
    "objective.horizon": "to choose the final time, type horizon = { min = ..., max = ... }",
    "objective.discount": f"{_SWEEP}; or type the factor exp(-rate*t) in the payoff",
    "shocks": "give the shock fixed numbers, and scale or shift it in the formula that uses it",
}


def role_of(key: str) -> str:
    """`states.min` for `states.x.min`, and `constraints` for any constraint."""
    table, *rest = key.split(".")
    if table in ("parameters", "definitions", "constraints", "shocks"):
        return table
    return f"{table}.{rest[0] if table == 'objective' else rest[-1]}"


def check_roles(problem: Statement, formulas: Mapping[str, Expression]) -> None:
    """Raise `InputError` for the first formula that depends on what it may not."""
    homes = {"t": "t", **{name: table for table in VARIABLES for name in getattr(problem, table)}}
    for key, expression in formulas.items():
        role = role_of(key)
        allowed = _MAY_USE.get(role, ())
        for name in sorted(problem.variables_in(expression.root)):
            if homes[name] not in allowed:
                raise InputError(f"{key}: {_not_allowed(role, allowed, name, homes[name])}")
        for node in nodes_of(expression.root):
            _check_jump(problem, key, node, homes)
    for name in problem.constraints:
        sides = (formulas[f"constraints.{name} ({side} side)"].root for side in ("left", "right"))
        if all(problem.variables_in(side) <= {"t"} for side in sides):
            raise InputError(f"constraints.{name}: uses no state or control, and no decision")


def _not_allowed(role: str, allowed: tuple[str, ...], name: str, home: str) -> str:
    if home == "decisions":
        return f"cannot depend on the decision '{name}'; {_FOR_A_DECISION.get(role, _SWEEP)}"
    *most, last = ("parameters", *allowed)
    kinds = f"{', '.join(most)} and {last}" if most else last
    message = f"may use only {kinds}, but not " + ("t" if name == "t" else f"the {home[:-1]} '{name}'")
    if home == "shocks" and (role == "constraints" or role.startswith("controls")):
        return f"{message}, which is drawn after the controls are chosen; to see it first, carry it in a state"
    if role == "parameters":
        return f"{message}; a formula that varies goes in [definitions]"
    if role.endswith((".min", ".max")) and home != "shocks":
        return f"{message}; such a limit goes in [constraints]"
    return message


def _check_jump(problem: Statement, key: str, node: Node, homes: Mapping[str, str]) -> None:
    """A formula may jump only at times that are known beforehand."""
    if node.op == "compare":
        what = "the condition of an 'if'"
    elif node.op in ("mod", "floor"):
        what = f"'{node.op}'"
    elif node.op == "table" and problem.tables[node.value].between == "step":
        what = f"the step table '{node.value}'"
    else:
        return
    for name in sorted(problem.variables_in(node) - {"t"}):
        if node.op == "table":
            advice = 'give it between = "linear" or "spline"'
        elif homes[name] == "decisions":
            advice = _SWEEP
        else:
            advice = "for a corner use min, max or abs, and round off a jump with tanh"
        raise InputError(
            f"{key}: {what} may use only t, indices and parameters, and not the {homes[name][:-1]} '{name}'; {advice}"
        )
