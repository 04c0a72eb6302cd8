"""Random problems whose value has a closed form, for `random_models.py`. The others are in `random_problems.toml`."""

import math

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.linalg import solve_continuous_are, solve_discrete_are

INF = math.inf
PROBLEMS = {}


def add(name, states, objective, controls=None, known=None, **tables):
    PROBLEMS[name] = ({"states": states, "controls": controls or {}, "objective": objective, **tables}, known)


def forever(payoff, discount=0.05, sense="maximize", **more):
    return {sense: payoff, "discount": discount, "horizon": INF, **more}


def lognormal(cv):
    return {"distribution": "lognormal", "mean": 1, "cv": cv}


def normal(sd, mean=0):
    return {"distribution": "normal", "mean": mean, "sd": sd}


CATCH = {"h": {"min": 0, "max": "x"}}
BETA = 1 / 1.05

# Closed forms in discrete time


def log_value(a, x0, mean_log, beta=BETA):
    """x' = z·(x − h)^a with the payoff log h."""
    slope = 1 / (1 - a * beta)
    level = math.log(1 - a * beta) + beta * slope * (a * math.log(a * beta) + mean_log)
    return level / (1 - beta) + slope * math.log(x0)


add(
    "log-utility",
    {"x": {"initial": 0.3, "next": "z*(x - h)^a"}},
    forever("log(h)"),
    {"h": {"min": 0}},
    log_value(0.6, 0.3, -math.log(1.16) / 2),
    shocks={"z": lognormal(0.4)},
    parameters={"a": 0.6},
)
add(
    "shrinking-cake",
    {"x": {"initial": 2e6, "next": "z*(x - h)"}},
    forever("log(h)"),
    CATCH,
    log_value(1, 2e6, 0.3 * math.log(0.8) + 0.7 * math.log(1.1)),
    shocks={"z": {"distribution": "discrete", "values": [0.8, 1.1], "probabilities": [0.3, 0.7]}},
)


def regulator(a, b, q, r, noise, x0):
    p = solve_discrete_are(math.sqrt(BETA) * np.array(a), math.sqrt(BETA) * np.array(b), q, r)
    return float(np.dot(x0, p @ x0) + BETA / (1 - BETA) * np.trace(p @ noise))


add(
    "regulator",
    {"x": {"initial": 3, "next": "1.1*x + u + e"}},
    forever("x^2 + 2*u^2", sense="minimize"),
    {"u": {}},
    regulator([[1.1]], [[1]], [[1]], [[2]], [[0.25]], [3]),
    shocks={"e": normal(0.5)},
)
add(
    "regulator-2",
    {"x": {"initial": 1, "next": "0.9*x + 0.5*y + e"}, "y": {"initial": 0, "next": "0.8*y + u + 0.5*e + v"}},
    forever("x^2 + 0.2*y^2 + u^2", sense="minimize"),
    {"u": {}},
    regulator([[0.9, 0.5], [0, 0.8]], [[0], [1]], np.diag([1, 0.2]), [[1]], [[0.09, 0.045], [0.045, 0.0625]], [1, 0]),
    shocks={"e": normal(0.3), "v": normal(0.2)},
)


def two_species_value():
    powers = np.array([[0.6, -0.05], [0.2, 0.5]])
    slopes = np.linalg.solve(np.eye(2) - BETA * powers.T, [1, 1])
    left = 1 - 1 / slopes
    level = np.log(1 - left).sum() + (slopes - 1) @ np.log(left) - BETA * slopes @ np.log([1.04, 1.09]) / 2
    return level / (1 - BETA) + slopes @ np.log([0.5, 0.2])


add(
    "two-species",
    {
        "x": {"initial": 0.5, "next": "z*(x - h)^0.6*(y - g)^-0.05"},
        "y": {"initial": 0.2, "next": "w*(x - h)^0.2*(y - g)^0.5"},
    },
    forever("log(h) + log(g)"),
    {"h": {"min": 0, "max": "x"}, "g": {"min": 0, "max": "y"}},
    two_species_value(),
    shocks={"z": lognormal(0.2), "w": lognormal(0.3)},
)
add(
    "nothing-to-choose",
    {"x": {"initial": 2, "next": "0.7*x + e"}},
    forever("x^2"),
    known=(4 + 0.25 * BETA / (1 - BETA)) / (1 - 0.49 * BETA),
    shocks={"e": normal(0.5)},
)

# Closed forms in continuous time


def gompertz_value(r=0.4, k=1e5, sigma=0.25, x0=3e4, delta=0.05):
    slope = 1 / (r + delta)
    return slope * math.log(x0) + (math.log(r + delta) - 1 + slope * (r * math.log(k) - sigma**2 / 2)) / delta


add(
    "gompertz",
    {"x": {"initial": 3e4, "rate": "r*x*log(K/x) - h", "noise": "sigma*x"}},
    forever("log(h)"),
    {"h": {"min": 0}},
    gompertz_value(),
    parameters={"r": 0.4, "K": 1e5, "sigma": 0.25},
)
add(
    "portfolio",
    {"w": {"initial": 100, "rate": "(0.02 + 0.05*p)*w - c", "noise": "0.25*p*w"}},
    forever("-1/c"),
    {"c": {"min": 0}, "p": {"min": 0, "max": 1}},
    -1 / 100 / ((0.05 + 0.02 + 0.04 / 4) / 2) ** 2,
)


def finite_regulator():
    def riccati(t, y):
        return [1 + (2 * 0.3 - 0.1) * y[0] - y[0] ** 2, 0.16 * y[0] - 0.1 * y[1]]

    p, q = solve_ivp(riccati, [0, 5], [2, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    return p + q


add(
    "regulator-until-5",
    {"x": {"initial": -1, "rate": "0.3*x + u", "noise": 0.4}},
    {"minimize": "x^2 + u^2", "terminal": "2*x^2", "discount": 0.1, "horizon": 5},
    {"u": {}},
    finite_regulator(),
)
_P = solve_continuous_are(np.array([[0, 1], [-0.5, -0.2]]) - 0.05 * np.eye(2), [[0], [1]], np.eye(2), [[1]])
add(
    "spring",
    {"x": {"initial": 1, "rate": "v"}, "v": {"initial": 0, "rate": "u - 0.5*x - 0.2*v", "noise": 0.5}},
    forever("x^2 + v^2 + u^2", 0.1, "minimize"),
    {"u": {}},
    _P[0, 0] + 0.25 * _P[1, 1] / 0.1,
)
add(
    "seasonal-growth",
    {"x": {"initial": 0.5, "rate": "x*(0.6*sin(2*pi*t) - 0.4*log(x)) - h", "noise": "0.25*x"}},
    forever("log(h)", period=1),
    {"h": {"min": 0}},
    gompertz_value(k=1, x0=0.5) + 0.6 / 0.45 * 2 * math.pi / (0.05**2 + 4 * math.pi**2),
)
add(
    "closed-season",
    {"x": {"initial": 1, "rate": "x*(if(mod(t, 1) < 0.3, 0.9, -0.2) - 0.4*log(x)) - h", "noise": "0.25*x"}},
    forever("log(h)", period=1),
    {"h": {"min": 0}},
    gompertz_value(k=1, x0=1)
    + (-0.2 / 0.05 + 1.1 * quad(lambda t: math.exp(-0.05 * t), 0, 0.3)[0] / -math.expm1(-0.05)) / 0.45,
)
add(
    "mine",
    {"R": {"initial": 50, "rate": "-q", "noise": "0.1*R", "min": 0}},
    {"maximize": "sqrt(q)", "discount": 0.1, "horizon": 10},
    {"q": {"min": 0}},
    math.sqrt(50 * -math.expm1(-0.2025 * 10) / 0.2025),
)

# Rules that the user writes

add(
    "constant-effort",
    {"x": {"initial": 3e4, "rate": "0.4*x*log(1e5/x) - E*x", "noise": "0.25*x"}},
    forever("log(E*x)"),
    known=gompertz_value(),
    decisions={"E": {"min": 0}},
)
add(
    "share-of-log",
    {"x": {"initial": 0.3, "next": "z*((1 - f)*x)^0.6"}},
    forever("log(f*x)"),
    known=log_value(0.6, 0.3, -math.log(1.16) / 2),
    shocks={"z": lognormal(0.4)},
    decisions={"f": {"min": 0, "max": 1}},
)
add(
    "gain-to-tune",
    {"x": {"initial": 3, "next": "1.1*x + k*x + e"}},
    forever("x^2 + 2*(k*x)^2", sense="minimize"),
    known=PROBLEMS["regulator"][1],
    shocks={"e": normal(0.5)},
    decisions={"k": {}},
)
