"""Find a problem's kinks, and give each a definition of its own: `kink1 = max(a, b)` or `min(a, b)`.

abs(a) is max(a, −a), more arguments are taken in pairs, and a table of straight lines has a kink at each knot.
Any way of making the problem smooth then only has to replace these definitions.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ...models.formulas.expressions import Node, parse, split_inequality
from ...models.formulas.indexed import text_of
from ...models.problem.intervals import range_of
from ...models.problem.problem import Formula, Problem
from .limits import has_kink, is_kink
from .tables import table_formula


@dataclass(frozen=True)
class Kink:
    """y = max(a, b) if `sign` is +1, and min(a, b) if it is −1. Both are y = a + sign·max(0, d), with d = sign·(b − a).

    A kink is `single` if it has one value and not a path: it is in `terminal`, or depends on decisions alone.
    """

    name: str
    sign: int
    a: str
    b: str
    single: bool

    @property
    def lead(self) -> str:
        """The formula for d: by how much branch b leads."""
        ahead, behind = (self.b, self.a) if self.sign > 0 else (self.a, self.b)
        return f"({ahead})" if behind == "0" else f"({ahead} - {behind})"


@dataclass(frozen=True)
class Named:
    """The same problem, with its kinks in the order in which they are worked out. All new names begin with `prefix`."""

    problem: Problem
    kinks: tuple[Kink, ...]
    prefix: str


def name_kinks(problem: Problem) -> Named:
    """The problem's bounds must have no kinks left: see `split_limits`."""
    namer = _Namer(problem)

    def part(item: Any, *keys: str, at_end: bool = False) -> Any:
        return replace(item, **{key: namer.formula(getattr(item, key), at_end) for key in keys})

    def constraint(text: str) -> str:
        left, relation, right = split_inequality(text)
        return f"{namer.formula(left)} {relation} {namer.formula(right)}"

    ends = ("initial", "final", "final_min", "final_max")
    states = {name: part(state, "rate", *ends) for name, state in problem.states.items()}
    constraints = {name: constraint(text) for name, text in problem.constraints.items()}
    objective = part(part(problem.objective, "maximize", "minimize", "upfront"), "terminal", at_end=True)
    # A kinked definition that nothing uses is there only to be reported.
    smooth = {name: text for name, text in problem.definitions.items() if not has_kink(problem, parse(text).root)}
    definitions = smooth | namer.definitions
    named = replace(
        problem,
        states=states,
        constraints=constraints,
        objective=objective,
        definitions=definitions,
        scenarios={},
        harvest=problem.harvest if problem.harvest in {**definitions, **problem.controls} else "",
    )
    return Named(named, tuple(namer.kinks), namer.prefix)


class _Namer:
    """Rewrites trees. What `terminal` shares with the running formulas is copied, since there it has a single value."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.kinks: list[Kink] = []
        self.definitions: dict[str, Formula] = {}
        self._known: dict[tuple[str, bool], Node] = {}
        tables = (problem.parameters, problem.definitions, problem.states, problem.controls, problem.decisions)
        taken = " ".join(name for table in (*tables, problem.tables, problem.constraints) for name in table)
        self.prefix = "kink"
        while re.search(rf"\b{self.prefix}_?[a-z]*\d", taken):
            self.prefix += "_"

    def formula(self, formula: Formula | None, at_end: bool = False) -> Formula | None:
        if formula is None or not has_kink(self.problem, root := parse(formula).root):
            return formula
        return text_of(self._rewritten(root, at_end))

    def _rewritten(self, node: Node, at_end: bool) -> Node:
        problem = self.problem
        if node.op == "name" and node.value in problem.definitions and has_kink(problem, node):
            return self._once(node, at_end, self._definition)
        if is_kink(problem, node):
            return self._once(node, at_end, self._table if node.op == "table" else self._kink)
        return Node(node.op, tuple(self._rewritten(arg, at_end) for arg in node.args), node.value)

    def _once(self, node: Node, at_end: bool, rewrite: Callable[[Node, bool], Node]) -> Node:
        at_end = at_end and not self.problem.variables_in(node) <= self.problem.decisions.keys()
        key = text_of(node), at_end
        if key not in self._known:
            self._known[key] = rewrite(node, at_end)
        return self._known[key]

    def _definition(self, node: Node, at_end: bool) -> Node:
        rewritten = self._rewritten(parse(self.problem.definitions[node.value]).root, at_end)
        if at_end:
            return self._short(rewritten)
        self.definitions[node.value] = text_of(rewritten)
        return node

    def _short(self, node: Node) -> Node:
        """A name or number for a tree that is about to be written several times."""
        if node.op in ("name", "number"):
            return node
        name = f"{self.prefix}_part{len(self.definitions) + 1}"
        self.definitions[name] = text_of(node)
        return Node("name", value=name)

    def _table(self, node: Node, at_end: bool) -> Node:
        pieces = self.problem.tables[node.value].pieces
        if pieces.repeat:
            raise self.problem.error(
                f"tables.{node.value}.repeat: a table that repeats can be of t only; for '{text_of(node)[:60]}', "
                "write out the points that the path needs"
            )
        if pieces.degree == 1:
            return self._rewritten(parse(table_formula(pieces, f"({text_of(node.args[0])})")).root, at_end)
        argument = self._short(self._rewritten(node.args[0], at_end))
        return self._short(parse(table_formula(pieces, text_of(argument))).root)

    def _kink(self, node: Node, at_end: bool) -> Node:
        problem, args = self.problem, node.args
        if node.op == "abs":
            return self._kink(Node("max", (args[0], Node("negate", args))), at_end)
        if len(args) > 2:
            # What is not chosen goes first, so that it makes one branch between them.
            args = tuple(sorted(args, key=lambda arg: bool(problem.variables_in(arg) - {"t"})))
            given = sum(not problem.variables_in(arg) - {"t"} for arg in args)
            cut = given or len(args) // 2
            args = tuple(Node(node.op, half) if half[1:] else half[0] for half in (args[:cut], args[cut:]))
        sign = 1 if node.op == "max" else -1
        (a_low, a_high), (b_low, b_high) = (range_of(problem, arg) for arg in args)
        if a_low >= b_high or b_low >= a_high:
            return self._rewritten(args[0] if (a_low >= b_high) == (sign > 0) else args[1], at_end)
        a, b = (text_of(self._short(self._rewritten(arg, at_end))) for arg in args)
        name = f"{self.prefix}{len(self.kinks) + 1}"
        self.kinks.append(Kink(name, sign, a, b, at_end or problem.variables_in(node) <= problem.decisions.keys()))
        self.definitions[name] = f"{node.op}({a}, {b})"
        return Node("name", value=name)
