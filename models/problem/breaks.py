"""Formulas that switch with time, as smooth formulas in *signals*: numbers that are constant between two breaks.

    floor(a)        n                           mod(a, b)       a − b·n
    abs(a)          s·a                         if(c, a, b)     if(s > 0, a, b)
    min(a, b)       if(s > 0, a, b)             table(a)        c₀ + c₁·(a − a₀) + …

Between two breaks the problem is then smooth, and no solver has to decide on which side of a jump a rounded time is.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formulas.expressions import Node, arithmetic_of, evaluate, parse
from ..formulas.indexed import text_of
from ..formulas.piecewise import Pieces
from .parts import Formula
from .statement import Statement

Array = NDArray[Any]

SWITCHES = ("if", "floor", "mod", "abs", "min", "max", "table")
SAME_TIME = 1e-9
"""Times nearer than this share of the horizon are one time."""
MAX_BREAKS = 5000
SAMPLES = round(4000 * math.sqrt(2))
"""Times at which a condition is looked at. One that turns twice between two of them, and smoothly, is missed."""
ARRAYS = arithmetic_of(np, number=np.float64)


@dataclass(frozen=True)
class Signal:
    """`values[j]` holds up to and including `breaks[j]`, in time since the start."""

    breaks: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.breaks), np.array(self.values)

    def __call__(self, t: Any) -> Any:
        """A complex time asks for a value in general position, at which both branches of an `if` count."""
        breaks, values = self._arrays
        return np.abs(values).mean() if np.iscomplexobj(t) else values[breaks.searchsorted(t)]


def changes_of(label: Callable[[Array], Array], t: Array) -> Array:
    """The times at which a label changes, by halving each interval of `t` whose ends differ. At most `MAX_BREAKS`."""
    labels = label(t)
    left, right, before, following = t[:-1], t[1:], labels[:-1], labels[1:]
    for _ in range(60):
        differ = np.flatnonzero(before != following)[: MAX_BREAKS + 3]
        left, right, before, following = (array[differ] for array in (left, right, before, following))
        if not differ.size:
            break
        middle = (left + right) / 2
        there = label(middle)
        left, right = np.append(left, middle), np.append(middle, right)
        before, following = np.append(before, there), np.append(there, following)
    found = right[before != following]
    rounded = np.array([float(f"{time:.12g}") for time in found])
    return np.where(np.abs(rounded - found) < 1e-14 * t[-1], rounded, found)


class Timetable:
    """The breaks of some formulas of a problem. `smooth` rewrites a formula, and adds to `signals` as it goes."""

    def __init__(self, problem: Statement, formulas: Iterable[Formula], also: Iterable[float] = ()) -> None:
        self.problem, self.horizon = problem, problem.horizon_range[1]
        self.signals: dict[Signal, str] = {}
        names, self._prefix = [*problem.order, *problem.states, *problem.controls, *problem.decisions], "signal"
        while any(name.startswith(self._prefix) for name in names):
            self._prefix += "_"
        self.breaks = self._apart(np.array(list(also)))
        timed = (node for node in problem.nodes_in(formulas) if node.op in SWITCHES and problem.variables_in(node))
        # Inner switches come first, since an outer one may turn twice across an inner one's jump.
        for node in sorted({text_of(node): node for node in timed}.values(), key=self._depth):
            for label in self._labels(node):
                self._add_breaks(node, label)

    @property
    def edges(self) -> Array:
        return np.concatenate([[0], self.breaks, [self.horizon if math.isfinite(self.horizon) else 1]])

    @property
    def middles(self) -> Array:
        middles: Array = (self.edges[:-1] + self.edges[1:]) / 2
        return middles

    def _depth(self, node: Node) -> int:
        return sum(inner.op in SWITCHES for inner in self.problem.nodes_in([text_of(node)]))

    def _value(self, node: Node, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate(node, self.problem.scope({"t": t}, ARRAYS), ARRAYS), t.shape)

    def _labels(self, node: Node) -> list[Callable[[Array], Array]]:
        """Functions of time, one of which changes wherever the node switches."""
        if node.op != "if":
            return [lambda t: np.nan_to_num(self._branch(node, t))]
        gaps = (Node("+", (left, Node("negate", (right,)))) for left, right in pairwise(node.args[0].args))
        return [lambda t, gap=gap: np.nan_to_num(np.sign(self._value(gap, t))) for gap in gaps]  # type: ignore[misc]

    def _branch(self, node: Node, t: Array) -> Array:
        """A number for the smooth piece of a function that each time is on."""
        first = self._value(node.args[0], t)
        if node.op in ("min", "max"):
            sign = 1 if node.op == "min" else -1
            return np.array(np.argmin([sign * self._value(arg, t) for arg in node.args], axis=0))
        if node.op == "abs":
            return np.where(first < 0, -1.0, 1.0)
        if node.op == "table":
            table = self.problem.tables[node.value].pieces
            turns = np.floor((first - table.knots[0]) / table.repeat) if table.repeat else 0 * first
            piece = np.searchsorted(table.knots[1:-1], first - turns * (table.repeat or 0), side="right")
            return np.array(turns * len(table.coefficients) + piece)
        return np.array(np.floor(first / self._value(node.args[1], t) if node.op == "mod" else first))

    def _add_breaks(self, node: Node, label: Callable[[Array], Array]) -> None:
        near = SAME_TIME * self.horizon
        t = np.unique(np.concatenate([np.linspace(0, self.horizon, SAMPLES), self.breaks - near, self.breaks + near]))
        found = changes_of(label, t)
        self.breaks = self._apart(np.append(self.breaks, found))
        if max(len(found), len(self.breaks)) > MAX_BREAKS:
            raise self.problem.error(f"{text_of(node)[:60]}: switches too often; the limit is {MAX_BREAKS:,} breaks")

    def _apart(self, times: Array) -> Array:
        near = SAME_TIME * self.horizon
        times = np.sort(times[(times > near) & (times < self.horizon * (1 - SAME_TIME))])
        return times[np.diff(times, prepend=-np.inf) > near]

    def signal(self, values: Array, early: Array | None = None) -> Node:
        """What stands for one value on each piece. At a break marked `early` the new value holds already."""
        values = np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)
        changes = np.flatnonzero(np.diff(values))
        if not changes.size:
            number = Node("number", value=abs(float(values[0])))
            return Node("negate", (number,)) if values[0] < 0 else number
        breaks = self.breaks if early is None else np.where(early, np.nextafter(self.breaks, 0), self.breaks)
        signal = Signal(tuple(breaks[changes].tolist()), tuple(values[[0, *(changes + 1)]].tolist()))
        return Node("name", value=self.signals.setdefault(signal, f"{self._prefix}{len(self.signals)}"))

    def smooth(self, formula: Formula, at: float | None = None, early: Array | None = None) -> Formula:
        """A formula in signals; or without any, as it reads `at` one time. For `early`, see `signal`."""
        if not any(node.op in SWITCHES for node in self.problem.nodes_in([formula])):
            return formula
        t, apart = self.middles if at is None else np.array([at]), at is not None or early is not None

        def rewritten(node: Node) -> Node:
            if apart and node.op == "name" and node.value in self.problem.definitions:
                return rewritten(parse(self.problem.definitions[node.value]).root)
            if node.op in SWITCHES:
                return self._switch(node, t, rewritten, lambda values: self.signal(values, early))
            return Node(node.op, tuple(map(rewritten, node.args)), node.value)

        return text_of(rewritten(parse(formula).root))

    def _switch(self, node: Node, t: Array, rewritten: Callable[[Node], Node], signal: Callable[[Array], Node]) -> Node:
        def choice(holds: Array, yes: Node, no: Callable[[], Node]) -> Node:
            if holds.all() or not holds.any():
                return rewritten(yes) if holds.all() else no()
            test = Node("compare", (signal(holds), Node("number", value=0.0)), (">",))
            return Node("if", (test, rewritten(yes), no()))

        if node.op == "if":
            return choice(self._value(node.args[0], t), node.args[1], lambda: rewritten(node.args[2]))
        branch = self._branch(node, t)
        if node.op in ("min", "max"):

            def one_of(first: int, *others: int) -> Node:
                argument = node.args[first]
                return choice(branch == first, argument, lambda: one_of(*others)) if others else rewritten(argument)

            return one_of(*np.unique(branch).tolist())
        if node.op == "floor":
            return signal(branch)
        if node.op == "table" and not self.problem.tables[node.value].pieces.degree:
            return signal(self._value(node, t))
        first = rewritten(node.args[0])
        if node.op == "table":
            return _polynomial(self.problem.tables[node.value].pieces, branch, first, signal)
        if node.op == "abs":
            return Node("*", (signal(branch), first))
        return Node("+", (first, Node("negate", (Node("*", (rewritten(node.args[1]), signal(branch))),))))


def _polynomial(table: Pieces, branch: Array, argument: Node, signal: Callable[[Array], Node]) -> Node:
    """A table's pieces by Horner's rule."""
    turns, piece = np.divmod(np.nan_to_num(branch).astype(int), len(table.coefficients))
    origin = np.array(table.knots)[piece] + turns * (table.repeat or 0)
    offset = Node("+", (argument, Node("negate", (signal(origin),))))
    highest, *lower = np.array(table.coefficients)[piece].T[::-1]
    value = signal(highest)
    for coefficients in lower:
        value = Node("+", (Node("*", (value, offset)), signal(coefficients)))
    return value
