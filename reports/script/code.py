"""A problem's names and formulas as Python source, for Pyomo or for NumPy."""

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import pairwise

import pyomo.core as pyo

from ...models import FreeHorizon, Problem
from ...models.formulas.expressions import Node, parse
from ...models.formulas.indexed import text_of
from ...models.problem.problem import Formula

SCRIPT_NAMES = frozenset(
    {"m", "j", "k", "dt", "horizon", "edges", "levels", "period_ends", "ELEMENTS", "POINTS"}
    | {"math", "pyo", "ContinuousSet", "DerivativeVar", "solve_model", "collocation", "Constraint", "Expression"}
    | {"mesh", "payoff", "dpayoff", "payoff_rate", "ends", "held", "objective", "dual", "scaling_factor"}
    | {"limit", "limits"}
)
"""What every Pyomo script and `solve_model` call their own variables and components."""
LONGEST_CHAIN = 200
"""Python's compiler recurses along a + b + c + ..., so a longer sum or product is written as a list."""
SPLIT = {"abs": "magnitude", "max": "larger", "min": "smaller"}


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
    """A Python identifier for each of a problem's names: the name itself, unless it is `reserved` or Python's."""

    def __init__(self, problem: Problem, reserved: Iterable[str], keep: Iterable[str] = ()) -> None:
        self._taken = {*reserved, *keyword.kwlist, *dir(builtins)}
        own = [*problem.parameters, *problem.definitions, *problem.states, *problem.controls]
        own += [*problem.decisions, *problem.tables, *problem.shocks]
        # Those that can stay as they are come first, so that lambda cannot take the place of a lambda_.
        kept = {name for name in own if name == self._legal(name) and name not in self._taken} | set(keep)
        self._taken |= kept
        self._names = {name: name if name in kept else self.new(name) for name in own}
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


class Code:
    """Writes formulas in which every name is a Python variable, and may be a NumPy array."""

    def __init__(self, problem: Problem, names: Names) -> None:
        self.problem, self.names = problem, names

    def __call__(self, formula: Formula | None) -> str:
        return "None" if formula is None else self._code(parse(formula).root)

    @property
    def horizon(self) -> str:
        """Of a problem whose final time is fixed."""
        horizon = self.problem.objective.horizon
        assert not isinstance(horizon, FreeHorizon)
        return self(horizon)

    def factor(self, formula: Formula) -> str:
        """The same, in brackets if it needs them after a * or a minus sign."""
        return self._operand(parse(formula).root, ("+", "negate"))

    def operand(self, formula: Formula) -> str:
        """The same, in brackets if it needs them after a /."""
        return self._operand(parse(formula).root, ("+", "*", "negate"))

    def _name(self, name: str) -> str:
        return name if name == "t" else self.names[name]

    def _call(self, node: Node, args: list[str]) -> str:
        if node.op == "compare":
            pairs = zip(node.value, pairwise(args), strict=True)
            return " & ".join(f"({left} {relation} {right})" for relation, (left, right) in pairs)
        if node.op in ("min", "max"):
            return reduce(f"np.{node.op}imum({{}}, {{}})".format, args)
        return f"np.{'where' if node.op == 'if' else node.op}({', '.join(args)})"

    def _operand(self, node: Node, looser: tuple[str, ...]) -> str:
        code = self._code(node)
        return f"({code})" if node.op in looser or code.startswith("-") else code

    def _code(self, node: Node) -> str:
        if node.op == "number":
            return literal(node.value)
        if node.op == "name":
            return self._name(node.value)
        if node.op in ("+", "*"):
            return self._chain(node)
        if node.op == "negate":
            return "-" + self._operand(node.args[0], ("+",))
        if node.op == "^":
            return " ** ".join(self._operand(arg, ("+", "*", "^")) for arg in node.args)
        if node.op == "mod":
            return f"({' % '.join(self._operand(arg, ('+', '*')) for arg in node.args)})"
        args = [self._code(arg) for arg in node.args]
        return f"{self.names[node.value]}({args[0]})" if node.op == "table" else self._call(node, args)

    def _chain(self, node: Node) -> str:
        inverse, opposite, looser = ("negate", "-", ("+",)) if node.op == "+" else ("divide", "/", ("+", "*"))
        links = [
            (opposite, self._operand(arg.args[0], looser))
            if arg.op == inverse
            else (node.op, self._operand(arg, looser))
            for arg in node.args
        ]
        if len(links) > LONGEST_CHAIN:
            function, undo = ("sum", "-") if node.op == "+" else ("math.prod", "1 / ")
            return f"{function}([{', '.join(undo * (sign == opposite) + code for sign, code in links)}])"
        return "-" * (links[0][0] == "-") + links[0][1] + "".join(f" {sign} {code}" for sign, code in links[1:])


class PyomoCode(Code):
    """Writes formulas at the index `point` of a model `m`, where `time` is the code for t.

    A definition in t alone is a Python function, and one in decisions alone has no index. A kink that is among the
    `sizes`, by its text, is split in two. With `inline`, definitions that use t are written out.
    """

    def __init__(
        self, problem: Problem, names: Names, sizes: Mapping[str, float], point: str, time: str, inline: bool = False
    ) -> None:
        super().__init__(problem, names)
        self.sizes, self.point, self.time, self.inline = sizes, point, time, inline

    @property
    def bare_time(self) -> str:
        return self.time[1:-1] if self.time.startswith("(") else self.time

    def at(self, point: str, time: str, inline: bool = False) -> "PyomoCode":
        return PyomoCode(self.problem, self.names, self.sizes, point, time, inline)

    def _name(self, name: str) -> str:
        if name == "t":
            return self.time
        variables, own = self.problem.variables_in(name), self.names[name]
        if variables <= {"t"}:
            return f"{own}({self.bare_time})" if variables else own
        if self.inline and "t" in variables:
            return f"({self(self.problem.definitions[name])})"
        return f"m.{own}" if variables <= self.problem.decisions.keys() else f"m.{own}[{self.point}]"

    def _call(self, node: Node, args: list[str]) -> str:
        if node.op == "compare":
            return " ".join([args[0], *map(" ".join, zip(node.value, args[1:], strict=True))])
        if node.op == "if":
            return "({1} if {0} else {2})".format(*args)
        if node.op in SPLIT and (size := self.sizes.get(text_of(node))):
            call = f"{SPLIT[node.op]}({{}}, {literal(size)})".format
            return call(args[0]) if node.op == "abs" else reduce(lambda a, b: call(f"{a}, {b}"), args)
        library = "" if node.op in SPLIT else "math." if node.op == "floor" else "pyo."
        return f"{library}{node.op}({', '.join(args)})"


def pyomo_names(problem: Problem, reserved: Iterable[str]) -> Names:
    """A variable is always written `m.k`, so it may share its name with one of the script's counters."""
    keep = {"j", "k"} & {*problem.states, *problem.controls, *problem.decisions}
    return Names(problem, {*SCRIPT_NAMES, *dir(pyo.ConcreteModel()), *reserved}, keep)
