"""The wide campaign's families of fisheries. Each types a problem, and writes the same model again in Python.

In the Python model, stocks are shares of their sizes and efforts are fishing mortalities: see `campaign_draft`.
"""

import math

import casadi
import numpy as np
from campaign_draft import Draft
from fishopt.models import Control


def _two_stocks(d, family, growths, typed_growths, floored=False):
    """Stocks x and y, fished by one effort or by one each. `growths(x, y)` gives their growth per head."""
    size, shared = d.spread(0.1, 2), d.chance(0.5)
    d.notes.append("one effort" if shared else "two efforts")
    d.stock("x", f"x*({typed_growths[0]}) - h_x")
    worth = d.stock("y", f"y*({typed_growths[1]}) - h_y", size, floored)
    costs = [d.fleet("E")] if shared else [d.fleet("E"), d.fleet("G", worth)]
    # With two efforts, the first takes some of y too only where y is a bycatch.
    spill = d.number("s", d.spread(0.4, 2) if shared or floored else 0.0)
    d.rates.append(spill * d.upper[0])
    on_y = ["s*q_E*E*y"] * bool(spill) + ["q_G*G*y"] * (not shared)
    d.definitions |= {"h_x": "q_E*E*x", "h_y": " + ".join(on_y), "h": "h_x + h_y"}

    def flows(t, stocks, efforts):
        (x, y), on_x, on_y = stocks, efforts[0], spill * efforts[0] + sum(efforts[1:])
        growth_x, growth_y = growths(x, y)
        profit = on_x * x + worth * on_y * y - sum(cost(effort) for cost, effort in zip(costs, efforts, strict=True))
        return [x * (growth_x - on_x), y * (growth_y - on_y)], profit, on_x * x + size * on_y * y

    return d.case(family, flows, "p_x*h_x + p_y*h_y")


def competition(d):
    """Gause's model, with competition weak enough for the two to coexist when unfished."""
    r, r_y = d.rate("r", d.r), d.rate("r_y", d.r * d.spread(0.4, 2))
    a, b = d.number("a", d.between(0.1, 0.8)), d.number("b", d.between(0.1, 0.8))
    typed = "r*(1 - x/K_x - a*y/K_y)", "r_y*(1 - y/K_y - b*x/K_x)"
    return _two_stocks(d, "competition", lambda x, y: (r * (1 - x - a * y), r_y * (1 - y - b * x)), typed)


def predator_prey(d):
    """A logistic prey x, and a predator y that crowds itself and eats at a linear or a saturating rate."""
    r, a = d.rate("r", d.r), d.rate("a", d.r * d.between(0.2, 0.9))
    b, handling = d.rate("b", d.r * d.spread(0.4, 1.5)), d.number("w", d.between(0.2, 1) * d.chance(0.5))
    death = d.rate("m", b / (1 + handling) * d.between(0.1, 0.4))
    crowding = d.rate("e", b * d.between(0.2, 0.7))

    def growths(x, y):
        return r * (1 - x) - a * y / (1 + handling * x), b * x / (1 + handling * x) - death - crowding * y

    typed = "r*(1 - x/K_x) - a*y/K_y/(1 + w*x/K_x)", "b*x/(K_x + w*x) - m - e*y/K_y"
    return _two_stocks(d, "predator-prey", growths, typed)


def bycatch(d):
    """A slower stock y is caught with x, and must stay above a floor."""
    r, r_y = d.rate("r", d.r), d.rate("r_y", d.r * d.spread(0.2, 1))
    typed = "r*(1 - x/K_x)", "r_y*(1 - y/K_y)"
    return _two_stocks(d, "bycatch", lambda x, y: (r * (1 - x), r_y * (1 - y)), typed, floored=True)


def capital(d):
    """Clark, Clarke and Munro's fleet: effort is at most the capital, which is bought and wears out.

    The model's first control is the share of the fleet in use, so that holding it keeps E ≤ capital exactly.
    """
    r, wear = d.rate("r", d.r), d.rate("gamma", d.between(0.03, 0.25))
    d.stock("x", "r*x*(1 - x/K_x) - h")
    unit, linear, quadratic = d.effort("E")
    d.state("capital", "I - gamma*capital", r * d.spread(0.05, 1.2), unit)
    d.control("E", 0.0, 1.0, unit)
    d.controls["E"] = Control(min=0)
    d.control("I", 0.0, r * d.spread(0.1, 1.5), unit / d.per_year)
    price = d.number("c_I", d.spread(0.1, 1.5), d.money / unit)
    d.costs.append("c_I*I")
    d.rates.append(2 * r)
    d.definitions["h"], d.constraints["fleet"] = "q_E*E*x", "E <= capital"

    def flows(t, states, controls):
        (x, fleet), (used, investment) = states, controls
        effort = used * fleet
        profit = effort * x - linear * effort - quadratic / 2 * effort**2 - price * investment
        return [r * x * (1 - x) - effort * x, investment - wear * fleet], profit, effort * x

    return d.case("capital", flows, "p_x*h", model_controls=lambda x, u: np.array([u[0] / x[1], u[1]]))


def fleets(d):
    """Three fleets on one stock, each with its own price and costs. The third catches from schools."""
    r, names = d.rate("r", d.r), ("E1", "E2", "E3")
    d.stock("x", "r*x*(1 - x/K_x) - h", floored=d.chance(0.25))
    prices = [d.number(f"p{k}", d.spread(0.7, 1.4), d.p) for k in (1, 2, 3)]
    costs = [d.fleet(name, most=(0.15, 1)) for name in names]
    schooling = d.number("beta", d.between(0.6, 1))
    d.rates.append(sum(d.upper))
    d.definitions |= {"h1": "q_E1*E1*x", "h2": "q_E2*E2*x", "h3": "q_E3*E3*K_x*(x/K_x)^beta", "h": "h1 + h2 + h3"}

    def flows(t, stocks, efforts):
        (x,) = stocks
        catches = [efforts[0] * x, efforts[1] * x, efforts[2] * x**schooling]
        profit = sum(p * h - cost(effort) for p, h, cost, effort in zip(prices, catches, costs, efforts, strict=True))
        return [r * x * (1 - x) - sum(catches)], profit, sum(catches)

    return d.case("fleets", flows, "p1*h1 + p2*h2 + p3*h3")


def seasons(d):
    """Growth and price that follow the year, out of step."""
    d.years = d.between(1.5, 6)
    r, omega = d.rate("r", d.r), d.rate("omega", 2 * math.pi)
    a, b, lag = d.number("a", d.between(0, 0.8)), d.number("b", d.between(0.05, 0.4)), d.number("lag", d.between(0, 6))
    d.stock("x", "r*(1 + a*sin(omega*t))*x*(1 - x/K_x) - h", floored=d.chance(0.3))
    cost = d.fleet("E")
    d.definitions["h"] = "q_E*E*x"

    def flows(t, stocks, efforts):
        (x,), (effort,) = stocks, efforts
        growth, price = r * (1 + a * casadi.sin(omega * t)), 1 + b * casadi.cos(omega * t - lag)
        return [growth * x * (1 - x) - effort * x], price * effort * x - cost(effort), effort * x

    return d.case("seasons", flows, "p_x*(1 + b*cos(omega*t - lag))*h")


def tax(d):
    """Effort follows the fishers' profit after a landing tax, and the agency sets the tax for the rent before it."""
    r, response = d.rate("r", d.r), d.r * d.spread(0.5, 3)
    d.stock("x", "r*x*(1 - x/K_x) - h")
    unit, linear, quadratic = d.effort("E")
    d.parameters["k"] = response * unit / d.money
    d.rates.append(response)
    d.state("E", "k*E*((p_x - tau)*q_E*x - c_E)", r * d.spread(0.1, 0.9), unit)
    d.control("tau", -d.between(0.05, 0.3) * d.chance(0.3), d.between(0.5, 0.95), d.p)
    d.definitions["h"] = "q_E*E*x"

    def flows(t, states, controls):
        (x, effort), (levy,) = states, controls
        entry = response * effort * ((1 - levy) * x - linear)
        return [r * x * (1 - x) - effort * x, entry], effort * (x - linear - quadratic / 2 * effort), effort * x

    return d.case("tax", flows, "p_x*h", quotas=False)


def stages(d):
    """Adults x and juveniles y, with Beverton-Holt recruitment. Unfished, both settle at their sizes."""
    death, size = d.rate("m", d.r * d.between(0.3, 0.8)), d.spread(0.2, 1)
    leaving, fertility = d.rate("g", d.r * d.spread(0.7, 2.5)), d.number("f", d.spread(2.5, 10))
    shared = d.chance(0.5)
    d.notes.append("one effort" if shared else "two efforts")
    d.stock("x", "m*(K_x*y/K_y - x) - h_x")
    worth = d.stock("y", "g*(K_y*f*x/(K_x + (f - 1)*x) - y) - h_y", size)
    costs = [d.fleet("E")] if shared else [d.fleet("E"), d.fleet("G", worth)]
    selectivity = d.number("s", d.between(0.1, 0.8)) if shared else 1.0
    d.definitions |= {"h_x": "q_E*E*x", "h_y": "s*q_E*E*y" if shared else "q_G*G*y", "h": "h_x + h_y"}

    def flows(t, stocks, efforts):
        x, y = stocks
        adults, young = efforts[0] * x, selectivity * efforts[-1] * y
        recruits = fertility * x / (1 + (fertility - 1) * x)
        profit = adults + worth * young - sum(cost(effort) for cost, effort in zip(costs, efforts, strict=True))
        return [death * (y - x) - adults, leaving * (recruits - y) - young], profit, adults + size * young

    return d.case("stages", flows, "p_x*h_x + p_y*h_y")


def patches(d):
    """Two to four patches in a row, with fish moving to the less crowded. One may be a reserve, and effort limited."""
    count = int(d.random.integers(2, 5))
    fished, limited = count - d.chance(0.3), d.chance(0.4)
    d.notes += [f"{fished} of {count} fished", *["limited effort"] * limited]
    mixing = d.number("D", d.r * d.spread(0.03, 0.5), d.K / d.per_year)
    sizes = [1.0, *(d.spread(0.4, 2) for _ in range(count - 1))]
    growths = [d.rate(f"r{i}", d.r * d.spread(0.6, 1.6)) for i in range(count)]
    neighbours = [[j for j in (i - 1, i + 1) if 0 <= j < count] for i in range(count)]
    d.rates.append(3 * mixing / min(sizes))
    worths = []
    for i in range(count):
        arrivals = "".join(f" + D*(x{j}/K_x{j} - x{i}/K_x{i})" for j in neighbours[i])
        worths.append(d.stock(f"x{i}", f"r{i}*x{i}*(1 - x{i}/K_x{i}){arrivals}" + f" - h{i}" * (i < fished), sizes[i]))
    costs = [d.fleet(f"E{i}", worths[i]) for i in range(fished)]
    d.definitions |= {f"h{i}": f"q_E{i}*E{i}*x{i}" for i in range(fished)}
    d.definitions["h"] = " + ".join(f"h{i}" for i in range(fished))
    most = d.rate("F", d.r * fished * d.between(0.2, 0.6)) if limited else math.inf
    if limited:
        d.constraints["effort"] = " + ".join(f"q_E{i}*E{i}" for i in range(fished)) + " <= F"

    def flows(t, x, efforts):
        taken = [efforts[i] * x[i] if i < fished else 0 for i in range(count)]
        arrivals = [mixing * sum(x[j] - x[i] for j in neighbours[i]) / sizes[i] for i in range(count)]
        rates = [growths[i] * x[i] * (1 - x[i]) + arrivals[i] - taken[i] for i in range(count)]
        profit = sum(worths[i] * taken[i] - costs[i](efforts[i]) for i in range(fished))
        return rates, profit, sum(sizes[i] * taken[i] for i in range(fished))

    revenue = " + ".join(f"p_x{i}*h{i}" for i in range(fished))
    return d.case("patches", flows, revenue, slacks=lambda efforts: [most - sum(efforts)] * limited)


FAMILIES = {
    family.__name__.replace("_", "-"): family
    for family in (competition, predator_prey, capital, fleets, seasons, tax, stages, bycatch, patches)
}


def family_of(seed):
    """The families take turns."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def draw(seed):
    """The case with this number. Its `problem` is ready for `cross_check`."""
    return FAMILIES[family_of(seed)](Draft(np.random.default_rng([2027, seed])))
