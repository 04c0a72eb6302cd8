"""A limit with a kink on its convex side is several smooth limits: E ≤ min(a, b) says that E ≤ a and E ≤ b.

So the slack g of each kinked path condition is written as min(g₁, g₂, …), as far as that goes, and each gᵢ ≥ 0 becomes
a constraint. The condition's multiplier is the sum of theirs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from ...models.formulas.expressions import Node, parse
from ...models.formulas.indexed import text_of
from ...models.problem.intervals import range_of
from ...models.problem.problem import Condition, Problem
from ...models.problem.statement import KINKS

MOST_PIECES = 8
"""A sum of n kinks has 2ⁿ pieces. Past this many, they are left to be treated one by one."""


@dataclass(frozen=True)
class Split:
    """`pieces` gives, for each path condition that was replaced, the names of those that stand for it."""

    problem: Problem
    pieces: Mapping[str, tuple[str, ...]]


def is_kink(problem: Problem, node: Node) -> bool:
    """Whether a node is a kink or table of more than time."""
    return node.op in KINKS and bool(problem.variables_in(node) - {"t"})


def has_kink(problem: Problem, node: Node) -> bool:
    return any(is_kink(problem, part) for part in problem.nodes_in([text_of(node)]))


def split_limits(problem: Problem) -> Split:
    """Every kinked bound becomes constraints too, but for a piece of a control's bound that is a constant."""
    parts: dict[str, dict[str, Any]] = {
        table: dict(getattr(problem, table)) for table in ("states", "controls", "constraints")
    }
    pieces: dict[str, tuple[str, ...]] = {}
    for condition in problem.path_conditions:
        if not has_kink(problem, parse(condition.slack).root):
            continue
        table, _, name = condition.name.partition(".")
        sides = _sides(problem, condition)
        if table == "constraints":
            del parts[table][name]
        else:
            name, _, key = name.rpartition(".")
            constants = [right for _, right in sides if table == "controls" and not problem.varies(right)]
            bound = (min if key == "max" else max)(constants, key=problem.number, default=None)
            parts[table][name] = replace(parts[table][name], **{key: bound})
            sides = [(left, right) for left, right in sides if right not in constants]
        added = {f"{condition.name} ({k})": f"{a} {condition.relation} {b}" for k, (a, b) in enumerate(sides, 1)}
        parts["constraints"] |= added
        pieces[condition.name] = tuple(f"constraints.{key}" for key in added)
    return Split(replace(problem, **parts) if pieces else problem, pieces)  # type: ignore[arg-type]


def _sides(problem: Problem, condition: Condition) -> list[tuple[str, str]]:
    """The left and right sides of the conditions that together say the same."""
    whole = [(condition.left, str(condition.right))]
    if condition.relation == "==":
        return whole
    larger = 1 if condition.relation == ">=" else -1
    lefts, rights = (
        _pieces(problem, parse(side).root, sign) for side, sign in zip(whole[0], (larger, -larger), strict=True)
    )
    sides = [(text_of(left), text_of(right)) for left, right in product(lefts, rights)]
    steered = all((problem.variables_in(left) | problem.variables_in(right)) - {"t"} for left, right in sides)
    return sides if steered and min(len(lefts), len(rights)) ** 2 <= MOST_PIECES else whole


def _pieces(problem: Problem, node: Node, sign: int) -> list[Node]:
    """Formulas of which `node` is the least if `sign` is +1, and the greatest if it is −1."""
    if not has_kink(problem, node):
        return [node]
    if node.op == "name":
        found = _pieces(problem, parse(problem.definitions[node.value]).root, sign)
        return found if len(found) > 1 else [node]
    if node.op == ("min" if sign > 0 else "max"):
        return [piece for arg in node.args for piece in _pieces(problem, arg, sign)]
    if node.op == "abs" and sign < 0:
        return _pieces(problem, Node("max", (node.args[0], Node("negate", node.args))), sign)
    if node.op == "negate":
        return [Node("negate", (piece,)) for piece in _pieces(problem, node.args[0], -sign)]
    if node.op == "+":
        terms = [_pieces(problem, term, sign) for term in node.args]
        return [Node("+", args) for args in product(*terms)] if prod(map(len, terms)) <= MOST_PIECES else [node]
    if node.op == "*":
        return _pieces_of_product(problem, node, sign)
    return [node]


def _pieces_of_product(problem: Problem, node: Node, sign: int) -> list[Node]:
    """A factor splits if the others together are known to have one sign."""
    for k, factor in enumerate(node.args):
        before, after = node.args[:k], node.args[k + 1 :]
        if factor.op != "divide" and has_kink(problem, factor):
            low, high = range_of(problem, Node("*", (Node("number", value=1.0), *before, *after)))
            if low >= 0 or high <= 0:
                found = _pieces(problem, factor, sign if low >= 0 else -sign)
                return [Node("*", (*before, piece, *after)) for piece in found]
    return [node]
