"""The end of the document: an NLP's multipliers as shadow prices."""

from collections.abc import Iterator
from math import isfinite

from ...models import Problem
from ...solve.explanation import Explanation, Price, Solution
from ..kit.formulas import expression, operator, tag
from ..kit.text import number
from .blocks import Block, Heading, Table, Text, display, first_few, say, text, the_rest
from .maths import discounted, is_zero, math


def _yearly_factors(problem: Problem) -> Iterator[Block]:
    yield say(
        "With the optimum IPOPT returns a multiplier for each constraint: what the objective gains per unit added to "
        "its right-hand side. The objective is in present value, so the row that sets a state at date {} gives",
        math("t"),
    )
    growth = [] if is_zero(problem.objective.discount) else ["·", f"(1 + ({problem.objective.discount}))^t"]
    lines = [math(tag("mtext", "costate"), "=", tag("mtext", "multiplier"), *growth)]
    if problem.path_conditions:
        lines.append(math(tag("mtext", "price of a path condition"), "=", "-", tag("mtext", "multiplier"), *growth))
    yield display(*lines)


def _mesh_factors(problem: Problem) -> Iterator[Block]:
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


def the_prices(explanation: Explanation) -> Iterator[Block]:
    yield Heading(("From multipliers to shadow prices",), 2)
    problem, solution = explanation.transcribed, explanation.solution
    yield from _yearly_factors(problem) if problem.discrete else _mesh_factors(problem)
    if solution is None:
        yield say(
            "This NLP was not solved: {}. The mesh may be to blame: try more --elements, or the solve command.",
            explanation.obstacle,
        )
        return
    yield from _solved(explanation, solution)


def _solved(explanation: Explanation, solution: Solution) -> Iterator[Block]:
    compared = isfinite(solution.objective_on_fine_mesh)
    fine = f"{explanation.sizes[-1].elements} elements"
    versus = f", against {number(solution.objective_on_fine_mesh, 8)} on {fine}" if compared else ""
    where = "Over these periods" if explanation.problem.discrete else "On this mesh"
    yield say("{} the objective is {}{}.", where, number(solution.objective, 8), versus)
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
    if explanation.problem.discrete:
        link = "These prices are the costates of the discrete maximum principle, with no error from a mesh."
    else:
        link = "As the mesh is refined these prices normally tend to the costates of Pontryagin's conditions."
    yield say("{} The solve command also solves those conditions, and compares the two answers.", link)


def _priced(explanation: Explanation, price: Price) -> Text:
    row, notation = explanation.constraints[price.row], explanation.derivation.notation
    if row.kind == "final":
        condition = next(c for c in explanation.problem.end_conditions if c.name == row.of)
        return text("of {} at the end", math(condition.left, condition.relation, expression(condition.right)))
    symbols = notation.multipliers if row.kind == "path" else notation.costates
    return (math(symbols[row.of]),) if row.of in symbols else ("of one side of a kinked limit",)
