"""A random problem with no controls as a NumPy script: simulate many futures, and choose any decisions by the mean."""

import math
from collections.abc import Iterator

from ...models import Problem, Shock
from . import randomness, sections
from .code import Code, literal

FUTURES = 4000
STEP_SHARE = 0.02

_SUMMARY = """A model with randomness, valued by simulation. Written by fishopt export; it needs only NumPy and SciPy.

The objective is a mean over sampled futures, so it has a standard error. Every trial meets the same futures."""
_NAMES = ("FUTURES", "simulate", "random", "total", "totals", "draws", "loss", "best", "minimize", "choice", "limits")


def futures_script(problem: Problem) -> str:
    code = randomness.array_code(problem, _NAMES)
    start = _start(problem)
    length = 1 if problem.discrete else randomness.time_step(problem, start, STEP_SHARE)
    return sections.assembled(
        _SUMMARY,
        sections.numbers(code, for_arrays=True),
        ["", f"FUTURES = {FUTURES}"],
        randomness.clock(code, length, cut_short=True),
        randomness.step(code),
        _simulate(code),
        _main(code, start),
    )


def _start(problem: Problem) -> dict[str, float]:
    """Where the search begins. It has to keep to any constraints, and only a solve can find such a place."""
    if problem.decisions and problem.path_conditions:
        return dict(randomness.solved(problem).decisions)
    start = {}
    for name, decision in problem.decisions.items():
        low, high = problem.bounds(name)
        inside = (low + high) / 2 if math.isfinite(high - low) else min(max(1.0, low + abs(low) / 2), high)
        start[name] = problem.number(decision.guess, inside)
    return start


def _draw(code: Code, shock: Shock) -> str:
    if shock.distribution == "normal":
        return f"random.normal({code(shock.mean)}, {code(shock.sd)}, FUTURES)"
    if shock.distribution == "lognormal":
        variance = f"math.log(1 + {code.operand(shock.cv or 0)} ** 2)"
        return f"{code.factor(shock.mean or 1)} * random.lognormal(-{variance} / 2, math.sqrt({variance}), FUTURES)"
    if shock.distribution == "uniform":
        return f"random.uniform({code(shock.min)}, {code(shock.max)}, FUTURES)"
    values, chances = (", ".join(map(code, entries or ())) for entries in (shock.values, shock.probabilities))
    return f"random.choice([{values}], FUTURES, p=[{chances}])"


def _simulate(code: Code) -> list[str]:
    problem, objective = code.problem, code.problem.objective
    states, decisions = randomness.arguments(code, problem.states), randomness.arguments(code, problem.decisions)
    draws = [_draw(code, shock) for shock in problem.shocks.values()]
    draws += ["random.normal(size=FUTURES)"] * len(randomness.noisy(problem))
    worst = "-math.inf" if objective.sense > 0 else "math.inf"
    body = [
        '"""The objective in each future. One that breaks a constraint is as bad as can be."""',
        "random = np.random.default_rng(0)",
        *randomness.definitions(code, objective.upfront, *(state.initial for state in problem.states.values())),
        *(f"{code.names[name]} = np.full(FUTURES, {code(x.initial)}, float)" for name, x in problem.states.items()),
        f"total = np.full(FUTURES, {code(objective.upfront or 0)}, float)",
        "for k in range(round(horizon / DT)):",
        *sections.listing("draws", draws, "    "),
        f"    payoff, [{states}], allowed = step({', '.join(filter(None, ['k * DT', states, decisions]))}, *draws)",
        f"    total += np.where(allowed, factor**k * payoff, {worst})",
    ]
    if objective.terminal is not None:
        body += ["t = horizon", *randomness.definitions(code, objective.terminal)]
        body.append(f"total += factor ** (horizon / DT) * {code.factor(objective.terminal)}")
    return sections.function(f"simulate({decisions})", *body, "return total")


def _main(code: Code, start: dict[str, float]) -> Iterator[str]:
    problem = code.problem
    if problem.decisions:
        sign = "-" if problem.objective.sense > 0 else ""
        yield from sections.function("loss(choice)", f"return {sign}simulate(*choice).mean()")
    yield 'if __name__ == "__main__":'
    if problem.decisions:
        yield from sections.listing(
            "limits", (f"({code(k.min)}, {code(k.max)})" for k in problem.decisions.values()), "    "
        )
        first = ", ".join(map(literal, start.values()))
        yield f'    best = minimize(loss, [{first}], bounds=limits, method="Nelder-Mead").x'
    yield f"    totals = simulate({'*best' * bool(problem.decisions)})"
    yield '    print("objective:", totals.mean())'
    yield '    print("standard error:", totals.std() / math.sqrt(FUTURES))'
    yield from (f'    print("{code.names[name]}:", best[{k}])' for k, name in enumerate(problem.decisions))
