"""Random plausible fisheries, and their known answers, worked out with SciPy alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from fishopt.models import Control, Objective, Problem, State
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

GROWTH = {"logistic": "r*x*(1 - x/K)", "Gompertz": "r*x*log(K/x)", "Pella-Tomlinson": "r/m*x*(1 - (x/K)^m)"}
TONNES_PER_UNIT = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "kt": 1e3, "Mt": 1e6}


@dataclass(frozen=True)
class Fishery:
    """Catch is q·E·x, and profit p·q·E·x − c·E − c2/2·E². A floor of 0 and a quota of None are absent."""

    growth: str
    unit: str
    r: float
    m: float
    K: float
    q: float
    p: float
    c: float
    c2: float
    delta: float
    x0: float
    Emax: float
    T: float
    floor: float = 0.0
    quota: float | None = None

    def __str__(self):
        costs = "quadratic" if self.c2 else "linear"
        extras = " floor" * bool(self.floor) + " quota" * (self.quota is not None)
        return f"{self.growth} {costs}{extras} {self.unit} T={self.T:.3g} r={self.r:.2g} δT={self.delta * self.T:.2g}"

    def problem(self):
        names = ("r", "m", "K", "q", "p", "c", "c2", "delta", "x0", "Emax", "T")
        states = {"x": State("x0", f"{GROWTH[self.growth]} - h", min=self.floor or None)}
        if self.quota is not None:
            states["z"] = State(0, "h", final=self.quota)
        return Problem(
            parameters={name: getattr(self, name) for name in names},
            definitions={"h": "q*E*x"},
            states=states,
            controls={"E": Control(0, "Emax")},
            objective=Objective("T", maximize="p*h - c*E - c2/2*E^2", discount="delta"),
            harvest="h",
        )

    def per_head(self, share):
        """The growth rate per head at a stock of share × K, and its derivative in the share."""
        if self.growth == "Gompertz":
            return -self.r * math.log(share), -self.r / share
        m = 1.0 if self.growth == "logistic" else self.m
        return self.r / m * (1 - share**m), -self.r * share ** (m - 1)


def draw(seed):
    """The fishery with this number."""
    random = np.random.default_rng([2026, seed])

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    unit = str(random.choice(list(TONNES_PER_UNIT)))
    r, K, p = spread(0.05, 2), spread(1e3, 1e7) / TONNES_PER_UNIT[unit], spread(100, 1e4) * TONNES_PER_UNIT[unit]
    q = r / spread(10, 1e6)
    fishery = Fishery(
        growth=str(random.choice(list(GROWTH))),
        unit=unit,
        r=r,
        m=spread(0.2, 3),
        K=K,
        q=q,
        p=p,
        c=p * q * K * random.uniform(0.03, 0.6),
        c2=p * q * K * q / r * spread(0.01, 2) if random.random() < 0.5 else 0.0,
        delta=random.uniform(0.01, 0.2) if random.random() < 0.9 else 0.0,
        x0=K * random.uniform(0.1, 1),
        Emax=r / q * spread(0.3, 3),
        T=spread(0.25, 100),
    )
    if random.random() < 0.35:
        fishery = replace(fishery, floor=fishery.x0 * random.uniform(0.5, 0.98))
    if random.random() < 0.35:
        fishery = replace(fishery, quota=largest_catch(fishery) * random.uniform(0.2, 1.15))
    return fishery


def largest_catch(fishery):
    return best_with_linear_costs(replace(fishery, p=1.0, c=0.0, delta=0.0))


def best_with_linear_costs(f):
    """The optimum with no quota: the most rapid approach to the golden-rule stock, then full effort to the end.

    The approach is Spence and Starrett's. The only unknown is when the last arc begins, which a scalar search finds.
    Stocks are shares of K here, and efforts are fishing mortalities.
    """
    break_even, most = f.c / (f.p * f.q * f.K), f.q * f.Emax

    def golden_rule(x):
        g, slope = f.per_head(x)
        return (g + x * slope - f.delta) * (x - break_even) + break_even * g

    lowest = max(break_even, f.floor / f.K, 1e-9)
    target = brentq(golden_rule, lowest, 1, xtol=1e-15) if golden_rule(lowest) > 0 else lowest

    def towards(level, start, end, y):
        """Head for a level as fast as possible, and stay there if the fleet can hold it."""
        if end <= start:
            return y

        def run(effort, begin, state, events=None):
            def rates(t, y):
                x = max(y[0], 1e-300)
                return [x * (f.per_head(x)[0] - effort), math.exp(-f.delta * t) * effort * (x - break_even)]

            return solve_ivp(rates, (begin, end), state, "DOP853", rtol=1e-12, atol=1e-14, events=events)

        def arrival(t, y):
            return y[0] - level

        arrival.terminal = True
        if abs(y[0] - level) > 1e-12:
            found = run(most if y[0] > level else 0.0, start, y, arrival)
            start, y = found.t[-1], found.y[:, -1]
        return run(min(f.per_head(level)[0], most), start, y).y[:, -1] if start < end else y

    def loss(switch):
        y = towards(target, 0.0, switch, [f.x0 / f.K, 0.0])
        return -towards(lowest, switch, f.T, y)[1]

    def approach(t, y):
        return y * (f.per_head(max(y[0], 1e-300))[0] - (most if f.x0 / f.K > target else 0))

    events = solve_ivp(approach, (0, f.T), [f.x0 / f.K], rtol=1e-10, atol=1e-14, events=lambda t, y: y[0] - target)
    arrives = min([f.T, *events.t_events[0]])
    # The switch changes nothing while the fleet is flat out anyway: on the way down, or if it cannot hold the target.
    earliest = arrives if f.x0 / f.K > target else 0.0
    latest = arrives if f.per_head(target)[0] > most else f.T
    near = np.append(0, np.geomspace(1e-4, 0.5, 14))
    times = earliest + (latest - earliest) * np.union1d(near, 1 - near)
    k = int(np.argmin([loss(time) for time in times]))
    around = times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)]
    found = minimize_scalar(loss, bounds=around, options={"xatol": 1e-10})
    return -min(found.fun, loss(times[k])) * f.p * f.K
