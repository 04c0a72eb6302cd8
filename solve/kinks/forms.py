"""The smooth forms that a kink y = a + sign·max(0, d) can take, and the smooth problem that they make.

The kink's price is p = sign·∂H/∂y, with H signed to be maximised. It is disliked where p < 0, as a levy is, and
liked where p > 0, as a bonus is. An optimal path may rest on a disliked kink, but only passes through a liked one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...models.problem.problem import Control, Formula, Problem
from .naming import Kink, Named


@dataclass(frozen=True)
class Branch:
    """y = b if `second`, else a. Exact for a path that keeps to that side."""

    second: bool


@dataclass(frozen=True)
class Rounded:
    """max(0, d) = (d + |d|)/2, with |d| ≈ r − w²/2r, where r = √(d² + w²) and w is the width. That is convex.

    If `balanced`, w⁴/4r³ is taken off too, so that the errors add up to nothing across the corner. A path that crosses
    the kink then errs in its objective by about w³, and not w². One that rests on it errs by about w either way.
    """

    width: float
    balanced: bool = True


@dataclass(frozen=True)
class Guarded:
    """A branch, with a constraint that keeps the path on its side of the kink, or on the kink.

    That narrows the choice. It loses nothing if the constraint's multiplier stays below −p, the charge for crossing.
    """

    second: bool


@dataclass(frozen=True)
class Slack:
    """y = a + sign·s, with a further control s ≥ 0, s ≥ d; or likewise from b, if `second`.

    Where the kink is disliked, the optimum takes the least s, which is max(0, d). A charge of firmness·s·(s − d) costs
    that s nothing, and holds it there away from the kink too, so long as p < firmness·|d|.
    """

    second: bool
    firmness: float


@dataclass(frozen=True)
class Weight:
    """y = a + sign·w·d, with a further control 0 ≤ w ≤ 1. Where the kink is liked, w is 1 if d > 0, and else 0."""


@dataclass(frozen=True)
class Blend:
    """For a single value that lies on its kink: max(0, d) ≈ share·d + d²/(2·width), as in an augmented Lagrangian.

    It is exact once the share, which is the kink's slope and lies between 0 and 1, makes the optimum have d = 0.
    """

    share: float
    width: float


@dataclass(frozen=True)
class Spells:
    """One form after another. The `times` between them lie where the path is at rest on the kink, or clear of it."""

    forms: "tuple[Form, ...]"
    times: tuple[float, ...]


@dataclass(frozen=True)
class Sharp:
    """The kink itself, in smooth functions. It serves to evaluate the problem, and not to optimise it."""


Form = Branch | Guarded | Rounded | Slack | Weight | Blend | Spells | Sharp
Forms = Mapping[Kink, Form]


def parts_of(form: Form) -> tuple[Form, ...]:
    return form.forms if isinstance(form, Spells) else (form,)


def uses(form: Form, kind: type) -> bool:
    return any(isinstance(part, kind) for part in parts_of(form))


def helper_of(kink: Kink, form: Form) -> str | None:
    """The name of the control that a form adds."""
    return f"{kink.name}_slack" if uses(form, Slack) else f"{kink.name}_weight" if uses(form, Weight) else None


def shift_of(kink: Kink) -> str:
    """A parameter of zero that moves a single kink's value, or eases a guard. The sensitivity to it is a price."""
    return f"{kink.name}_shift"


def smooth_problem(named: Named, forms: Forms) -> Problem:
    """Its controls are the user's, and then those that the forms add."""
    problem = named.problem
    parameters, definitions = dict(problem.parameters), dict(problem.definitions)
    controls, constraints, charges = dict(problem.controls), dict(problem.constraints), []
    for kink, form in forms.items():
        definitions[kink.name] = _in_turn(_value, kink, form)
        if kink.single or uses(form, Guarded):
            parameters[shift_of(kink)] = 0.0
        if kink.single:
            definitions[kink.name] = f"{definitions[kink.name]} + {shift_of(kink)}"
        if helper := helper_of(kink, form):
            controls[helper] = Control(0, None if uses(form, Slack) else 1, step=_step(problem, kink))
        if uses(form, Slack) or uses(form, Guarded):
            constraints[kink.name] = f"{_in_turn(_room, kink, form)} >= 0"
        if uses(form, Slack):
            charges.append(f"({_in_turn(_charge, kink, form)})")
    objective = problem.objective
    if charges:
        key, sign = ("maximize", " - ") if objective.sense > 0 else ("minimize", " + ")
        payoff: dict[str, Any] = {key: sign.join([f"({objective.payoff})", *charges])}
        objective = replace(objective, **payoff)
    return replace(
        problem,
        parameters=parameters,
        definitions=definitions,
        controls=controls,
        constraints=constraints,
        objective=objective,
    )


def _in_turn(formula: Callable[[Kink, Form], str], kink: Kink, form: Form) -> str:
    """A formula that follows the spells. They are halved, so that many do not nest deeply."""
    if not isinstance(form, Spells):
        return formula(kink, form)
    if not form.times:
        return formula(kink, form.forms[0])
    k = len(form.times) // 2
    early, late = Spells(form.forms[: k + 1], form.times[:k]), Spells(form.forms[k + 1 :], form.times[k + 1 :])
    return f"if(t < {form.times[k]!r}, {_in_turn(formula, kink, early)}, {_in_turn(formula, kink, late)})"


def _room(kink: Kink, form: Form) -> str:
    """What the form's constraint keeps from falling below zero."""
    if not isinstance(form, Guarded | Slack):
        return "1"
    return f"{helper_of(kink, form) or shift_of(kink)} {'+' if form.second else '-'} {kink.lead}"


def _charge(kink: Kink, form: Form) -> str:
    return f"{form.firmness!r}*{helper_of(kink, form)}*({_room(kink, form)})" if isinstance(form, Slack) else "0"


def _value(kink: Kink, form: Form) -> str:
    a, b, d, plus, helper = kink.a, kink.b, kink.lead, "+" if kink.sign > 0 else "-", helper_of(kink, form)
    match form:
        case Branch(second) | Guarded(second):
            return b if second else a
        case Rounded(width):
            square = f"({d}^2 + {width**2!r})"
            tails = f"{width**2 / 2!r}/{square}" + (f" - {width**4 / 4!r}/{square}^2" if form.balanced else "")
            return f"({a} + {b} {plus} sqrt{square}*(1 - {tails}))/2"
        case Slack(second):
            return f"{b if second else a} {plus} {helper}"
        case Weight():
            return f"{a} {plus} {helper}*{d}"
        case Blend(share, width):
            return f"{a} {plus} {d}*({share!r} + {d}/{2 * width!r})"
    side = f"{d}/sqrt({d}^2 + 1e-100)"
    return f"((1 - {side})*{a} + (1 + {side})*{b})/2"


def _step(problem: Problem, kink: Kink) -> Formula | None:
    """A kink of stepped controls alone changes only when they do, and so does its control."""
    names = problem.variables_in(kink.name) - problem.decisions.keys()
    steps = {problem.controls[name].step if name in problem.controls else None for name in names}
    return steps.pop() if len(steps) == 1 else None
