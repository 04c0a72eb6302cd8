"""Models other than the sardinella's, as a user of CasADi would type them: in variables of order 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

Formulas = Callable[[Sequence[Any], Sequence[Any]], Any]
"""Of the lists of states and of controls."""
Bounds = tuple[float, float]
FREE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Model:
    """Maximise ∫ e^(−delta·t)·payoff dt + e^(−delta·T)·terminal. J is that times `money`, which is < 0 for a cost."""

    T: float
    initial: Sequence[float]
    states: Sequence[Bounds]
    controls: Sequence[Bounds]
    rates: Formulas
    payoff: Formulas = lambda x, u: 0 * u[0]
    terminal: Callable[[Sequence[Any]], Any] = lambda x: 0
    slacks: Formulas = lambda x, u: []
    final: Sequence[float] = ()
    delta: float = 0.0
    money: float = 1.0


def patches(n: int = 20) -> Model:
    """Stocks are in hundreds."""
    capacity = [1 + 0.5 * math.sin(math.pi * (i + 1) / (n + 1)) for i in range(n)]

    def rates(x: Sequence[Any], effort: Sequence[Any]) -> list[Any]:
        inflow = [sum(x[j] - x[i] for j in (i - 1, i + 1) if 0 <= j < n) for i in range(n)]
        return [0.5 * x[i] * (1 - x[i] / capacity[i]) - effort[i] * x[i] + 0.4 * inflow[i] for i in range(n)]

    return Model(
        T=20,
        initial=[K / 2 for K in capacity],
        states=[FREE] * n,
        controls=[(0, 0 if 9 <= i + 1 <= 12 else math.inf) for i in range(n)],
        rates=rates,
        payoff=lambda x, effort: sum(effort[i] * x[i] - (1.1 + 0.1 * i) * effort[i] ** 2 / 2 for i in range(n)),
        terminal=lambda x: 0.5 * sum(x),
        delta=0.05,
        money=100,
    )


MODELS = {
    "patches": patches(),
    "bryson-denham": Model(
        T=1,
        initial=[0, 1],
        final=[0, -1],
        states=[(-math.inf, 1 / 9), FREE],
        controls=[FREE],
        rates=lambda x, u: [x[1], u[0]],
        payoff=lambda x, u: -(u[0] ** 2) / 2,
        money=-1,
    ),
    "jackson": Model(
        T=4,
        initial=[1, 0, 0],
        states=[(0, 1.1)] * 3,
        controls=[(0, 1)],
        rates=lambda x, u: [
            -u[0] * (x[0] - 10 * x[1]),
            u[0] * (x[0] - 10 * x[1]) - (1 - u[0]) * x[1],
            (1 - u[0]) * x[1],
        ],
        terminal=lambda x: x[2],
    ),
    "fleet-capital": Model(
        T=40,
        initial=[1, 0],
        states=[FREE] * 2,
        controls=[(0, math.inf), (0, 1)],
        rates=lambda x, u: [0.5 * x[0] * (1 - x[0]) - u[0] * x[0], u[1] - 0.15 * x[1]],
        payoff=lambda x, u: u[0] * x[0] - 0.1 * u[0] - u[1],
        slacks=lambda x, u: [x[1] - u[0]],
        delta=0.05,
    ),
}
