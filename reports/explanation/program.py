"""The second half of the document: the NLP on a small mesh, its size and sparsity, and its multipliers."""

from collections.abc import Iterator
from fractions import Fraction
from math import isfinite, isinf

from markupsafe import Markup

from ...models import FreeHorizon
from ...models.theory.derivation.written_nlp import Row, Variable
from ...models.transcription.mesh import radau
from ...solve.explanation import Explanation, Price, Solution
from ..kit.formulas import expression, operator, symbol, tag
from ..kit.text import number
from .blocks import Block, Equations, Heading, Pattern, Table, Text, display, first_few, listed, say, text, the_rest
from .maths import discounted, math

_MEANINGS = {
    "initial": "fix the start",
    "slope": "are the slopes of the polynomial through an element's values",
    "dynamics": "make those slopes obey the differential equations",
    "path": "impose the conditions that must hold at all times",
    "period start": "impose them again as each period opens",
    "held": "hold a control over its period",
    "change": "cap its change",
    "final": "are the end conditions",
}


def _look(variable: Variable) -> Markup:
    """x[2] and x′[2]. A subscript would make the variable at point 0 look like a parameter called x0."""
    if variable.kind == "time":
        return symbol(variable.name)
    base = symbol(variable.of)
    base += Markup('<mo lspace="0" rspace="0">′</mo>' if variable.kind == "slope" else "")
    index = Markup('<mo stretchy="false">[</mo><mn>{}</mn><mo stretchy="false">]</mo>').format(variable.point)
    return tag("mrow", base, index)


def _label(variable: Variable) -> str:
    prime = "'" if variable.kind == "slope" else ""
    return variable.name if variable.kind == "time" else f"{variable.of}{prime}[{variable.point}]"


def _ratio(value: float) -> str:
    """1/3, or 0.155051 where no small fraction is exact."""
    fraction = Fraction(value).limit_denominator(200)
    return str(fraction) if abs(fraction - value) < 1e-13 else number(value)


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def the_program(explanation: Explanation) -> Iterator[Block]:
    yield Heading(("The nonlinear program",))
    yield from _mesh(explanation)
    yield from _written_out(explanation)
    yield from _sparsity(explanation)
    yield Heading(("From multipliers to shadow prices",), 2)
    yield from _prices(explanation)


def _mesh(explanation: Explanation) -> Iterator[Block]:
    problem, small, size = explanation.problem, explanation.transcribed, explanation.sizes[0]
    yield Heading(("The mesh",), 2)
    yield say(
        "The direct method makes no use of the conditions above. It cuts the horizon into elements, takes each state "
        "to be a polynomial on each, and asks the differential equations to hold at the Radau points. Here that is "
        "done with {} of {}: few enough to write out, and too few to trust.",
        *(_count(size.elements, "element"), _count(size.degree, "point")),
    )
    if isinf(problem.horizon_range[1]):
        yield say(
            "A mesh needs an end, so this one stops at {}. Its answer is not that of the infinite horizon, which "
            "fishopt solve works on.",
            math("t", "=", expression(small.horizon_range[1])),
        )
    elif small != problem:
        yield say("To fit so few elements, periods are lengthened here to one element each.")
    free = isinstance(small.objective.horizon, FreeHorizon)
    scale, weights = 1 if free else small.horizon_range[1], radau(size.degree).weights
    rows = [
        [(str(k),), (_ratio(fraction * scale),), (_ratio(weights[(k - 1) % size.degree]) if k else "",)]
        for k, fraction in enumerate(explanation.fractions)
    ]
    yield Table([("Point",), ("Share of the horizon" if free else "Time",), ("Weight in its element",)], rows)


def _written_out(explanation: Explanation) -> Iterator[Block]:
    variables, rows = explanation.variables, explanation.constraints
    looks = {variable.name: _look(variable) for variable in variables}
    state, slope = (next(v for v in variables if v.kind == kind and v.point == 1) for kind in ("state", "slope"))
    yield Heading(("Variables",), 2)
    yield say(
        "{} is {} at point 1, and {} is its slope there, per element. A control has no value at point 0, which is in "
        "no equation. The {} are",
        *(math(looks[state.name]), math(state.of), math(looks[slope.name]), _count(len(variables), "variable")),
    )
    families: dict[tuple[str, str, float, float], list[Variable]] = {}
    for variable in variables:
        families.setdefault((variable.kind, variable.of, variable.lower, variable.upper), []).append(variable)
    yield display(*(_family(members) for members in first_few(families.values())))
    yield from the_rest(len(families))
    yield Heading(("Objective and constraints",), 2)
    yield say("The integral becomes a sum over the points, each with its weight times its element's length:")
    aim = "maximise" if explanation.problem.objective.sense > 0 else "minimise"
    yield Equations([(aim, _sum(explanation.objective, looks))])
    kinds = dict.fromkeys(row.kind for row in rows)
    yield say("Of the constraints, {}.", "; ".join(f"those marked {kind} {_MEANINGS[kind]}" for kind in kinds))
    yield Equations([(f"({k}) {row.kind}", _constraint(row, looks)) for k, row in enumerate(first_few(rows), 1)])
    yield from the_rest(len(rows))


def _family(members: list[Variable]) -> Text:
    first = members[0]
    line = listed(math(_look(variable)) for variable in members)
    limits = [
        f"{word} {number(value, 2 if first.kind == 'state' else 10)}"
        for word, value in (("at least", first.lower), ("at most", first.upper))
        if isfinite(value)
    ]
    if not limits:
        return line
    guide = " (a floor that only keeps the search away from negative values)" if first.kind == "state" else ""
    return text("{}:  {}", line, " and ".join(limits) + guide)


_UNWRITTEN = ("(too long to write out)",)


def _sum(formula: str | None, looks: dict[str, Markup]) -> Text:
    return _UNWRITTEN if formula is None else (math(formula, symbols=looks, longest=4000),)


def _constraint(row: Row, looks: dict[str, Markup]) -> Text:
    if row.left is None or row.right is None:
        return _UNWRITTEN
    return (math(row.left, row.relation, row.right, symbols=looks),)


def _sparsity(explanation: Explanation) -> Iterator[Block]:
    yield Heading(("Size and sparsity",), 2)
    counts = {
        "Variables": "variables",
        "Equalities": "equalities",
        "Inequalities, besides bounds": "inequalities",
        "Entries of the Jacobian": "jacobian_entries",
        "Entries of the Hessian's lower triangle": "hessian_entries",
    }
    yield Table(
        [("Elements × points",), *((f"{size.elements} × {size.degree}",) for size in explanation.sizes)],
        [[(head,), *((f"{getattr(size, key):,}",) for size in explanation.sizes)] for head, key in counts.items()],
    )
    yield say(
        "A constraint involves only its own element, so in the order of time the derivatives lie in a band. Their "
        "number grows with the mesh and not with its square, and so does the work of one step of IPOPT."
        + (
            " The final time is in every element, and fills a column."
            if explanation.variables[-1].kind == "time"
            else ""
        )
    )
    columns = [_label(variable) for variable in explanation.variables]
    rows = [f"({k}) {row.kind}" for k, row in enumerate(explanation.constraints, 1)]
    yield Pattern("The Jacobian of the constraints", ("Constraint", "Variable"), rows, columns, explanation.jacobian)
    yield Pattern("The Hessian of the Lagrangian", ("Variable", "Variable"), columns, columns, explanation.hessian)


def _prices(explanation: Explanation) -> Iterator[Block]:
    problem, solution = explanation.transcribed, explanation.solution
    growth = discounted(problem.objective.discount, "+") or expression(1)
    weight, length = (tag("mtext", word) for word in ("weight", "length"))
    yield say(
        "With the optimum IPOPT returns a multiplier for each constraint: what the objective gains per unit added to "
        "its right-hand side. For an initial or end condition, that is the shadow price already. Adding a unit to a "
        "dynamics constraint adds the point's weight to the state, and the objective is in present value. So"
    )
    lines = [
        math(tag("mtext", "costate"), "=", tag("mtext", "multiplier"), "·", tag("mfrac", tag("mrow", growth), weight))
    ]
    if problem.path_conditions:
        below = tag("mrow", weight, operator("·"), length)
        factor = tag("mfrac", tag("mrow", growth), below)
        lines.append(math(tag("mtext", "price of a path condition"), "=", "-", tag("mtext", "multiplier"), "·", factor))
    yield display(*lines)
    if solution is None:
        yield say(
            "This NLP was not solved: {}. That need not be the problem's fault: try more --elements, or fishopt solve.",
            explanation.obstacle,
        )
        return
    yield from _solved(explanation, solution)


def _solved(explanation: Explanation, solution: Solution) -> Iterator[Block]:
    compared = isfinite(solution.objective_on_fine_mesh)
    fine = f"{explanation.sizes[-1].elements} elements"
    versus = f", against {number(solution.objective_on_fine_mesh, 8)} on {fine}" if compared else ""
    yield say("On this mesh the objective is {}{}.", number(solution.objective, 8), versus)
    rows = explanation.constraints
    place = {name: k for k, name in enumerate(dict.fromkeys(row.of for row in rows))}
    ordered = sorted(solution.prices, key=lambda price: place[rows[price.row].of])
    table = []
    for price in first_few(ordered):
        figures = (price.t, price.multiplier, price.factor, price.value, price.on_fine_mesh)[: 4 + compared]
        table.append([(f"({price.row + 1})",), _priced(explanation, price), *((number(x, 5),) for x in figures)])
    heads = ["Row", "Price", "Time", "Multiplier", "× factor", "= price", f"On {fine}"]
    yield Table([(head,) for head in heads[: 6 + compared]], table, words=2)
    yield from the_rest(len(ordered))
    if any(rows[price.row].relation == ">=" for price in ordered):
        yield say("A condition that does not bind has a price of zero, but for the trace that IPOPT's barrier leaves.")
    yield say(
        "As the mesh is refined these prices normally tend to the costates of Pontryagin's conditions. fishopt solve "
        "solves those conditions too, and holds the two answers against each other."
    )


def _priced(explanation: Explanation, price: Price) -> Text:
    row, notation = explanation.constraints[price.row], explanation.derivation.notation
    if row.kind == "final":
        condition = next(c for c in explanation.problem.end_conditions if c.name == row.of)
        return text("of {} at the end", math(condition.left, condition.relation, expression(condition.right)))
    return (math((notation.multipliers if row.kind == "path" else notation.costates)[row.of]),)
