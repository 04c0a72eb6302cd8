"""The second half of the document: the NLP on a small mesh, with its size and sparsity."""

from collections.abc import Iterator
from fractions import Fraction
from math import isfinite, isinf

from markupsafe import Markup

from ...models import FreeHorizon, Problem
from ...models.theory.derivation.written_nlp import Row, Variable
from ...models.transcription.mesh import radau
from ...solve.explanation import Explanation
from ..kit.formulas import expression, symbol, tag
from ..kit.text import number
from .blocks import Block, Equations, Heading, Pattern, Table, Text, display, first_few, listed, say, text, the_rest
from .maths import math
from .prices import the_prices

_SINGLE = ("time", "decision")
_MEANINGS = {
    "decisions": "hold at the start, or among the decisions",
    "initial": "fix the start",
    "kink": "split the gap between a kink's sides into a part above zero and a part below, of which one must vanish",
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
    if variable.kind in _SINGLE:
        return symbol(variable.name)
    base = symbol(variable.of)
    base += Markup('<mo lspace="0" rspace="0">′</mo>' if variable.kind == "slope" else "")
    index = Markup('<mo stretchy="false">[</mo><mn>{}</mn><mo stretchy="false">]</mo>').format(variable.point)
    return tag("mrow", base, index)


def _label(variable: Variable) -> str:
    prime = "'" if variable.kind == "slope" else ""
    return variable.name if variable.kind in _SINGLE else f"{variable.of}{prime}[{variable.point}]"


def _ratio(value: float) -> str:
    """1/3, or 0.155051 where no small fraction is exact."""
    fraction = Fraction(value).limit_denominator(200)
    return str(fraction) if abs(fraction - value) < 1e-13 else number(value)


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def the_program(explanation: Explanation) -> Iterator[Block]:
    if explanation.problem.random:
        yield from _no_program(explanation.problem)
        return
    yield Heading(("The nonlinear program",))
    yield from _periods(explanation) if explanation.problem.discrete else _mesh(explanation)
    yield from _written_out(explanation)
    yield from _sparsity(explanation)
    yield from the_prices(explanation)


def _no_program(problem: Problem) -> Iterator[Block]:
    yield Heading(("How it is solved",))
    if problem.controls:
        yield say(
            "The answer is a rule for every state, and not one path, so there is no small nonlinear program to write "
            "out. The solve command solves the equation for the value on a grid, and checks the rule by simulation."
        )
    else:
        yield say("The solve command takes the expectation over many sampled futures, and checks it on fresh ones.")


def _periods(explanation: Explanation) -> Iterator[Block]:
    yield say("The direct method makes no use of the conditions above. In discrete time the problem is already an NLP.")
    if explanation.transcribed != explanation.problem:
        yield say(
            "It is cut to {} here, few enough to write out, so its answer is not that of the whole horizon.",
            _count(explanation.sizes[0].elements, "period"),
        )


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
            "the solve command works on.",
            math("t", "=", expression(small.horizon_range[1])),
        )
    elif small.horizon_range != problem.horizon_range:
        end = math("t", "=", number(small.horizon_range[1]).replace(",", ""))
        yield say(
            "Each break in time must be an edge between elements, so to keep them few this mesh stops at {}.", end
        )
    if any(control.step != small.controls[name].step for name, control in problem.controls.items()):
        yield say("To fit so few elements, periods are lengthened here to one element each.")
    if problem.kinked:
        yield say(
            "IPOPT needs smooth formulas, so each kink is rounded off here by a square root. The solver starts so "
            "too, and then replaces each with a form that is exact for its path."
        )
    if problem.decisions:
        yield say("A decision is carried along as one more state, which never moves. That keeps the NLP sparse.")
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
    yearly, count = explanation.problem.discrete, _count(len(variables), "variable")
    state, *others = (v for v in variables if v.point == 1 and v.of == next(iter(explanation.problem.states)))
    yield Heading(("Variables",), 2)
    if yearly:
        yield say("{} is {} in period 1. The {} are", math(looks[state.name]), math(state.of), count)
    else:
        unused = " A control has no value at point 0, which is in no equation." * bool(explanation.problem.controls)
        yield say(
            "{} is {} at point 1, and {} is its slope there, per element.{} The {} are",
            *(math(looks[state.name]), math(state.of), math(looks[others[0].name]), unused, count),
        )
    families: dict[tuple[str, str, float, float], list[Variable]] = {}
    for variable in variables:
        families.setdefault((variable.kind, variable.of, variable.lower, variable.upper), []).append(variable)
    yield display(*(_family(members, floored=not yearly) for members in first_few(families.values())))
    yield from the_rest(len(families))
    yield Heading(("Objective and constraints",), 2)
    if not yearly:
        yield say("The integral becomes a sum over the points, each with its weight times its element's length:")
    aim = "maximise" if explanation.problem.objective.sense > 0 else "minimise"
    yield Equations([(aim, _sum(explanation.objective, looks))])
    kinds = dict.fromkeys(row.kind for row in rows)
    meanings = _MEANINGS | ({"dynamics": "carry the states from each period to the next"} if yearly else {})
    yield say("Of the constraints, {}.", "; ".join(f"those marked {kind} {meanings[kind]}" for kind in kinds))
    yield Equations([(f"({k}) {row.kind}", _constraint(row, looks)) for k, row in enumerate(first_few(rows), 1)])
    yield from the_rest(len(rows))


def _family(members: list[Variable], floored: bool) -> Text:
    first = members[0]
    floor = floored and first.kind == "state"
    line = listed(math(_look(variable)) for variable in members)
    limits = [
        f"{word} {number(value, 2 if floor else 10)}"
        for word, value in (("at least", first.lower), ("at most", first.upper))
        if isfinite(value)
    ]
    if not limits:
        return line
    guide = " (a floor that only keeps the search away from negative values)" if floor else ""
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
    heads = ["Elements × points", *(f"{size.elements} × {size.degree}" for size in explanation.sizes)]
    if yearly := explanation.problem.discrete:
        heads = ["Periods", str(explanation.sizes[0].elements)]
    yield Table(
        [(head,) for head in heads],
        [[(head,), *((f"{getattr(size, key):,}",) for size in explanation.sizes)] for head, key in counts.items()],
    )
    yield say(
        f"A constraint involves only its own {'period' if yearly else 'element'}, so in the order of time the "
        f"derivatives lie in a band. Their number grows with the {'horizon' if yearly else 'mesh'} and not with its "
        "square, and so does the work of one step of IPOPT."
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
