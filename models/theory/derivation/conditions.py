"""The conditions for an optimum, as formulas to read. `system.py` has the Hamiltonian of each kind of problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from ...formulas.expressions import parse
from ...problem.problem import Formula, FreeHorizon, Problem
from ...problem.statement import KINKS
from .chain import Chain, Partial
from .euler import Euler, euler
from .laws import Law, Laws
from .notation import Notation, notation_for
from .pieces import CORNERS
from .sizes import if_it_fits
from .system import System


@dataclass(frozen=True)
class Rule:
    """How one control is chosen. `switching` is ∂H/∂u and `curvature` ∂²H/∂u², with any constraints' terms in H."""

    linear: bool
    switching: str
    curvature: str | None
    law: Law | None
    """The singular arc of a linear control, or else the interior one. A stepped control has neither."""
    kinked: bool = False
    """Whether H has kinks in the control, so that all of this holds between them."""


@dataclass(frozen=True)
class Choice:
    """The objective's derivative in a decision: `start` at t = 0, `running` discounted and added up, `end` at T."""

    start: str
    running: str
    end: str


@dataclass(frozen=True)
class Kink:
    """`function` of `sides`, written as `value` with a weight. `law` is what holds while the path sits on it."""

    function: str
    sides: tuple[str, str]
    value: str
    law: Law


@dataclass(frozen=True)
class Derivation:
    """Formulas in the user's names and those of `notation`. For a model too large to derive, only H is given."""

    notation: Notation
    hamiltonian: str
    slacks: Mapping[str, str]
    """g, for each path condition g ≥ 0 or g = 0."""
    costate_rates: Mapping[str, str] = field(default_factory=dict)
    """dλ/dt, in continuous time without noise."""
    transversality: Mapping[str, str] = field(default_factory=dict)
    """∂φ/∂x: the final value of a costate whose state is free at the end."""
    final_hamiltonian: str | None = None
    """δφ − ∂φ/∂t: the final value of H where the final time is free."""
    controls: Mapping[str, Rule] = field(default_factory=dict)
    constrained: Mapping[str, Law] = field(default_factory=dict)
    partials: Mapping[str, Partial] = field(default_factory=dict)
    costates: Mapping[str, str] = field(default_factory=dict)
    """λ(t) from λ(t + 1), in discrete time. With shocks it is the expectation of this."""
    euler: Euler | None = None
    decisions: Mapping[str, Choice] = field(default_factory=dict)
    kinks: Mapping[str, Kink] = field(default_factory=dict)
    """By the name of the weight."""
    slopes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each table, the names of its first and later derivatives, as far as they are not zero."""


def derivation(problem: Problem) -> Derivation:
    """Derive a problem's conditions for reading. What would be too large is left out."""
    notation = notation_for(problem)
    slacks = {c.name: _difference(c.left, c.right)[c.relation == "<="] for c in problem.path_conditions}
    outline = Derivation(notation, _hamiltonian(problem, notation), slacks)
    return if_it_fits(lambda: _filled(outline, System(problem, notation))) or outline


def _filled(outline: Derivation, system: System) -> Derivation:
    problem, chain = system.problem, Chain(system)
    lagrangian, rates, costates, final = system.lagrangian(system.slacks), {}, {}, None
    ends = {name: chain.total(system.terminal, sp.Symbol(name)) for name in problem.states}
    for name, costate in system.costates.items():
        if problem.discrete:
            costates[name] = chain.text(chain.total(lagrangian, sp.Symbol(name)))
        elif not problem.random:
            loss = chain.text(-chain.total(lagrangian, sp.Symbol(name)))
            rates[name] = _sum(chain.text(system.discount * costate), loss)
    if isinstance(problem.objective.horizon, FreeHorizon) and not (problem.discrete or problem.random):
        final = chain.text(system.discount * system.terminal - chain.total(system.terminal, sp.Symbol("t")))
    switching = {name: chain.text(chain.total(lagrangian, sp.Symbol(name))) for name in problem.controls}
    decisions = {name: _choice(system, chain, ends, sp.Symbol(name)) for name in problem.decisions}
    transversality = {name: chain.text(worth) for name, worth in ends.items()}

    laws = Laws(system, chain)
    return replace(
        outline,
        costate_rates=rates,
        costates=costates,
        transversality=transversality,
        final_hamiltonian=final,
        decisions=decisions,
        controls={name: _rule(laws, name, switching[name]) for name in problem.controls},
        constrained={condition.name: laws.constrained(condition) for condition in problem.path_conditions},
        kinks={
            corner.weight.name: Kink(
                corner.function,
                (chain.text(corner.sides[0]), chain.text(corner.sides[1])),
                chain.text(corner.value),
                laws.on_kink(corner),
            )
            for corner in system.corners
        },
        euler=if_it_fits(lambda: euler(system, chain)),
        slopes=system.slopes,
        partials=chain.partials(),
    )


def _rule(laws: Laws, name: str, switching: str) -> Rule:
    problem, linear = laws.problem, laws.is_linear(name)
    kinks = (node for node in problem.nodes_in(problem.running_formulas) if node.op in KINKS)
    kinked = problem.kinked and any(name in problem.variables_in(node) for node in kinks)
    if problem.controls[name].step is not None:
        return Rule(linear, switching, None, None, kinked)
    curvature, law = (None, laws.singular(name)) if linear else laws.interior(name)
    return Rule(linear, switching, curvature, law, kinked)


def _choice(system: System, chain: Chain, ends: Mapping[str, Any], k: Any) -> Choice:
    """Raising an end condition's right-hand side costs λ − ∂φ/∂x a unit, which is zero unless the condition binds."""
    problem = system.problem
    moved = (system.costates[name] * chain.total(initial, k) for name, initial in system.initial.items())
    end = chain.total(system.terminal, k)
    for condition in problem.end_conditions:
        cost = system.costates[condition.left] - ends[condition.left]
        if sum(other.left == condition.left for other in problem.end_conditions) > 1:
            # Between two limits, the sign says which of them binds.
            cost = CORNERS["max" if (condition.relation == ">=") == (problem.objective.sense > 0) else "min"](cost, 0)
        end -= cost * chain.total(system.targets[condition.name], k)
    start, running = sp.Add(chain.total(system.upfront, k), *moved), chain.total(system.lagrangian(system.slacks), k)
    return Choice(chain.text(start), chain.text(running), chain.text(end))


def _hamiltonian(problem: Problem, notation: Notation) -> str:
    """In the user's own words, so it can be given for a model of any size."""
    payoff = [] if parse(problem.objective.payoff).root.value == 0 else [_typed(problem.objective.payoff)]
    factor, prices = f"{notation.factor}*" * bool(notation.factor), notation.next_costates or notation.costates
    growth = [f"{factor}{prices[name]}*{_bracketed(state.motion)}" for name, state in problem.states.items()]
    risk = [f"({_typed(problem.states[name].noise or 0)})^2/2*{bend}" for name, bend in notation.curvatures.items()]
    return " + ".join([*payoff, *growth, *risk])


def _typed(formula: Formula) -> str:
    return " ".join(str(formula).split())


def _bracketed(formula: Formula) -> str:
    text = _typed(formula)
    return f"({text})" if parse(formula).root.op == "+" or text[0] in "+-−" else text


def _difference(left: Formula, right: Formula) -> tuple[str, str]:
    """left − right, and right − left."""

    def minus(a: Formula, b: Formula) -> str:
        if parse(b).root.value == 0:
            return _typed(a)
        return f"-{_bracketed(b)}" if parse(a).root.value == 0 else f"{_typed(a)} - {_bracketed(b)}"

    return minus(left, right), minus(right, left)


def _sum(first: str, second: str) -> str:
    if "0" in (first, second):
        return second if first == "0" else first
    return f"{first} - {second[1:]}" if second.startswith("-") else f"{first} + {second}"
