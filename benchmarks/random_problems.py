"""Random problems of many kinds, for `random_models.py`. Those with a closed form carry its value."""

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


def uniform(low, high):
    return {"distribution": "uniform", "min": low, "max": high}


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

# Fisheries without a closed form

add(
    "tonnes",
    {"x": {"initial": 9e4, "next": "z*(s + r*s*(1 - s/K))", "min": 0}},
    forever("p*h - c*h/x"),
    {"h": {"min": 0, "max": "0.6*x"}},
    shocks={"z": lognormal("cv")},
    parameters={"r": 0.45, "K": 3e5, "p": 900, "c": 4e7, "cv": 0.2},
    definitions={"s": "x - h"},
)
add(
    "random-growth",
    {"x": {"initial": 20, "next": "x + r*x*(1 - x/100) - h", "min": 0}},
    forever("price*h - 0.02*h^2"),
    {"h": {"min": 0}},
    shocks={"r": uniform(0.1, 0.7), "price": normal(0.3, 1)},
    constraints={"left": "h <= x"},
)
add(
    "ricker-allee",
    {"x": {"initial": 0.4, "next": "s*exp(0.9*(1 - s)*(s - 0.25)/0.5 + e)"}},
    forever("h"),
    CATCH,
    shocks={"e": normal(0.15)},
    definitions={"s": "x - h"},
)
add(
    "collapse",
    {"x": {"initial": 60, "next": "max(0, s + 0.6*s*(1 - s/100) + e)"}},
    forever("sqrt(h)"),
    CATCH,
    shocks={"e": normal(8)},
    definitions={"s": "x - h"},
)
add(
    "floor",
    {"x": {"initial": 80, "next": "z*2*s/(1 + 0.01*s)", "min": 55}},
    forever("h"),
    CATCH,
    shocks={"z": uniform(0.8, 1.2)},
    definitions={"s": "x - h"},
)
add(
    "thirty-years",
    {"x": {"initial": 15, "next": "z*(x - h)*exp(0.5*(1 - (x - h)/100))"}},
    {"maximize": "(2 + 0.03*t)*h - 1.5*h^2/x", "terminal": "0.8*x", "discount": 0.04, "horizon": 30},
    CATCH,
    shocks={"z": lognormal(0.25)},
)
add(
    "quarters",
    {"x": {"initial": 50, "next": "z*s*exp((0.15 + 0.1*cos(pi*t/2))*(1 - s/100))"}},
    forever("price(t)*h - h^2/x", 0.0125, period=4),
    CATCH,
    shocks={"z": lognormal(0.1)},
    definitions={"s": "x - h"},
    tables={"price": {"values": [1, 1.2, 0.9, 1.1], "between": "step", "repeat": 4}},
)
add(
    "two-fleets",
    {"x": {"initial": 70, "next": "z*2*s/(1 + 0.01*s)"}},
    forever("2*a - 0.04*a^2 + 1.5*b - 0.02*b^2"),
    {"a": {"min": 0}, "b": {"min": 0}},
    shocks={"z": lognormal(0.3)},
    definitions={"s": "x - a - b"},
    constraints={"quota": "a + b <= 0.25*x"},
)
add(
    "two-tier-price",
    {"x": {"initial": 70, "next": "z*2*(x - h)/(1 + 0.01*(x - h))"}},
    forever("min(h, 12) + 0.6*max(h - 12, 0)"),
    CATCH,
    shocks={"z": lognormal(0.25)},
)
add(
    "start-up-cost",
    {"x": {"initial": 70, "next": "z*2*(x - h)/(1 + 0.01*(x - h))"}},
    forever("h - 8*tanh(h/3)"),
    CATCH,
    shocks={"z": lognormal(0.2)},
)
add(
    "fleet-size",
    {"x": {"initial": 70, "next": "z*2*(x - h)/(1 + 0.01*(x - h))"}},
    forever("h", upfront="-cost*k"),
    {"h": {"min": 0, "max": "min(k, x)"}},
    shocks={"z": lognormal(0.3)},
    decisions={"k": {"min": 0, "max": 100}},
    parameters={"cost": 1},
)
add(
    "wandering-price",
    {"x": {"initial": 80, "next": "z*2*s/(1 + 0.01*s)"}, "p": {"initial": 1, "next": "p^0.7*exp(e)"}},
    forever("p*h - 10*log(x/s)"),
    CATCH,
    shocks={"z": lognormal(0.2), "e": normal(0.15)},
    definitions={"s": "x - h"},
)
add(
    "two-ages",
    {"j": {"initial": 50, "next": "z*2*s/(1 + 0.02*s)"}, "x": {"initial": 80, "next": "0.6*j + 0.7*s"}},
    forever("h - 0.01*h^2"),
    CATCH,
    shocks={"z": lognormal(0.4)},
    definitions={"s": "x - h"},
)
add(
    "red-noise",
    {
        "x": {"initial": 60, "next": "s + 0.5*exp(0.6*w + e)*s/(1 + 0.02*s) - 0.1*s"},
        "w": {"initial": 0, "next": "0.6*w + e"},
    },
    {"maximize": "sqrt(h)", "terminal": "sqrt(x)", "discount": 0.05, "horizon": 25},
    CATCH,
    shocks={"e": normal(0.3)},
    definitions={"s": "x - h"},
)
add(
    "costly-change",
    {"x": {"initial": 70, "next": "z*2*(x - h)/(1 + 0.01*(x - h))"}, "last": {"initial": 10, "next": "h"}},
    forever("h - 0.02*(h - last)^2"),
    CATCH,
    shocks={"z": lognormal(0.2)},
)
add(
    "demographic",
    {"x": {"initial": 5, "rate": "0.3*x*(1 - x/50) - E*x", "noise": "sqrt(x + 0.02*x^2)"}},
    forever("E*x - 2*E^2"),
    {"E": {"min": 0, "max": 2}},
)
add(
    "effort-20-years",
    {"x": {"initial": 2e5, "rate": "r*x*(1 - x/K) - q*E*x", "noise": "sigma*x"}},
    {"maximize": "p*q*E*x - c*E", "discount": 0.1, "horizon": 20},
    {"E": {"min": 0, "max": 4e5}},
    parameters={"r": 1.42, "K": 1e6, "q": 1.8e-6, "p": 600, "c": 195, "sigma": 0.2},
)
add(
    "no-min",
    {"x": {"initial": 0.5, "rate": "0.5*x*(1 - x) - h", "noise": "0.2*x"}},
    forever("sqrt(h)"),
    {"h": {"min": 0}},
)
add(
    "drifting-price",
    {
        "x": {"initial": 0.6, "rate": "0.5*x*(1 - x) - E*x", "noise": "0.15*x"},
        "p": {"initial": 1, "rate": "0.01*p", "noise": "0.1*p"},
    },
    forever("p*E*x - 0.1*E - 0.3*E^2", 0.06),
    {"E": {"min": 0, "max": 1}},
)
add(
    "predator-prey",
    {
        "x": {"initial": 0.8, "rate": "x*(1 - x - 0.5*y) - E*x", "noise": "0.2*x"},
        "y": {"initial": 0.3, "rate": "y*(0.8*x - 0.1 - 0.6*y) - F*y", "noise": "0.1*y"},
    },
    forever("E*x + 3*F*y - 0.2*E^2 - 0.4*F^2"),
    {"E": {"min": 0, "max": 1}, "F": {"min": 0, "max": 1}},
)
add(
    "fleet-capital",
    {
        "x": {"initial": 0.9, "rate": "0.6*x*(1 - x) - k*x", "noise": "0.2*x"},
        "k": {"initial": 0, "rate": "I - 0.1*k", "min": 0},
    },
    forever("k*x - 0.1*k - 0.3*I - I^2"),
    {"I": {"min": 0}},
)
add(
    "two-stocks-10-years",
    {
        "x": {"initial": 0.8, "rate": "0.8*x*(1 - x) - E*x", "noise": "0.2*x"},
        "y": {"initial": 0.5, "rate": "0.4*y*(1 - y) - 0.6*E*y", "noise": "0.1*y"},
    },
    {"maximize": "E*x + 1.2*E*y - 0.3*E", "terminal": "0.5*x + y", "discount": 0.05, "horizon": 10},
    {"E": {"min": 0, "max": 1}},
)

# Rules that the user writes

add(
    "hockey-stick",
    {"x": {"initial": 9e4, "next": "z*(s + 0.45*s*(1 - s/3e5))"}},
    forever("900*h - 0.004*h^2"),
    shocks={"z": lognormal(0.15)},
    definitions={"h": "F*min(1, max(0, (x - limit)/(1.5e5)))*x", "s": "x - h"},
    decisions={"F": {"min": 0, "max": 0.9}, "limit": {"min": 0}},
)
add(
    "eight-ages",
    {"n[a]": {"initial": "100*0.8^(a - 1)", "next": "if(a == 1, 100*z, 0.8*(1 - q[a-1]*f)*n[a-1])"}},
    {"maximize": "log(h)", "discount": 0.05, "horizon": 50},
    shocks={"z": lognormal(0.6)},
    indices={"a": "1..8"},
    parameters={"w": [0.1, 0.5, 1.2, 2.2, 3.3, 4.4, 5.4, 6.2], "q": [0.5, 0.9, 1, 1, 1, 1, 1, 1]},
    definitions={"h": "f*sum(a, w[a]*q[a]*n[a])"},
    decisions={"f": {"min": 0, "max": 0.9}},
)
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

# A second batch, written after the solver had been tuned on those above

add(
    "pella-tomlinson",
    {"B": {"initial": 4.2e4, "next": "max(0, (B + r/m*B*(1 - (B/K)^m) - C))*exp(e)"}},
    forever("1200*C - 3e7*C/B - 0.01*C^2", 0.08),
    {"C": {"min": 0, "max": "0.8*B"}},
    shocks={"e": normal("s", "-s^2/2")},
    parameters={"r": 0.3, "m": 0.4, "K": 2.5e5, "s": 0.18},
)
add(
    "catastrophes",
    {"x": {"initial": 0.002, "next": "d*z*s*exp(1.1*(1 - s/0.005))"}},
    forever("h^0.5", 0.03),
    CATCH,
    shocks={"d": {"distribution": "discrete", "values": [0.1, 1], "probabilities": [0.05, 0.95]}, "z": lognormal(0.3)},
    definitions={"s": "x - h"},
)
add(
    "missed-quota",
    {"x": {"initial": 60, "next": "z*(s + 0.8*s*(1 - s/100))"}},
    forever("h"),
    {"q": {"min": 0}},
    shocks={"i": uniform(0.7, 1.3), "z": uniform(0.8, 1.2)},
    definitions={"h": "min(x, i*q)", "s": "x - h"},
)
add(
    "sea-lice",
    {"n": {"initial": 0.1, "next": "z*1.6*n*exp(-u)/(1 + n/20) + 0.02"}},
    {"minimize": "40*n^2 + 3*u", "horizon": 52},
    {"u": {"min": 0, "max": 3}},
    shocks={"z": lognormal(0.5)},
)
add(
    "shared-quota",
    {"x": {"initial": 70, "next": "z*2*s/(1 + 0.01*s)"}},
    forever("sqrt(a) + 2*sqrt(b)"),
    {"a": {"min": 0, "max": "x"}, "b": {"min": 0, "max": "x"}},
    shocks={"z": lognormal(0.2)},
    definitions={"s": "x - a - b"},
    constraints={"split": "a == 0.5*b"},
)
add(
    "reverting-price",
    {
        "x": {"initial": 400, "rate": "0.4*x*(1 - x/1000) - h", "min": 0},
        "p": {"initial": 10, "rate": "0.5*(10 - p)", "noise": 2},
    },
    forever("p*h - 15*h^2/x"),
    {"h": {"min": 0}},
)
add(
    "bounded-catch",
    {"x": {"initial": 0.3, "rate": "x*(1 - x) - h", "noise": "0.25*x", "min": 0}},
    forever("h"),
    {"h": {"min": 0, "max": 0.3}},
)
add(
    "mine",
    {"R": {"initial": 50, "rate": "-q", "noise": "0.1*R", "min": 0}},
    {"maximize": "sqrt(q)", "discount": 0.1, "horizon": 10},
    {"q": {"min": 0}},
    math.sqrt(50 * -math.expm1(-0.2025 * 10) / 0.2025),
)

# A third batch: unusual combinations

add(
    "seeding",
    {"x": {"initial": "x0", "next": "z*1.4*s/(1 + s/800)"}},
    {"maximize": "3*h - 0.002*h^2", "upfront": "-4*x0", "terminal": "x", "discount": 0.07, "horizon": 12},
    CATCH,
    shocks={"z": uniform(0.7, 1.3)},
    definitions={"s": "x - h"},
    decisions={"x0": {"min": 1}},
)
add(
    "growth-from-a-table",
    {"x": {"initial": 30, "next": "z*g(x - h)"}},
    forever("h"),
    CATCH,
    shocks={"z": uniform(0.8, 1.2)},
    tables={"g": {"at": [0, 20, 50, 100, 200], "values": [0, 35, 70, 100, 110]}},
)
add(
    "three-fleets",
    {"x": {"initial": 70, "next": "z*2*s/(1 + 0.01*s)"}},
    forever("2*a - 0.1*a^2 + 1.5*b - 0.05*b^2 + c - 0.02*c^2"),
    {name: {"min": 0, "max": "x/4"} for name in "abc"},
    shocks={"z": lognormal(0.3)},
    definitions={"s": "x - a - b - c"},
)
add(
    "no-variance",
    {"x": {"initial": 100, "next": "z*2*(x - h)/(1 + 0.01*(x - h))"}},
    forever("h - 10*log(x/(x - h))"),
    CATCH,
    324.3270989,
    shocks={"z": lognormal(0)},
)
add(
    "fish-it-out",
    {"x": {"initial": 80, "next": "z*1.04*(x - h)/(1 + 0.001*(x - h))"}},
    forever("h", 0.1),
    CATCH,
    80,
    shocks={"z": lognormal(0.2)},
)
add(
    "effort-in-years",
    {"x": {"initial": 500, "next": "x + r*x*(1 - x/1000) - q*E*x + 0.1*x*e", "min": 0}},
    forever("5*q*E*x - 8*E"),
    {"E": {"min": 0, "max": 60}},
    shocks={"e": normal(1)},
    parameters={"r": 0.5, "q": 0.01},
)
add(
    "closed-months",
    {"x": {"initial": 0.6, "rate": "x*(1 - x) - E*x", "noise": "0.2*x"}},
    forever("E*x - 0.1*E - 0.2*E^2", 0.1, period=1),
    {"E": {"min": 0, "max": "if(mod(t, 1) < 0.25, 0, 1.5)"}},
)
add(
    "escapement-to-tune",
    {"x": {"initial": 100, "next": "exp(e)*2*s/(1 + 0.01*s)"}},
    forever("x - s - 10*log(x/s)"),
    known=331.37181,
    shocks={"e": normal(0.3, -0.045)},
    definitions={"s": "min(x, S)"},
    decisions={"S": {"min": 1}},
)
add(
    "gain-to-tune",
    {"x": {"initial": 3, "next": "1.1*x + k*x + e"}},
    forever("x^2 + 2*(k*x)^2", sense="minimize"),
    known=PROBLEMS["regulator"][1],
    shocks={"e": normal(0.5)},
    decisions={"k": {}},
)
add(
    "cautious-share",
    {"x": {"initial": 100, "next": "z*2*(1 - f)*x/(1 + 0.01*(1 - f)*x)", "min": 45}},
    forever("f*x"),
    shocks={"z": {"distribution": "discrete", "values": [0.75, 1.1], "probabilities": [0.3, 0.7]}},
    decisions={"f": {"min": 0, "max": 1}},
)
add(
    "pulses",
    {"x": {"initial": 0.7, "rate": "0.5*x*(1 - x) - h", "noise": "0.2*x", "min": 0}},
    forever("h"),
    {"h": {"min": 0}},
)
