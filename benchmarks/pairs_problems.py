"""A random fishery with some features, typed with the keys that are made for them, and written out without those.

Written out, a decision is a control that is held for the whole horizon, and a kink is a slack control. Where formulas
switch, each stretch of time gets states of its own. The stretches run side by side, and join up through held controls:
x = a + (b − a)·t/T + z, with z = 0 at both ends, goes from a to b.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import numpy as np
from fishopt.models import Control, Decision, FreeHorizon, Objective, Problem, State, Table

DECISIONS = ("fleet size", "stocking", "periodic path", "chosen floor")
SWITCHES = ("closed season", "step table", "linear table", "floor of time", "abs of time", "rising floor")
HORIZONS = ("free horizon", "for ever")
OTHERS = ("varying bound", "equality", "no controls", "levy", "target", "table of the stock", "patches", "minimise")
FEATURES = (*DECISIONS, *SWITCHES, *HORIZONS, *OTHERS, "steps")
_NEED_EFFORT = ("fleet size", "closed season", "varying bound", "equality", "steps", "chosen floor", "rising floor")


def can_be_written_out(first: str, second: str) -> bool:
    """Held controls and stretches side by side need a fixed horizon. Some features need an effort to act on."""
    clashes = [
        (HORIZONS, (*DECISIONS, *SWITCHES, *HORIZONS, "steps")),
        (("steps",), (*SWITCHES, "equality")),
        (("no controls",), _NEED_EFFORT),
        (("stocking",), ("periodic path",)),
        (("chosen floor",), ("rising floor",)),
    ]
    return not any((first in a and second in b) or (second in a and first in b) for a, b in clashes)


PAIRS = [pair for pair in combinations(FEATURES, 2) if can_be_written_out(*pair)]


@dataclass(frozen=True)
class Case:
    """The stock is counted in `unit`s of a capacity that is 1, and money in `money`s."""

    features: tuple[str, ...]
    numbers: dict[str, float]
    horizon: float
    breaks: dict[str, float]

    def __contains__(self, feature: str) -> bool:
        return feature in self.features


def draw(features: tuple[str, ...], seed: int) -> Case:
    random = np.random.default_rng([seed, *map(FEATURES.index, features)])
    ranges = {"r": (0.6, 1.6), "start": (0.55, 0.9), "c": (0.05, 0.2), "c2": (0.3, 0.8), "scrap": (0.2, 0.6)}
    ranges |= {"delta": (0.05, 0.2), "Emax": (0.4, 0.9), "quota": (0.1, 0.25), "shift": (0.2, 0.5)}
    numbers = {name: round(float(random.uniform(*ends)), 3) for name, ends in ranges.items()}
    numbers |= {"K": 10.0 ** int(random.integers(0, 7)), "p": 10.0 ** int(random.integers(-1, 4))}
    horizon = round(float(random.uniform(2, 4)), 2)
    shares = random.permutation([random.uniform(0.52, 0.62), random.uniform(0.7, 0.85)])
    switches = [feature for feature in features if feature in SWITCHES]
    breaks = {name: round(horizon * float(share), 3) for name, share in zip(switches, shares, strict=False)}
    return Case(features, numbers, horizon, breaks)


@dataclass
class _Parts:
    """What the features make of one patch. Those of time are factors."""

    price: list[str] = field(default_factory=lambda: ["p"])
    growth: list[str] = field(default_factory=lambda: ["r"])
    cap: list[str] = field(default_factory=list)
    floor: str | None = None


def _parts(case: Case, x: str, t: str, when: float | None) -> _Parts:
    """As typed if `when` is None, or else on the stretch around that time."""
    parts, end = _Parts(cap=["k" if "fleet size" in case else "Emax"]), case.horizon
    if "varying bound" in case:
        parts.cap.append(f"({x}/K)^2")
    if "chosen floor" in case:
        parts.floor = "reserve"
    for feature, at in case.breaks.items():
        typed, before, beyond = {
            "closed season": (f"if({at} <= mod(t, {end + 1}) < {end + 0.5}, 0, 1)", "1", "0"),
            "step table": ("tariff(t)", "1", "1.4"),
            "linear table": ("warmth(t)", f"(1 - 0.3*{t}/{at})", f"(0.7 + 0.5*({t} - {at})/{end - at})"),
            "floor of time": (f"(1 - shift*floor(t/{at}))", "1", "(1 - shift)"),
            "abs of time": (f"(1 + shift*abs(t - {at}))", f"(1 + shift*({at} - {t}))", f"(1 + shift*({t} - {at}))"),
            "rising floor": (f"K*if(t < {at}, 0.3, 0.7)", "K*0.3", "K*0.7"),
        }[feature]
        formula = typed if when is None else before if when < at else beyond
        if feature == "rising floor":
            parts.floor = formula
        else:
            {"closed season": parts.cap, "linear table": parts.growth}.get(feature, parts.price).append(formula)
    return parts


def _payoff(case: Case, parts: _Parts, x: str, effort: str, catch: str, kinks: dict[str, str]) -> str:
    costs = [f"K*p*(c*{effort} + c2*{effort}^2)", *(f"p*shift*{kinks[name]}" for name in kinks if name in case)]
    reward = " + 0.05*p*reserve" * ("chosen floor" in case)
    return f"{'*'.join(parts.price)}*{catch} - {' - '.join(costs)}{reward}"


def _rate(case: Case, parts: _Parts, x: str, other: str, catch: str) -> str:
    return f"{'*'.join(parts.growth)}*{x}*(1 - {x}/K) - {catch}" + f" + 0.3*({other} - {x})" * ("patches" in case)


def _decisions(case: Case) -> tuple[dict[str, tuple[float, float | str | None]], str]:
    """Their bounds, and the upfront payoff."""
    every = {
        "fleet size": ("k", (0, None), "- 0.1*K*p*k"),
        "stocking": ("added", (0, None), "- p*(0.2*added + added^2/K)"),
        "periodic path": ("level", (0, "K"), "- 0.3*p*level"),
        "chosen floor": ("reserve", (0, "K"), ""),
    }
    chosen = [every[feature] for feature in case.features if feature in every]
    return {name: bounds for name, bounds, _ in chosen}, " ".join(["0", *(cost for _, _, cost in chosen)])


def _start(case: Case, share: str) -> str:
    return "level" if "periodic path" in case else f"K*start*{share}" + " + added" * ("stocking" in case)


def _objective(case: Case, payoff: str, terminal: str, discount: str = "delta", **others: str | None) -> Objective:
    horizon = math.inf if "for ever" in case else FreeHorizon(0.5, 6) if "free horizon" in case else case.horizon
    if "free horizon" in case:
        payoff += " - 0.04*K*p*t"
    ends = {"terminal": None if "for ever" in case else terminal, **others}
    if "minimise" in case:
        ends = {key: formula and f"-({formula})" for key, formula in ends.items()}
        return Objective(horizon, minimize=f"-({payoff})", discount=discount, **ends)
    return Objective(horizon, maximize=payoff, discount=discount, **ends)


def typed(case: Case) -> Problem:
    """With every key that the language has for it."""
    patches = "patches" in case
    x, effort, catch = (name + "[i]" * patches for name in "xEh")
    parts, (decisions, upfront) = _parts(case, x, "t", None), _decisions(case)
    kinks = {
        "levy": f"max(0, {catch} - quota*K)",
        "target": f"abs({x} - 0.6*K)",
        "table of the stock": f"K*harm({x}/K)",
    }
    payoff, terminal = _payoff(case, parts, x, effort, catch, kinks), f"scrap*p*{x}"
    if patches:
        payoff, terminal = f"sum(i, {payoff})", f"sum(i, {terminal})"

    controls = {effort: Control(0, "*".join(parts.cap), step=case.horizon / 4 if "steps" in case else None)}
    definitions, constraints = {catch: f"{effort}*{x}"}, {}
    if "no controls" in case:
        controls, definitions[effort] = {}, f"0.6*{x}/K"
    if "equality" in case:
        controls[catch], constraints["catch" + "[i]" * patches] = Control(), f"{catch} == {definitions.pop(catch)}"
    tables = {"harm": Table([0.6, 0, 0], [0, 0.6, 3])} if "table of the stock" in case else {}
    if at := case.breaks.get("step table"):
        tables["tariff"] = Table([1, 1.4], [0, at], "step", repeat=case.horizon + 1)
    if at := case.breaks.get("linear table"):
        tables["warmth"] = Table([1, 0.7, 1.2], [0, at, case.horizon])
    state = State(
        _start(case, "(1.2 - 0.2*i)" if patches else "1"),
        _rate(case, parts, x, "x[3 - i]", catch),
        final="level" if "periodic path" in case else None,
        min=parts.floor,
    )
    return Problem(
        parameters=case.numbers,
        indices={"i": "1..2"} if patches else {},
        decisions={name: Decision(*bounds) for name, bounds in decisions.items()},
        tables=tables,
        definitions=definitions,
        states={x: state},
        controls=controls,
        constraints=constraints,
        objective=_objective(case, payoff, terminal, upfront=upfront if decisions else None),
    )


def written_out(case: Case) -> Problem:
    """The same problem in smooth formulas, constant bounds and inequalities alone."""
    end, (decisions, upfront) = case.horizon, _decisions(case)
    stretches = list(pairwise([0, *sorted(case.breaks.values()), end]))
    controls = {name: Control(*bounds, step=end) for name, bounds in decisions.items()}
    if "level" in controls:  # An empty sea repeats itself too, and is a local optimum.
        controls["level"] = replace(controls["level"], guess="0.7*K")
    states, definitions, constraints, payoffs, terminals, held = {}, {}, {}, [], [], [upfront]
    stacked, delta = len(stretches) > 1, case.numbers["delta"]
    for j, (first, last) in enumerate(stretches):
        pace = (last - first) / end
        t = f"({first} + {pace}*t)"
        for i in range(1, 2 + ("patches" in case)):
            x, effort, catch, z = (f"{name}{i}_{j}" for name in "xEhz")
            parts = _parts(case, x, t, (first + last) / 2)
            rate = f"{pace}*({_rate(case, parts, x, f'x{3 - i}_{j}', catch)})"
            a = f"join{i}_{j}" if j else _start(case, str(1.2 - 0.2 * i))
            b = f"join{i}_{j + 1}" if last < end else "level" if "periodic path" in case else None
            if last < end:
                controls[b] = Control(0, "2*K", "0.6*K", step=end)
            definitions[x] = f"{a} + ({b} - ({a}))*t/{end} + {z}" if b else f"{a} + {z}"
            states[z] = State(0, f"{rate} - ({b} - ({a}))/{end}", final=0) if b else State(0, rate)
            if not (stacked or "stocking" in case or b):
                states[z], definitions[x], a = State(a, rate), z, "0"
            if last == end and "for ever" not in case:
                terminals.append(f"scrap*p*{z}*{math.exp(-delta * end) if stacked else 1}")
                held.append(f"scrap*p*({b or a})*{math.exp(-delta * end)}")

            definitions[catch] = f"{effort}*{x}"
            if "no controls" in case or "0" in parts.cap:
                definitions[effort] = f"0.6*{x}/K" if "no controls" in case else "0"
            elif set(parts.cap) <= {"Emax", "1"}:
                controls[effort] = Control(0, "Emax", step=end / 4 if "steps" in case else None)
            else:
                controls[effort] = Control(0, step=end / 4 if "steps" in case else None)
                constraints[f"cap_{effort}"] = f"{effort} <= {'*'.join(parts.cap)}"
            if parts.floor:
                constraints[f"floor_{x}"] = f"{x} >= {parts.floor}"
            sides = {
                "levy": ("0", f"{catch} - quota*K"),
                "target": (f"{x} - 0.6*K", f"0.6*K - {x}"),
                "table of the stock": ("0", f"0.6*K - {x}"),
            }
            kinks = {name: f"{name[:3]}_{x}" for name in sides if name in case}
            for name, slack in kinks.items():
                controls[slack] = Control(guess="0.3*K")
                constraints |= {f"{slack}_{k}": f"{slack} >= {side}" for k, side in enumerate(sides[name])}
            weight = f"{pace}*exp(-delta*{t})" if stacked else "1"
            payoffs.append(f"{weight}*({_payoff(case, parts, x, effort, catch, kinks)})")
    annuity = end if stacked else -math.expm1(-delta * end) / delta
    payoff = " + ".join([*payoffs, f"({' + '.join(held)})/{annuity}"])
    if not controls:
        controls["idle"], payoff = Control(-1, 1), f"{payoff} - K*p*(idle - 0.5)^2"
    return Problem(
        parameters=case.numbers,
        definitions=definitions,
        states=states,
        controls=controls,
        constraints=constraints,
        objective=_objective(case, payoff, " + ".join(terminals), "0" if stacked else "delta"),
    )
