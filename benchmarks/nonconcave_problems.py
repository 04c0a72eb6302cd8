"""Random one-stock problems with rival local optima, each stated twice: for fishopt, and as plain functions.

The functions take the stock as a share of K and the control as a share of its limit. fishopt gets arbitrary units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from fishopt.models import Control, FreeHorizon, Objective, Problem, State

KINDS = ("depensation", "predation pit", "economies of scale", "seasonal stopping")


@dataclass(frozen=True)
class Case:
    """`rate` and `payoff` are functions of (x, u), with 0 ≤ u ≤ 1. `sale` is one of (t, x, the library with `sin`).

    `money` turns their payoffs into the problem's, and `pace` bounds |∂rate/∂x|.
    """

    kind: str
    problem: Problem
    start: float
    rate: Callable
    payoff: Callable
    discount: float
    horizon: tuple[float, float]
    money: float
    pace: float
    stepped: bool = False
    sale: Callable = lambda t, x, library: 0


def draw(seed):
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    units = {"K": 10 ** random.uniform(-1, 7), "Emax": 10 ** random.uniform(-1, 5), "p": 10 ** random.uniform(-1, 3)}
    return (_pond if kind == "seasonal stopping" else _fishery)(kind, random, units)


def _fishery(kind, random, units):
    """dx/dt = growth − F·x with F = Fmax·u, and the payoff F·x − c·F − c2·F²."""
    r, discount = random.uniform(0.3, 1.2), random.uniform(0.03, 0.2)
    most, c, c2 = r * random.uniform(0.6, 2), random.uniform(0, 0.15), random.uniform(0.05, 0.6) / r
    horizon = math.inf if random.random() < 0.5 else random.uniform(10, 40)
    if kind == "depensation":
        shape = {"A": random.uniform(0.1, 0.4)}
        start = shape["A"] * random.uniform(0.9, 1.3) if random.random() < 0.6 else random.uniform(0.1, 1)
        text = "2*r*x*(x/K - A)*(1 - x/K)"

        def growth(x):
            return 2 * r * x * (x - shape["A"]) * (1 - x)

    elif kind == "predation pit":
        shape = {"a": random.uniform(0.05, 0.12), "b": r * random.uniform(0.17, 0.25)}
        start, c = random.uniform(0.05, 0.7), c / 4
        text = "r*x*(1 - x/K) - b*K*x^2/((a*K)^2 + x^2)"

        def growth(x):
            return r * x * (1 - x) - shape["b"] * x**2 / (shape["a"] ** 2 + x**2)

    else:
        shape, start, horizon = {}, random.uniform(0.2, 1), int(random.integers(6, 21))
        c = random.uniform(0.15, 0.4)
        c2 = -c / most * random.uniform(0.15, 0.5)
        text = "r*x*(1 - x/K)"

        def growth(x):
            return r * x * (1 - x)

    stepped = kind == "economies of scale"
    problem = Problem(
        parameters={"r": r, "Fmax": most, "c": c, "c2": c2, **shape, **units},
        definitions={"F": "Fmax*E/Emax"},
        states={"x": State(start * units["K"], f"{text} - F*x")},
        controls={"E": Control(0, "Emax", step=1 if stepped else None)},
        objective=Objective(horizon, maximize="p*(F*x - K*(c*F + c2*F^2))", discount=discount),
    )
    return Case(
        kind,
        problem,
        start,
        rate=lambda x, u: growth(x) - most * u * x,
        payoff=lambda x, u: most * u * (x - c - c2 * most * u),
        discount=discount,
        horizon=(horizon, horizon),
        money=units["p"] * units["K"],
        pace=2 * r + most,
        stepped=stepped,
    )


def _pond(kind, random, units):
    """Fish are fed until a date of the farmer's choice, and sold at a price that follows the seasons."""
    gain, loss, feed = random.uniform(0.6, 1.2), random.uniform(0.2, 0.4), random.uniform(0.1, 0.5)
    swing, phase = random.uniform(0.1, 0.4), random.uniform(0, 2 * math.pi)
    start, discount = random.uniform(0.03, 0.3), random.uniform(0.05, 0.25)
    horizon = random.uniform(0.2, 1), random.uniform(4, 10)
    problem = Problem(
        parameters={"g": gain, "m": loss, "c": feed, "s": swing, "phi": phase, **units},
        definitions={"ration": "u/Emax"},
        states={"w": State(start * units["K"], "g*K*2*ration/(1 + ration)*(w/K)^(2/3) - m*w")},
        controls={"u": Control(0, "Emax")},
        objective=Objective(
            FreeHorizon(*horizon), maximize="-p*c*ration*w", discount=discount, terminal="p*(1 + s*sin(2*pi*t + phi))*w"
        ),
    )
    return Case(
        kind,
        problem,
        start,
        rate=lambda x, u: gain * 2 * u / (1 + u) * x ** (2 / 3) - loss * x,
        payoff=lambda x, u: -feed * u * x,
        discount=discount,
        horizon=horizon,
        money=units["p"] * units["K"],
        pace=3.0,
        sale=lambda t, x, library: (1 + swing * library.sin(2 * math.pi * t + phase)) * x,
    )
