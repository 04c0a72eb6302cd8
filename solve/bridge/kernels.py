"""Differentiate each shape once, and evaluate it over all its members with NumPy."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...models.formulas.graph import Compiled, Graph, Term, gradient
from ...models.problem.numeric import Array
from .reader import Shape


class Kernel:
    """The code for one shape. `pattern` says which distinct variable, parameter or number each leaf is."""

    def __init__(self, operations: tuple[Any, ...], pattern: tuple[tuple[int, ...], ...]) -> None:
        self.graph = graph = Graph()
        self.operations, self.pattern = operations, pattern
        counts = [max(leaves, default=-1) + 1 for leaves in pattern]
        self.variables, self.parameters = graph.inputs(counts[0]), graph.constants(counts[1])
        self.numbers = graph.constants(counts[2])
        value = self._build(self.parameters)
        slopes = gradient(value, self.variables)
        curvature = {
            (i, j): term
            for i, slope in enumerate(slopes)
            for j, term in enumerate(gradient(slope, self.variables[: i + 1]))
            if term.value != 0
        }
        self.pairs = list(curvature)
        constants = [*self.parameters, *self.numbers]
        self.first = Compiled([value, *slopes], self.variables, constants)
        self.second = Compiled(list(curvature.values()), self.variables, constants)

    @cached_property
    def by_parameter(self) -> Compiled:
        """The derivatives with respect to the parameters, as a function of variables and parameters."""
        parameters = self.graph.inputs(len(self.parameters))
        return Compiled(gradient(self._build(parameters), parameters), [*self.variables, *parameters], self.numbers)

    def _build(self, parameters: list[Term]) -> Term:
        """Undo the reader's walk. Going backwards, each operation finds its arguments on the stack, in order."""
        pools = (self.variables, parameters, self.numbers)
        leaves: dict[str, Iterator[Term]] = {
            code: iter([pool[k] for k in reversed(picks)])
            for code, pool, picks in zip("vpn", pools, self.pattern, strict=True)
        }
        stack: list[Term] = []
        for op in reversed(self.operations):
            if op in leaves:
                stack.append(next(leaves[op]))
            elif isinstance(op, int):
                terms = [stack.pop() for _ in range(op)]
                stack.append(sum(reversed(terms), self.graph.term(0)))
            elif isinstance(op, tuple):
                stack.append(stack.pop() ** op[0])
            elif op in ("*", "/", "^"):
                b, a = stack.pop(), stack.pop()
                stack.append(a * b if op == "*" else a / b if op == "/" else a**b)
            else:
                stack.append(-stack.pop() if op == "negative" else stack.pop().apply(op))
        return stack[0]


_kernel = lru_cache(maxsize=512)(Kernel)


def _distinct(table: Array) -> tuple[Array, tuple[int, ...]]:
    """A table with a row per leaf and a column per member, without repeated rows; and which row each leaf got."""
    table = np.ascontiguousarray(table)
    seen: dict[bytes, int] = {}
    pattern = tuple(seen.setdefault(row.tobytes(), len(seen)) for row in table)
    return table[[pattern.index(k) for k in range(len(seen))]], pattern


class Group:
    """All the terms of one shape. `columns[i]` and `slots[i]` give each member's i-th variable and parameter."""

    def __init__(self, operations: tuple[Any, ...], shape: Shape) -> None:
        (self.rows,), (self.factors,), *leaves = shape.tables()
        self.size = len(self.rows)
        (self.columns, variables), (self.slots, parameters), (numbers, pattern) = map(_distinct, leaves)
        self.kernel = _kernel(operations, (variables, parameters, pattern))
        # What all members share is a scalar, which costs far less than an array.
        self.numbers = _shared(numbers)
        self.shared_slots = _shared(self.slots)

    def bind(self, parameters: Array) -> None:
        constants = [*(parameters[slots] for slots in self.shared_slots), *self.numbers]
        self.first, self.second = self.kernel.first.bind(constants), self.kernel.second.bind(constants)

    def by_parameter(self, x: Array, parameters: Array) -> list[Any]:
        values = [parameters[slots] for slots in self.shared_slots]
        return self.kernel.by_parameter.bind(self.numbers)(*x[self.columns], *values)


def _shared(table: Array) -> list[Any]:
    same = (table == table[:, :1]).all(axis=1)
    return [row[0] if alike else row for row, alike in zip(table, same, strict=True)]
