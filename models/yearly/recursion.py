"""A problem with `next`, as a chain of stages. With β = 1/(1 + discount):

    maximise   upfront(k) + Σₜ βᵗ·L(t, x, u, k) + βᵀ·φ(x(T), k)
    subject to x(0) = initial(k),  x(t + 1) = f(t, x, u, k),  g(t, x, u, k) ≥ 0 or = 0

Every stage has one form: given what is carried into it, choose something, earn a payoff, keep to some limits and carry
something on. The opening chooses the decisions k, periods 0…T − 1 choose the controls, and the closing at T chooses
nothing. What is carried, y, is the states, then the decisions, then the last value of each control that has a `step`
or a `max_change`.

An array over the stages has T + 2 entries: t = 0…T, and last the opening, so that its index is `OPENING`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..formulas.expressions import Node, arithmetic_of, evaluate, parse
from ..formulas.indexed import text_of
from ..problem.problem import Condition, Formula, Problem

Array = NDArray[Any]

OPENING = -1
ARRAYS = arithmetic_of(np, number=np.float64, power=np.power)


@dataclass(frozen=True, eq=False)
class Limit:
    """The slack g = larger − smaller is not negative, or is zero. The name is its key in a problem file."""

    name: str
    larger: Node
    smaller: Node
    equality: bool = False
    bounds: str = ""
    """The variable whose `min` or `max` this is."""

    @property
    def is_lower(self) -> bool:
        return self.name.endswith(".min")


@dataclass(frozen=True, eq=False)
class Stage:
    """The periods in which the same limits hold, and each `if` goes the same way."""

    periods: Array
    choices: tuple[str, ...]
    payoff: Node
    next: tuple[Node, ...]
    limits: tuple[Limit, ...]


def before(control: str) -> str:
    """The name under which a control's last value is carried. No user's name has a space."""
    return f"{control} before"


class Recursion:
    """A problem over so many periods. With `open_end` there is no closing: the periods are the first of many more."""

    def __init__(self, problem: Problem, periods: int, open_end: bool = False) -> None:
        self.problem, self.periods, self.open_end = problem, periods, open_end
        self.beta, self.sense = 1 / (1 + problem.discount), problem.objective.sense
        self.steps = {name: round(problem.number(control.step, 1)) for name, control in problem.controls.items()}
        self.remembered = [
            name for name, control in problem.controls.items() if self.steps[name] > 1 or control.max_change is not None
        ]
        self.carried = (*problem.states, *problem.decisions, *map(before, self.remembered))
        self.n, self.m = len(problem.states), len(problem.controls)
        self.decision_rows = slice(self.n, self.n + len(problem.decisions))
        self.times = np.append(np.arange(periods + 1.0), 0.0)
        self.weights: Array = self.beta**self.times
        self._uses: dict[Node, frozenset[str]] = {}
        self._timetables: dict[Node, Array] = {}

    # What is known beforehand

    def uses(self, node: Node) -> frozenset[str]:
        """The variables that a formula depends on, not counting t."""
        if node not in self._uses:
            if node.op != "name":
                self._uses[node] = frozenset().union(*map(self.uses, node.args))
            elif node.value in self.carried:
                self._uses[node] = frozenset([node.value])
            else:
                self._uses[node] = self.problem.variables_in(node) - {"t"}
        return self._uses[node]

    @cached_property
    @np.errstate(all="ignore")
    def _known(self) -> Mapping[str, Any]:
        return self.problem.scope({"t": self.times}, ARRAYS)

    def timetable(self, node: Node) -> Array:
        """The value at each stage of a formula that `uses` nothing."""
        if node not in self._timetables:
            with np.errstate(all="ignore"):
                self._timetables[node] = np.broadcast_to(evaluate(node, self._known, ARRAYS), self.times.shape)
        return self._timetables[node]

    # The limits

    @cached_property
    def limits(self) -> dict[Limit, Array]:
        """Each limit, and whether it holds at each stage."""
        found = dict([*self._path_limits(), *self._bounds(), *self._changes()])
        found |= {_limit(condition): self._only(self.periods) for condition in self.problem.end_conditions}
        found |= dict(self._domains())
        for limit, holds in found.items():
            for side, sign in ((limit.larger, 1), (limit.smaller, -1)):
                if not self.uses(side):
                    holds &= self.timetable(side) != sign * np.inf
            holds[self.periods] &= not self.open_end
        return found

    def _only(self, stages: int | slice) -> Array:
        holds = np.zeros(self.periods + 2, bool)
        holds[stages] = True
        return holds

    def _path_limits(self) -> Iterator[tuple[Limit, Array]]:
        """One with a control in it holds up to T − 1, one on states up to T, and one on decisions alone just once."""
        problem = self.problem
        given = {name for name, state in problem.states.items() if not problem.varies(state.initial)}
        for condition in problem.path_conditions:
            uses = problem.variables_in(condition.slack)
            if uses <= problem.decisions.keys():
                holds = self._only(OPENING)
            elif uses & problem.controls.keys():
                holds = self._only(slice(self.periods))
            else:
                holds = self._only(slice(uses - {"t"} <= given, self.periods + 1))
            is_bound = not condition.name.startswith("constraints.")
            if is_bound and (state := problem.states.get(condition.left)) and state.final is not None:
                # Where both are constants, the end condition says it already.
                holds[self.periods] = problem.varies(state.final) or problem.varies(condition.right)
            elif is_bound and state and condition.relation == ">=" and self._is_root(_root(state.next)):
                # So does a root's sign.
                holds[self.periods] = problem.varies(condition.right) or problem.number(condition.right) > 0
            yield _limit(condition, condition.left if is_bound else ""), holds

    def _meaning(self, node: Node) -> Node:
        """A formula, or what it stands for if it is only a definition's name."""
        while node.op == "name" and node.value in self.problem.definitions:
            node = _root(self.problem.definitions[node.value])
        return node

    def _is_root(self, node: Node) -> bool:
        """Whether a formula is a square root or a fractional power, times what is known to be positive."""
        node = self._meaning(node)
        if node.op == "*":
            factors = [factor.args[0] if factor.op == "divide" else factor for factor in node.args]
            return all(self._is_root(f) if self.uses(f) else (self.timetable(f) > 0).all() for f in factors)
        if node.op == "^" and not self.uses(node.args[1]):
            return bool((self.timetable(node.args[1]) % 1 != 0).all())
        return node.op == "sqrt"

    def _domains(self) -> Iterator[tuple[Limit, Array]]:
        """A last catch may be limited only by what is under a root in `next`, as in (x − h)^α."""
        problem = self.problem
        if any(problem.variables_in(c.slack) & problem.controls.keys() for c in problem.path_conditions):
            return
        roots = [n for n in problem.nodes_in(s.next for s in problem.states.values()) if n.op in ("sqrt", "^")]
        bases = {text_of(node.args[0]): node.args[0] for node in roots if self._is_root(node)}
        for text, base in bases.items():
            if self.uses(base) & problem.controls.keys() and self.uses(base) & problem.states.keys():
                yield Limit(f"root of {text}", base, _root(0)), self._only(self.periods - 1) & (not self.open_end)

    def _bounds(self) -> Iterator[tuple[Limit, Array]]:
        """The constant bounds of the controls and decisions. The others are among the path conditions."""
        for table, stages in (("controls", slice(self.periods)), ("decisions", OPENING)):
            for name, part in getattr(self.problem, table).items():
                for key, relation in (("min", ">="), ("max", "<=")):
                    if (bound := getattr(part, key)) is not None and not self.problem.varies(bound):
                        condition = Condition(f"{table}.{name}.{key}", name, relation, bound)
                        yield _limit(condition, name), self._only(stages)

    def _changes(self) -> Iterator[tuple[Limit, Array]]:
        for name in self.remembered:
            control, now, last = self.problem.controls[name], _name(name), _name(before(name))
            running, fresh = self._only(slice(self.periods)), self.times % self.steps[name] == 0
            yield Limit(f"controls.{name}.step", now, last, equality=True), running & ~fresh
            if control.max_change is not None:
                holds = running & fresh & ((self.times > 0) | (control.previous is not None))
                most, least = (Node("*", (_root(f"1 {sign} ({control.max_change})"), last)) for sign in "+-")
                yield Limit(f"controls.{name}.max_change up", most, now), holds
                yield Limit(f"controls.{name}.max_change down", now, least), holds.copy()

    # The stages

    @cached_property
    def unused_at_end(self) -> frozenset[str]:
        """The states whose final value matters to nothing.

        The last period leaves out their equations, and the value is filled in afterwards. A stock that is fished out
        then would otherwise multiply an infinite slope, such as that of √s, by a price of zero.
        """
        sides = [side for limit in self._limits_at(self.periods) for side in (limit.larger, limit.smaller)]
        used = frozenset().union(*map(self.uses, [_root(self.problem.objective.terminal), *sides]))
        return frozenset() if self.open_end else frozenset(self.problem.states) - used

    def _limits_at(self, t: int) -> tuple[Limit, ...]:
        return tuple(limit for limit, holds in self.limits.items() if holds[t])

    @cached_property
    def motion(self) -> tuple[Node, ...]:
        """What a period carries on."""
        states = (_root(state.next) for state in self.problem.states.values())
        return (*states, *map(_name, self.problem.decisions), *map(_name, self.remembered))

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The opening, the groups of periods, and the closing if there is one."""
        problem, end = self.problem, self.periods
        initial = [_root(state.initial) for state in problem.states.values()]
        initial += [*map(_name, problem.decisions), *(_root(problem.controls[c].previous) for c in self.remembered)]
        upfront = _root(problem.objective.upfront)
        stages = [Stage(np.array([OPENING]), (*problem.decisions,), upfront, (*initial,), self._limits_at(OPENING))]

        choices = [node for node in problem.nodes_in(problem.running_formulas) if node.op == "if" and self.uses(node)]
        features = [*self.limits.values(), *(self.timetable(node.args[0]) for node in choices)]
        features.append((self.times == end - 1) & bool(self.unused_at_end))
        alike = defaultdict(list)
        for t, feature in enumerate(np.array(features).T[:end]):
            alike[feature.tobytes()].append(t)
        for periods in alike.values():
            unused = self.unused_at_end if periods[0] == end - 1 else ()
            motion = [_root(0) if name in unused else f for name, f in zip(self.carried, self.motion, strict=True)]
            payoff, limits = _root(problem.objective.payoff), self._limits_at(periods[0])
            stages.append(Stage(np.array(periods), (*problem.controls,), payoff, (*motion,), limits))

        if not self.open_end:
            stages.append(Stage(np.array([end]), (), _root(problem.objective.terminal), (), self._limits_at(end)))
        return tuple(stages)

    @cached_property
    def stage_of(self) -> dict[int, Stage]:
        return {t: stage for stage in self.stages for t in stage.periods.tolist()}

    @cached_property
    def tallies(self) -> Array:
        """Which of the carried values act on no payoff and no limit, such as an uncapped catch to date.

        What is under a root or a logarithm is limited by that.
        """
        roots = [_root(self.problem.objective.payoff), *(s for g in self.limits for s in (g.larger, g.smaller))]
        nodes = self.problem.nodes_in(state.next for state in self.problem.states.values())
        roots += [n for n in nodes if n.op in ("log", "log10") or (n.op in ("sqrt", "^") and self._is_root(n))]
        acting, motion = frozenset().union(*map(self.uses, roots)), dict(zip(self.carried, self.motion, strict=True))
        while (more := acting.union(*(self.uses(motion[name]) for name in acting if name in motion))) != acting:
            acting = more
        return np.array([name not in acting for name in self.carried])


def _root(formula: Formula | None) -> Node:
    return parse(formula or 0).root


def _name(name: str) -> Node:
    return Node("name", value=name)


def _limit(condition: Condition, bounds: str = "") -> Limit:
    left, right = _root(condition.left), _root(condition.right)
    larger, smaller = (right, left) if condition.relation == "<=" else (left, right)
    return Limit(condition.name, larger, smaller, condition.relation == "==", bounds)
