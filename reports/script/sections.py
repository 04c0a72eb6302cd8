"""The parts that several kinds of script have in common. Each is a run of lines."""

import re
import textwrap
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from ...models import Control, Decision, FreeHorizon, Problem, State
from ...models.formulas.expressions import parse
from ...models.formulas.piecewise import Pieces
from ...models.problem.problem import Condition, Formula
from .code import Code, PyomoCode, comment, literal
from .plan import Plan

WIDTH = 118
SMALL = 0.02

_IMPORTS = (
    {"math.": "import math", "product(": "from itertools import product"},
    {
        "np.": "import numpy as np",
        "pyo.": "import pyomo.environ as pyo",
        "ContinuousSet(": "from pyomo.dae import ContinuousSet, DerivativeVar",
        "sparse.": "from scipy import sparse",
        "CubicSpline(": "from scipy.interpolate import CubicSpline",
        "minimize(": "from scipy.optimize import minimize",
        "spsolve(": "from scipy.sparse.linalg import spsolve",
    },
    {"solve_model(": "from fishopt.solve import solve_model"},
)

_SPLITTING = """
# IPOPT needs smooth formulas. So the gap at a kink is split into a part above zero and a part below, of which one
# must vanish. Their product is allowed a little room, which shrinks until the optimum makes no use of it.
m.room = pyo.Param(initialize=1e-2, mutable=True)
m.parts, m.splits, overlaps = pyo.VarList(bounds=(0, None)), pyo.ConstraintList(), []


def magnitude(a, size):
    if pyo.is_constant(a):
        return abs(a)
    above, below = m.parts.add(), m.parts.add()
    above.value, below.value = (max(sign * pyo.value(a) / size, 0) + 0.05 for sign in (1, -1))
    overlaps.append(above * below)
    m.splits.add(size * (above - below) == a)
    m.splits.add(above * below <= m.room)
    return size * (above + below)


def larger(a, b, size):
    return (a + b + magnitude(a - b, size)) / 2


def smaller(a, b, size):
    return (a + b - magnitude(a - b, size)) / 2

"""
SPLITTING_NAMES = ("room", "parts", "splits", "overlaps", "magnitude", "larger", "smaller")
TABLE_NAMES = ("np", "CubicSpline")


def assembled(summary: str, *sections: Iterable[str]) -> str:
    """A whole script, with the imports that it needs."""
    body = "\n".join(line for section in sections for line in section)
    code = re.sub("#.*", "", body)
    groups = (
        [line for use, line in group.items() if re.search(rf"(?<![\w.]){re.escape(use)}", code)] for group in _IMPORTS
    )
    imports = "\n\n".join("\n".join(group) for group in groups if group)
    return re.sub("\n{4,}", "\n\n\n", f'"""{summary}\n"""\n\n{imports}\n\n{body.strip()}\n')


def says(words: str, indent: str = "") -> list[str]:
    """A comment of fishopt's own, after a blank line."""
    return ["", *textwrap.wrap(words, WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")]


def about(item: State | Control | Decision) -> str:
    words = ", ".join(part for part in (item.label, item.unit) if part)
    return f"  {comment(words)}" if words else ""


def listing(name: str, entries: Iterable[str], indent: str = "") -> list[str]:
    """`name = [...]`, over as many lines as it takes."""
    text = ", ".join(entries)
    if len(line := f"{indent}{name} = [{text}]") <= WIDTH:
        return [line]
    inner = indent + "    "
    lines = textwrap.wrap(text, WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
    return [f"{indent}{name} = [", *lines, f"{indent}]"]


def function(signature: str, *body: str) -> list[str]:
    return ["", "", f"def {signature}:", *(f"    {line}" for line in body), "", ""]


def in_order(problem: Problem, names: Collection[str]) -> list[str]:
    """Parameters or definitions in the file's own order, unless it uses a name before giving it."""
    formulas = {**problem.parameters, **problem.definitions}
    place = {name: k for k, name in enumerate(name for name in formulas if name in names)}
    if all(place.get(used, -1) < k for name, k in place.items() for used in parse(formulas[name]).uses):
        return list(place)
    return [name for name in problem.order if name in place]


def numbers(code: Code, for_arrays: bool = False) -> Iterator[str]:
    """The title, the tables as functions of numbers, and the parameters."""
    problem, names = code.problem, code.names
    yield from (comment(words) for words in (problem.title, problem.source) if words)
    if names.changed:
        yield comment("Renamed, to keep clear of Python and the script: " + ", ".join(names.changed))
    for name, table in problem.tables.items():
        yield from _table(names[name], table.pieces, for_arrays)
    formulas = {**problem.parameters, **problem.definitions}
    if constants := in_order(problem, problem.constants):
        yield from says("Parameters")
        yield from (f"{names[name]} = {code(formulas[name])}" for name in constants)


def _table(name: str, pieces: Pieces, for_arrays: bool) -> list[str]:
    """Its locals hide any parameter of the same name, which a table of plain numbers has no use for."""
    values = [*(row[0] for row in pieces.coefficients), pieces.last]
    body = [*listing("points", map(literal, pieces.knots)), *listing("values", map(literal, values))]
    if pieces.repeat:
        body.append(f"z = points[0] + (z - points[0]) % {literal(pieces.repeat)}  # the table repeats")
    value = {
        0: 'np.take(values, np.searchsorted(points, z, side="right") - 1)',
        1: "np.interp(z, points, values)",
        3: f'CubicSpline(points, values, bc_type="{"periodic" if pieces.repeat else "not-a-knot"}")(z)',
    }[pieces.degree]
    return function(f"{name}(z)", *body, f"return {value if for_arrays else f'float({value})'}")


# For Pyomo


def kinks(code: PyomoCode, plan: Plan) -> Iterator[str]:
    """The kinks in smooth form, and the tables whose argument is a variable as a sum of them."""
    if plan.splits:
        yield _SPLITTING
    for name in plan.split_tables:
        pieces = code.problem.tables[name].pieces
        first, size = literal(pieces.knots[0]), literal(pieces.knots[-1] - pieces.knots[0])
        offset, power = "z" if first == "0" else f"(z - {first})", f" ** {pieces.degree}" * (pieces.degree > 1)
        powers = ("", f" * {offset}", f" * {offset} ** 2", f" * {offset} ** 3")
        changes = (following[-1] - row[-1] for row, following in pairwise(pieces.coefficients))
        bends = (f"({literal(z)}, {change:.15g})" for z, change in zip(pieces.knots[1:-1], changes, strict=True))
        yield from function(
            f"{code.names[name]}(z)",
            '"""The table again, for a variable: its first piece, and a bend at each later point."""',
            *listing("bends", bends),
            "piece = " + " + ".join(f"{c:.15g}{term}" for c, term in zip(pieces.coefficients[0], powers, strict=False)),
            f"return piece + sum(change * larger(z - point, 0, {size}){power} for point, change in bends)",
        )


def variable(code: PyomoCode, plan: Plan, name: str, item: State | Control | Decision, index: str) -> str:
    """A variable with its constant bounds. `index` is its set, or empty for a decision."""
    low, high = (None if code.problem.varies(bound) else bound for bound in (item.min, item.max))
    low = 0 if low is None and name in plan.positive else low
    arguments = [index] * bool(index) + [f"bounds=({code(low)}, {code(high)})"] * (low is not None or high is not None)
    arguments.append(f"initialize={literal(plan.starts[name])}")
    return f"m.{code.names[name]} = pyo.Var({', '.join(arguments)}){about(item)}"


def decisions(code: PyomoCode, plan: Plan) -> Iterator[str]:
    """The decisions, with the definitions and the constraints that use nothing else."""
    problem, names = code.problem, code.names
    if problem.decisions:
        yield from says("Decisions, each chosen once")
    yield from (variable(code, plan, name, decision, "") for name, decision in problem.decisions.items())
    for name in in_order(problem, [name for name in problem.definitions if is_decided(problem, name)]):
        yield f"m.{names[name]} = pyo.Expression(expr={code(problem.definitions[name])})"
    for condition in (c for c in problem.path_conditions if is_decided(problem, c.slack)):
        yield f"m.{name_of(code, condition)} = pyo.Constraint(expr={relation(code, condition)})"


def name_of(code: Code, condition: Condition) -> str:
    """A new identifier for a constraint: `E_max` for `controls.E.max`."""
    return code.names.new(condition.name.partition(".")[2])


def relation(code: Code, condition: Condition) -> str:
    return f"{code(condition.left)} {condition.relation} {code(condition.right)}"


def is_decided(problem: Problem, formula: Formula) -> bool:
    """Whether it depends on decisions, and on nothing else."""
    return problem.varies(formula) and problem.variables_in(formula) <= problem.decisions.keys()


def functions_of_time(code: PyomoCode) -> Iterator[str]:
    problem = code.problem
    for name in (name for name in problem.definitions if problem.variables_in(name) == {"t"}):
        yield from function(f"{code.names[name]}(t)", f"return {code.at('', 't')(problem.definitions[name])}")


def indexed_definitions(problem: Problem) -> list[str]:
    """Those that have a value of their own at each point of the model."""
    moving = (name for name in problem.definitions if problem.variables_in(name) - {"t"})
    return in_order(problem, [name for name in moving if not is_decided(problem, name)])


def indexed_conditions(problem: Problem) -> list[Condition]:
    """The path conditions but for constant bounds, those on decisions alone, and the `timed_bounds`."""
    conditions = (c for c in problem.path_conditions if c.name.startswith("constraints.") or problem.varies(c.right))
    return [c for c in conditions if not (is_decided(problem, c.slack) or _is_timed_bound(problem, c))]


def _is_timed_bound(problem: Problem, condition: Condition) -> bool:
    free = isinstance(problem.objective.horizon, FreeHorizon)
    return condition.name.startswith("controls.") and "t" in problem.variables_in(condition.right) and not free


def timed_bounds(code: PyomoCode, points: str) -> Iterator[str]:
    """The controls' bounds that change with time, at each of the `points`."""
    problem = code.problem
    if bounds := [condition for condition in problem.path_conditions if _is_timed_bound(problem, condition)]:
        yield from says("Bounds that change with time")
        if any(problem.variables_in(condition.right) != {"t"} for condition in bounds):
            yield "m.limits = pyo.ConstraintList()"
        yield f"for {code.point} in {points}:"
    for condition in bounds:
        control, side = code(condition.left), "lower" if condition.relation == ">=" else "upper"
        if problem.variables_in(condition.right) == {"t"}:
            yield f"    {control}.{side} = {code(condition.right)}"
        else:
            yield f"    limit = {code(condition.right)}"
            yield "    if pyo.is_constant(limit):  # as a constraint, a closed season would leave IPOPT no room"
            yield from (f"        {control}.{side} = limit", "    else:")
            yield f"        m.limits.add({control} {condition.relation} limit)"


def returning(code: Code, condition: Condition) -> list[str]:
    """The end of a constraint's rule. One with an `if` may come to two plain numbers at some times."""
    if not any(node.op == "if" for node in code.problem.nodes_in([condition.slack])):
        return [f"return {relation(code, condition)}"]
    return [f"limit = {relation(code, condition)}", "return pyo.Constraint.Skip if limit is True else limit"]


def capped_changes(code: Code, variable: str, control: Control) -> Iterator[str]:
    """For a stepped control that has one value at each of the script's `edges`."""
    if control.max_change is not None:
        before = "" if control.previous is None else f"[{code(control.previous)}] + "
        change = code.factor(control.max_change)
        yield "# Its change from one period to the next is capped."
        yield f"levels = {before}[{variable}[k] for k in edges]"
        yield "for k in range(1, len(levels)):"
        yield f"    m.held.add(levels[k] >= (1 - {change}) * levels[k - 1])"
        yield f"    m.held.add(levels[k] <= (1 + {change}) * levels[k - 1])"


def scales(groups: Iterable[tuple[list[str], float]]) -> Iterator[str]:
    """For each group of variables and their size."""
    if small := [(group, abs(size)) for group, size in groups if 0 < abs(size) < SMALL]:
        yield from says("The solver takes a small starting value for a rough guess. These really are small.")
        yield "m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)"
        for group, size in small:
            yield " = ".join([*(f"m.scaling_factor[m.{name}]" for name in group), f"1 / {literal(size)}"])


def solution(code: PyomoCode, plan: Plan, total: str, where: str) -> Iterator[str]:
    """The objective, and the lines that solve and print. `where` says where to find the path."""
    problem = code.problem
    upfront = "" if problem.objective.upfront is None else f"{code(problem.objective.upfront)} + "
    sense = "maximize" if problem.objective.sense > 0 else "minimize"
    yield from ("", f"m.objective = pyo.Objective(expr={upfront}{total}, sense=pyo.{sense})")
    yield from ("", 'if __name__ == "__main__":')
    if plan.splits:
        yield from ("    for room in (1e-2, 1e-4, 1e-6, 1e-8):", "        m.room = room", "        solve_model(m)")
        yield from ("        if all(pyo.value(overlap) < room / 2 for overlap in overlaps):", "            break")
    else:
        yield "    solve_model(m)"
    yield f"    # {where}"
    yield "    # m.dual has each constraint's multiplier, and m.dual[m.ends[1]] is the first state's shadow price."
    yield '    print("objective:", pyo.value(m.objective))'
    yield from (f'    print("{code.names[name]}:", pyo.value(m.{code.names[name]}))' for name in problem.decisions)
