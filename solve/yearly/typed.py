"""The referee's own reading of a problem with `next`, evaluated along one plan.

It shares only the formula parser with the two methods. Every formula is worked out at all the stages at once, with its
derivatives: t = 0…T, and last the opening, which is at t = 0 too.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ...models.formulas.expressions import Node, parse, tidy
from ...models.formulas.indexed import text_of
from ...models.problem.problem import Formula, Problem
from ...models.theory.yearly import Plan
from ...models.yearly.formulas import spelling
from ...models.yearly.recursion import Array
from ..checks.curves import curve_of
from ..checks.evaluator import COMPARISONS, ON_DUALS, Dual
from ..checks.tolerances import VIOLATION

ROUNDING = 1e-13
IDLE_SHARE = 1e-2
"""A variable that stays at zero is sized at this share of what it might have been."""


@dataclass(frozen=True, eq=False)
class TypedLimit:
    """`slack` ≥ 0, or = 0, at the stages that `holds` marks."""

    name: str
    slack: Dual
    holds: Array
    equality: bool = False


class Typed:
    """The variables are numbered: the states, the decisions, the controls, then each control's last value."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self._shares = problem, plan.shares
        self.end = end = plan.u.shape[1]
        self.n, self.d, self.m = len(problem.states), len(problem.decisions), len(problem.controls)
        self.t = np.append(np.arange(end + 1.0), 0.0)
        stage = np.arange(end + 2)
        self.running, self.closing, self.opening = stage < end, stage == end, stage > end
        self.x = plan.y[: self.n, [*range(end + 1), 0]]
        u = plan.u[:, [*range(end), end - 1, 0]]
        decisions = np.repeat(plan.y[self.n : self.n + self.d, :1], end + 2, axis=1)
        self.variables = np.vstack([self.x, decisions, u, np.roll(u, 1, axis=1)])
        self.sizes = np.zeros(len(self.variables))
        for _ in range(2):  # A kink counts as met within a share of the sizes, and those need the slopes.
            self._read()
            self.sizes = self._sizes()

    def _read(self) -> None:
        problem, objective = self.problem, self.problem.objective
        names = (*problem.states, *problem.decisions, *problem.controls)
        self._values = {name: Dual(self.variables[v], {v: 1.0}) for v, name in enumerate(names)}
        self._roots: list[TypedLimit] = []
        self._values["t"] = Dual(self.t + problem.start_time, {})
        self.infinite = objective.horizon == np.inf or (
            isinstance(objective.horizon, str) and self.number(objective.horizon) == np.inf
        )
        self.sense = -1 if objective.maximize is None else 1
        self.beta = 1 / (1 + self.number(objective.discount))
        self.weights: Array = self.beta**self.t
        running = self.formula(objective.minimize if objective.maximize is None else objective.maximize)
        ends = _where(self.opening, self.formula(objective.upfront), self.formula(objective.terminal))
        self.payoff = _where(self.running, running, ends)
        """L, φ or the upfront payoff, as the stage requires."""
        self.following = [
            _where(self.opening, self.formula(state.initial), self.formula(state.next))
            for state in problem.states.values()
        ]
        """What each state becomes: its `next`, or from the opening its `initial`."""
        self.limits = [
            *self._bounds(),
            *self._constraints(),
            *self._changes(),
            *{g.name: g for g in self._roots}.values(),
        ]

    # The limits

    def _bounds(self) -> Iterator[TypedLimit]:
        problem, at_end = self.problem, self.closing & (not self.infinite)
        places = (
            ("states", ("min", "max"), self.running | at_end),
            ("states", ("final_min", "final_max", "final"), at_end),
            ("controls", ("min", "max"), self.running),
            ("decisions", ("min", "max"), self.opening),
        )
        for table, keys, holds in places:
            for name, part in getattr(problem, table).items():
                for key in keys:
                    if getattr(part, key) is not None:
                        sides = self._values[name], self.formula(getattr(part, key))
                        slack = _minus(*sides[:: -1 if key.endswith("max") else 1])
                        yield TypedLimit(
                            f"{table}.{name}.{key}", slack, holds & (slack.value != np.inf), key == "final"
                        )

    def _constraints(self) -> Iterator[TypedLimit]:
        for name, typed in self.problem.constraints.items():
            text = tidy(typed)
            outermost = (
                r for r in re.finditer("[<>=]=", text) if text.count("(", 0, r.end()) == text.count(")", 0, r.end())
            )
            relation = next(outermost)
            sides = self.formula(text[: relation.start()]), self.formula(text[relation.end() :])
            slack = _minus(*sides[:: -1 if relation[0] == "<=" else 1])
            holds = self.running.copy()
            if max(slack.slopes, default=0) < self.n + self.d:  # No control is in it.
                holds |= self.closing & (not self.infinite)
                holds |= self.opening & (min(slack.slopes, default=0) >= self.n)
            yield TypedLimit(f"constraints.{name}", slack, holds & (slack.value != np.inf), relation[0] == "==")

    def _changes(self) -> Iterator[TypedLimit]:
        for c, (name, control) in enumerate(self.problem.controls.items()):
            if control.step is None:
                continue
            v = self.n + self.d + self.m + c
            now = self._values[name]
            last = _where(self.t == 0, self.formula(control.previous), Dual(self.variables[v], {v: 1.0}))
            fresh = self.t % round(self.number(control.step)) == 0
            yield TypedLimit(f"controls.{name}.step", _minus(now, last), self.running & ~fresh, equality=True)
            if control.max_change is not None:
                allowed = ON_DUALS["*"](last, self.number(control.max_change))
                holds = self.running & fresh & ((self.t > 0) | (control.previous is not None))
                yield TypedLimit(f"controls.{name}.max_change up", _minus(allowed, _minus(now, last)), holds)
                yield TypedLimit(f"controls.{name}.max_change down", _minus(allowed, _minus(last, now)), holds)

    # Formulas

    def number(self, formula: Formula) -> float:
        return float(self.formula(formula).value)

    def formula(self, formula: Formula | None) -> Dual:
        return self._value(parse(formula or 0).root)

    def _value(self, node: Node) -> Dual:
        op = node.op
        if op == "number":
            return Dual(np.float64(node.value), {})
        if op == "name":
            if node.value not in self._values:
                named = self.problem.parameters if node.value in self.problem.parameters else self.problem.definitions
                self._values[node.value] = self.formula(named[node.value])
            return self._values[node.value]
        parts = [self._value(argument) for argument in node.args]
        if op == "compare":
            links = [COMPARISONS[sign](parts[k].value, parts[k + 1].value) for k, sign in enumerate(node.value)]
            return Dual(reduce(np.logical_and, links), {})
        if op == "if":
            return _where(parts[0].value, parts[1], parts[2])
        if op == "abs":
            return self._kink(node, 1, ON_DUALS["negate"](parts[0]), parts[0], parts[0])
        if op in ("min", "max"):
            best = parts[0]
            for number, other in enumerate(parts[1:], 1):
                best = self._kink(
                    node, number, best, other, _minus(other, best) if op == "max" else _minus(best, other)
                )
            return best
        if op == "table":
            return self._table(node, parts[0])
        if op == "*":
            return self._product(node, parts)
        if op == "sqrt" or (op == "^" and not parts[1].slopes and np.all(parts[1].value % 1 != 0)):
            return self._root(node, parts)
        value = parts[0] if op == "divide" else reduce(ON_DUALS[op], parts) if op == "+" else ON_DUALS[op](*parts)
        return value if isinstance(value, Dual) else Dual(value, {})

    def _root(self, node: Node, parts: list[Dual]) -> Dual:
        """What is under a root cannot be negative, but for rounding. In the last period that may be its only limit."""
        base = parts[0]
        rounded = (base.value < 0) & (base.value > -ROUNDING * self.size_of(base)) if base.slopes else False
        root: Dual = ON_DUALS[node.op](Dual(np.where(rounded, 0.0, base.value), base.slopes), *parts[1:])
        if base.slopes:
            last = (np.arange(len(self.t)) == self.end - 1) & np.isfinite(root.value) & (not self.infinite)
            self._roots.append(TypedLimit(f"root of {text_of(node.args[0])}", base, last))
        return Dual(root.value, {v: np.where(base.slopes[v] == 0, 0.0, slope) for v, slope in root.slopes.items()})

    def _product(self, node: Node, parts: list[Dual]) -> Dual:
        """Where a factor that no variable affects is zero, so is the product, even if the rest has no value."""
        product, off = parts[0], not parts[0].slopes and parts[0].value == 0
        for factor, part in zip(node.args[1:], parts[1:], strict=True):
            product = ON_DUALS["/" if factor.op == "divide" else "*"](product, part)
            off = off | (factor.op != "divide" and not part.slopes and part.value == 0)
        return _where(off, Dual(0.0, {}), product) if np.any(off) else product

    def _share(self, node: Node, number: int, gap: Dual) -> tuple[Array, Array]:
        """Where a path is on a kink, and the share θ that the plan claims for the far side's slope there."""
        on_kink = np.abs(gap.value) <= VIOLATION * self.size_of(gap)
        return on_kink, np.clip(self._shares.get((spelling(node), number), 0.0), 0, 1)

    def _kink(self, node: Node, number: int, near: Dual, far: Dual, gap: Dual) -> Dual:
        """`far` where the gap is positive, and else `near`. On the kink, any mean of their slopes will do."""
        exact = _where(np.logical_not(gap.value <= 0), far, near)
        value = np.where(np.isnan(near.value), np.nan, exact.value)
        if not gap.slopes:
            return Dual(value, exact.slopes)
        on_kink, share = self._share(node, number, gap)
        mixed = {v: (1 - share) * near.slopes.get(v, 0.0) + share * far.slopes.get(v, 0.0) for v in exact.slopes}
        return Dual(value, {v: np.where(on_kink, mixed[v], slope) for v, slope in exact.slopes.items()})

    def _table(self, node: Node, x: Dual) -> Dual:
        table = self.problem.tables[node.value]
        curve = curve_of(table)
        slope = curve.slopes(x.value) if x.slopes else 0.0
        for piece in range(1, len(curve.knots) - 1) if x.slopes and table.between == "linear" else ():
            on_kink, share = self._share(node, piece, _minus(x, Dual(curve.knots[piece], {})))
            slope = np.where(on_kink, (1 - share) * curve.powers[0, piece - 1] + share * curve.powers[0, piece], slope)
        return Dual(curve.values(x.value), {v: slope * inner for v, inner in x.slopes.items()})

    def room(self, v: int) -> tuple[Array, Array]:
        """How far a variable may fall and rise at each stage, by the limits that are on it alone or are its bounds."""
        name = (*self.problem.states, *self.problem.decisions, *self.problem.controls)[v]
        down, up = np.full((2, len(self.t)), np.inf)
        for limit in self.limits:
            if list(limit.slack.slopes) == [v] or limit.name in (f"controls.{name}.min", f"controls.{name}.max"):
                slope = limit.slack.slopes.get(v, 0.0)
                distance = np.where(limit.holds, np.abs(limit.slack.value / slope), np.inf)
                down, up = (
                    np.fmin(down, np.where(slope > 0, distance, np.inf)),
                    np.fmin(up, np.where(slope < 0, distance, np.inf)),
                )
        return down, up

    # Sizes

    def size_of(self, value: Dual) -> Array:
        """Σ |∂value/∂v|·size(v) at each stage."""
        sizes = np.maximum(self.sizes[:, None], np.abs(self.variables))
        total: Array = sum((_finite(slope) * sizes[v] for v, slope in value.slopes.items()), 0 * self.t)
        return total

    def _sizes(self) -> Array:
        """Each variable's largest discounted value.

        It is at least a share of the least that the variable might have been: the room between its bounds, what would
        move a stock by the stock's own size, or what the others could add to it.
        """
        largest = (_finite(self.variables) * np.minimum(self.weights, 1)).max(axis=1)
        stocks = np.abs(self.x[:, 0]) > 0
        might = np.full(len(largest), np.inf)
        for i in np.flatnonzero(stocks):
            for v, slope in self.following[i].slopes.items():
                might[v] = min(might[v], largest[i] / _finite(slope).max())
        for limit in self.limits:
            if len(limit.slack.slopes) == 1 and limit.name.endswith(("min", "max")):
                (v,) = limit.slack.slopes
                room = _finite(limit.slack.value)[limit.holds].max(initial=0.0)
                might[v] = min(might[v], room) if room > 2 * largest[v] else might[v]
        sizes = np.maximum(largest, IDLE_SHARE * _finite(might))
        sizes[: self.n] = largest[: self.n]
        for i in np.flatnonzero(~stocks):
            added = sum(np.median(_finite(slope)) * sizes[v] for v, slope in self.following[i].slopes.items() if v != i)
            sizes[i] = max(sizes[i], IDLE_SHARE * added)
        sizes[len(sizes) - self.m :] = sizes[self.n + self.d : self.n + self.d + self.m]
        return np.where(sizes > 0, sizes, 1.0)


def _finite(values: Any) -> Array:
    result: Array = np.nan_to_num(np.abs(values), posinf=0)
    return result


def _minus(a: Dual, b: Dual) -> Dual:
    difference: Dual = ON_DUALS["+"](a, ON_DUALS["negate"](b))
    return difference


def _where(holds: Any, yes: Dual, no: Dual) -> Dual:
    slopes = {v: np.where(holds, yes.slopes.get(v, 0.0), no.slopes.get(v, 0.0)) for v in (*yes.slopes, *no.slopes)}
    return Dual(np.where(holds, yes.value, no.value), slopes)
