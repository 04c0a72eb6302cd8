"""What a solution says about value: shadow prices, elasticities, and the marginal tonne."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models import Problem
from ...models.formulas.indexed import family_of
from ...models.problem.problem import Condition, Formula
from ...models.problem.statement import KINKS
from ...solve.results import Trajectory
from . import labels

DIFFERENCE_STEP = 1e-6
"""Relative step of the central differences here. They feed figures and sentences, never a check."""
PAST_KINK = 1e-5
"""Relative distance from a kink at which the slope on one side of it is taken."""
NEGLIGIBLE = 1e-6
"""A slack or effect below this fraction of its scale is reported as none."""
APART = 1e-10
"""Samples nearer than this fraction of the horizon are the two sides of a jump."""


@dataclass(frozen=True)
class ShadowPrice:
    """∂objective/∂(the initial value or end condition that has this key in a problem file), and what that means."""

    key: str
    value: float
    meaning: str


@dataclass(frozen=True)
class Elasticity:
    """What a 1% rise in a parameter adds to the objective: the `effect`, and that as a percentage of its size."""

    parameter: str
    value: float
    effect: float
    elasticity: float


def path_values(path: Trajectory) -> dict[str, NDArray[np.float64]]:
    """The samples, ready for `Problem.evaluate`."""
    decisions = {name: np.full(path.t.shape, value) for name, value in path.decisions.items()}
    return {"t": path.t, **path.states, **path.controls, **decisions}


def over_cycle(path: Trajectory) -> Trajectory:
    """One period of the long-run cycle, as a path of its own with only states, controls and costates."""
    assert path.cycle
    series: dict[str, Any] = {"switching": {}, "multipliers": {}, "arcs": {}, **vars(path.cycle)}
    return replace(path, horizon=float(path.cycle.t[-1]), cycle=None, **series)


def _sided(problem: Problem, path: Trajectory) -> dict[str, NDArray[np.float64]]:
    """`path_values`, with the two samples at a jump moved apart, so that a formula reads each on its own side."""
    if problem.discrete or problem.autonomous:
        return path_values(path)
    nudge = APART * path.t[-1]
    paired = np.diff(path.t) < nudge
    return path_values(path) | {"t": path.t + nudge * (np.append(1.0, paired) - np.append(paired, 1.0))}


def along(problem: Problem, path: Trajectory, formula: Formula) -> Any:
    """A formula at the samples."""
    return problem.evaluate(formula, _sided(problem, path))


def size(values: NDArray[np.float64]) -> float:
    """The largest finite magnitude, or 1 where there is none to scale by."""
    return float(np.max(np.abs(values), initial=0.0, where=np.isfinite(values))) or 1.0


def shadow_prices(problem: Problem, path: Trajectory) -> list[ShadowPrice]:
    """End conditions first, then the initial stocks. A tally's starting value is not something that one can buy."""
    prices = [_end_price(problem, path, condition) for condition in problem.end_conditions]
    for name in problem.states:
        if name not in problem.accumulators:
            value = float(path.costates[name][0])
            unit = labels.singular(labels.unit(problem, name))
            more = f"One more {unit} of {labels.label(problem, name)} at the start"
            prices.append(
                ShadowPrice(f"states.{name}.initial", value, f"{more} {_effect(problem, path, name, value)}.")
            )
    return prices


def _end_price(problem: Problem, path: Trajectory, condition: Condition) -> ShadowPrice:
    """Raising b in x(T) = b changes the objective by ∂φ/∂x − λ(T), discounted from T."""
    name, text = condition.left, labels.condition_text(condition, at="(T)")
    slack = problem.evaluate(condition.slack, path_values(path))[-1]
    if condition.relation != "==" and slack > NEGLIGIBLE * size(path.states[name]):
        return ShadowPrice(condition.name, 0.0, f"{text} does not bind, so a small change to it is worth nothing.")
    terminal = _slope(problem, problem.objective.terminal or 0, path_values(path), name)[-1]
    rate = math.log1p(problem.discount) if problem.discrete else problem.discount
    value = math.exp(-rate * path.horizon) * float(terminal - path.costates[name][-1])
    unit = labels.singular(labels.unit(problem, name))
    if labels.is_catch_tally(problem, name) and condition.relation != ">=":
        more = f"One more {unit} of quota in {text}"
    else:
        more = f"Setting the target {text} one {unit} higher"
    return ShadowPrice(condition.name, value, f"{more} {_effect(problem, path, name, value)}.")


def _effect(problem: Problem, path: Trajectory, state: str, value: float) -> str:
    objective = f"the {labels.objective_name(problem)}"
    if not math.isfinite(value):
        return f"has no finite effect on {objective} that could be measured"
    if abs(value) <= NEGLIGIBLE * min(size(path.costates[state]), abs(path.objective) / size(path.states[state])):
        return f"leaves {objective} as it is"
    return f"{'raises' if value > 0 else 'lowers'} {objective} by {labels.objective_amount(problem, abs(value), 5)}"


def stated_conditions(problem: Problem) -> list[Condition]:
    """The path conditions, but for the controls' bounds, which show as arcs."""
    return [condition for condition in problem.path_conditions if not condition.name.startswith("controls.")]


def is_on_decisions(problem: Problem, condition: Condition) -> bool:
    """Whether a constraint, such as a budget, is about the decisions alone."""
    return problem.variables_in(condition.slack) <= problem.decisions.keys()


def binding_conditions(problem: Problem, path: Trajectory) -> Iterator[tuple[Condition, NDArray[np.bool_]]]:
    """Each path condition that holds with equality somewhere, and at which samples."""
    values = _sided(problem, path)
    for condition in stated_conditions(problem):
        slack = problem.evaluate(condition.slack, values)
        binds = slack <= NEGLIGIBLE * max(size(slack), size(problem.evaluate(condition.left, values)))
        # A stock that merely starts on its bound is not held back by it.
        steered = problem.discrete and not problem.variables_in(condition.slack).isdisjoint(problem.controls)
        if binds[(path.t > 0) | steered].any():
            yield condition, binds


def sensitivities(problem: Problem, path: Trajectory) -> dict[str, float]:
    """∂objective/∂parameter, but not for those that place a table's points: the solvers hold those points still."""
    held = problem.typed.knot_parameters if problem.typed else set()
    return {name: slope for name, slope in path.sensitivities.items() if family_of(name) not in held}


def elasticities(problem: Problem, path: Trajectory) -> list[Elasticity]:
    """For each parameter with a known sensitivity, the largest first. A count of members cannot change by 1%."""
    counts = problem.typed.counts if problem.typed else set()
    rows, scale = [], abs(path.objective) or math.nan
    for name, slope in sensitivities(problem, path).items():
        change = slope * abs(problem.constants[name])
        if math.isfinite(change) and name not in counts:
            change = 0.0 if abs(change) < NEGLIGIBLE * scale else change
            rows.append(Elasticity(name, problem.constants[name], change / 100, change / scale))
    return sorted(rows, key=lambda row: -abs(row.effect))


def marginal_catch(problem: Problem, path: Trajectory, control: str) -> tuple[Any, Any]:
    """Net revenue and shadow price of one more unit of catch, taken by raising a control u.

    They are (∂L/∂u)/(∂h/∂u) and −λ·(∂f/∂u)/(∂h/∂u), so that ∂H/∂u is ∂h/∂u times their difference. The second
    is the stock's costate, plus the price of quota where there is one. On a kink of L, the revenue is that of a rise.
    """
    values, payoff = _sided(problem, path), problem.objective.payoff
    catch = _slope(problem, problem.harvest, values, control)
    if _has_kink(problem, payoff):
        raised = values | {control: values[control] + PAST_KINK * size(values[control])}
        revenue, price = _slope(problem, payoff, raised, control), _cost_to_stocks(problem, path, values, control)
    else:
        revenue = _slope(problem, payoff, values, control)
        price = revenue - path.switching[control]
    with np.errstate(all="ignore"):
        catch = np.where(np.abs(catch) > NEGLIGIBLE * size(catch), catch, np.nan)
        return revenue / catch, price / catch


def _has_kink(problem: Problem, formula: Formula) -> bool:
    return any(node.op in KINKS and problem.variables_in(node) - {"t"} for node in problem.nodes_in([formula]))


def _cost_to_stocks(problem: Problem, path: Trajectory, values: Mapping[str, Any], control: str) -> Any:
    """−λ·∂f/∂u, or NaN where f has a kink. In discrete time λ is next period's, discounted."""
    total = np.zeros(path.t.shape)
    for name, state in problem.states.items():
        price = path.costates[name]
        if problem.discrete:
            price = np.append(price[1:], np.nan) / (1 + problem.discount)
        less, more = (
            _slope(problem, state.motion, {**values, control: values[control] + shift * size(values[control])}, control)
            for shift in (-PAST_KINK, PAST_KINK)
        )
        on_kink = _has_kink(problem, state.motion) & (np.abs(more - less) > math.sqrt(PAST_KINK) * size(more))
        total -= price * np.where(on_kink, np.nan, more)
    return total


def _slope(problem: Problem, formula: Formula, values: Mapping[str, Any], name: str) -> Any:
    step = DIFFERENCE_STEP * size(values[name])
    above, below = (problem.evaluate(formula, {**values, name: values[name] + s}) for s in (step, -step))
    with np.errstate(all="ignore"):
        return (above - below) / (2 * step)
