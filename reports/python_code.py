"""A problem's names and formulas as Python source for Pyomo."""

import builtins
import keyword
import math
import re
import unicodedata

import pyomo.core as pyo

from ..models import Problem
from ..models.formulas.expressions import Node, parse
from ..models.problem.problem import Formula

SCRIPT_NAMES = frozenset(
    {"m", "j", "k", "dt", "horizon", "edges", "levels", "period_ends", "ELEMENTS", "POINTS"}
    | {"math", "pyo", "ContinuousSet", "DerivativeVar", "solve_model", "collocation", "Constraint", "Expression"}
    | {"mesh", "payoff", "dpayoff", "payoff_rate", "ends", "held", "objective", "dual", "scaling_factor"}
)
"""What the script and `solve_model` call their own variables and components."""
LONGEST_CHAIN = 200
"""Python's compiler recurses along a + b + c + ..., so a longer sum or product is written as a list."""


def comment(words: str) -> str:
    """Any text as a comment on one line."""
    line = " ".join("".join(c if c.isprintable() else " " for c in words).split())
    return f"# {line[:300]}{'...' * (len(line) > 300)}"


def literal(value: float) -> str:
    if value == math.pi or math.isinf(value):
        return "math.pi" if value == math.pi else "-" * (value < 0) + "math.inf"
    if value == int(value) and abs(value) < 1e15:
        return f"{int(value):_}" if abs(value) >= 1e5 else str(int(value))
    return repr(float(value))


class Names:
    """A Python identifier for each of a problem's names: the name itself, unless something else has it."""

    def __init__(self, problem: Problem) -> None:
        self._constants = problem.constants.keys()
        self._taken = {*SCRIPT_NAMES, *keyword.kwlist, *dir(builtins), *dir(pyo.ConcreteModel())}
        own = [*problem.parameters, *problem.definitions, *problem.states, *problem.controls]
        # Those that can stay as they are come first, so that lambda cannot take the place of a lambda_.
        kept = {name for name in own if name == self._legal(name) and name not in self._taken}
        self._taken |= kept
        self._names = {name: name if name in kept else self.new(name) for name in own}
        self.slopes = {name: self.new(f"d{self[name]}") for name in problem.states}
        self.changed = [f"{name} is {self[name]}" for name in own if name not in kept]

    def __getitem__(self, name: str) -> str:
        return self._names[name]

    @staticmethod
    def _legal(words: str) -> str:
        """Python reads ϕ as φ. Pyomo keeps for itself the names that start with _ or end in _disc_eq."""
        name = "".join(c if f"a{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", words))
        name = name if name.isidentifier() and not name.startswith("_") else f"v_{name}"
        return re.sub("_disc_eq$", "_disc_eq_", unicodedata.normalize("NFKC", name))

    def new(self, words: str) -> str:
        """An identifier like `words` that nothing else has."""
        name = self._legal(words)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def code(self, formula: Formula, point: str) -> str:
        """A formula at the point of the mesh that the Python expression `point` gives."""
        return self._code(parse(formula).root, point)

    def factor(self, formula: Formula, point: str) -> str:
        """The same, in brackets if it needs them after a * or a minus sign."""
        return self._operand(parse(formula).root, point, ("+", "negate"))

    def _operand(self, node: Node, point: str, looser: tuple[str, ...]) -> str:
        code = self._code(node, point)
        return f"({code})" if node.op in looser or code.startswith("-") else code

    def _code(self, node: Node, point: str) -> str:
        if node.op == "number":
            return literal(node.value)
        if node.op == "name":
            if node.value == "t":
                return f"({point} * dt)"
            return self[node.value] if node.value in self._constants else f"m.{self[node.value]}[{point}]"
        if node.op in ("+", "*"):
            return self._chain(node, point)
        if node.op == "negate":
            return "-" + self._operand(node.args[0], point, ("+",))
        if node.op == "^":
            return " ** ".join(self._operand(arg, point, ("+", "*", "^")) for arg in node.args)
        return f"pyo.{node.op}({self._code(node.args[0], point)})"

    def _chain(self, node: Node, point: str) -> str:
        inverse, opposite, looser = ("negate", "-", ("+",)) if node.op == "+" else ("divide", "/", ("+", "*"))
        links = [
            (opposite, self._operand(arg.args[0], point, looser))
            if arg.op == inverse
            else (node.op, self._operand(arg, point, looser))
            for arg in node.args
        ]
        if len(links) > LONGEST_CHAIN:
            function, undo = ("sum", "-") if node.op == "+" else ("math.prod", "1 / ")
            return f"{function}([{', '.join(undo * (sign == opposite) + code for sign, code in links)}])"
        return "-" * (links[0][0] == "-") + links[0][1] + "".join(f" {sign} {code}" for sign, code in links[1:])
