"""Hold `solve_model` against stock IPOPT on seeded random Pyomo models with poor or no starting values.

    python benchmarks/own_models.py [COUNT [FIRST_SEED]]

Stock IPOPT gets the model as Pyomo's NL file, read by CasADi, so it shares no code with the bridge. It runs twice: from
the model's own start, and from `solve_model`'s answer. An answer is wrong if it breaks a constraint, if its objective
is not the model's, or if stock IPOPT finds a better point from beside it.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import casadi
import numpy as np
import pyomo.environ as pyo
from fishopt.solve import SolveError, solve_model
from pyomo.repn.plugins.nl_writer import NLWriter

AGREE = 1e-6
COSTS = (
    lambda z, a: (z - a) ** 2,
    lambda z, a: z - a * pyo.log(z),
    lambda z, a: z + a / z,
    lambda z, a: z - a * pyo.sqrt(z),
    lambda z, a: pyo.exp(z) - (1 + a) * z,
    lambda z, a: z * pyo.log(z / a),
    lambda z, a: (z - a) ** 4 + z,
    lambda z, a: pyo.sqrt(1 + (z - a) ** 2),
)
"""Convex in z > 0, each with a minimum."""


def variables(model, random, count, unit):
    """Positive variables of about `unit`, with the bounds and starts that people give or leave out."""
    uppers = (None, None, 1e20, 1e10, 100 * unit, 5 * unit)
    starts = (None, None, None, 0, 1, -1, 300 * unit, 1e-6 * unit)
    upper, start = uppers[random.integers(len(uppers))], starts[random.integers(len(starts))]
    model.x = pyo.Var(range(count), bounds=(0, upper))
    for variable in model.x.values():
        variable.set_value(start, skip_validation=True)
    return [variable / unit for variable in model.x.values()]


def allocation(model, random, unit):
    """Separable convex costs under linear constraints of every form, which some point meets."""
    z = variables(model, random, int(random.integers(1, 8)), unit)
    inside = random.uniform(0.5, 3, len(z))
    for _ in range(random.integers(len(z))):
        weights = random.normal(size=len(z)).round(2)
        body, level = sum(float(w) * part for w, part in zip(weights, z, strict=True)), float(weights @ inside)
        forms = (body == level, body <= level + 0.1, body >= level - 0.1, pyo.inequality(level - 1, body, level + 0.2))
        model.rules.add(forms[random.integers(len(forms))])
    return sum(
        10 ** random.uniform(-1, 1) * COSTS[random.integers(len(COSTS))](part, random.uniform(0.3, 3)) for part in z
    )


def consumer(model, random, unit):
    """Cobb-Douglas, log or CES utility, with spending as a variable of its own."""
    z = variables(model, random, int(random.integers(2, 6)), unit)
    shares = random.dirichlet(np.full(len(z), 3)).tolist()
    model.spent = pyo.Var()
    model.rules.add(model.spent == sum(random.uniform(0.5, 4) * part for part in z))
    model.rules.add(model.spent <= random.uniform(1, 10))
    pairs = list(zip(shares, z, strict=True))
    utilities = (
        pyo.prod(part**share for share, part in pairs),
        sum(share * pyo.log(part) for share, part in pairs),
        sum(share * pyo.sqrt(part) for share, part in pairs) ** 2,
    )
    return -utilities[random.integers(len(utilities))]


def harvest(model, random, unit):
    """A logistic stock over some years, with a concave payoff."""
    years, growth, discount = int(random.integers(3, 40)), random.uniform(0.2, 0.9), random.uniform(0.85, 1)
    catch = variables(model, random, years, unit)
    model.stock = pyo.Var(range(years + 1), within=pyo.NonNegativeReals)
    model.stock[0].fix(random.uniform(2, 9) * unit)
    for t in range(years):
        now = model.stock[t]
        model.rules.add(model.stock[t + 1] == now + growth * now * (1 - now / (10 * unit)) - model.x[t])
    payoff = (pyo.log, pyo.sqrt, lambda h: h - h**2 / 10)[random.integers(3)]
    return -sum(discount**t * payoff(h) for t, h in enumerate(catch))


def regression(model, random, unit):
    """A von Bertalanffy curve fitted to lengths by least squares, or by likelihood."""
    longest, pace, spread = variables(model, random, 3, unit)
    ages = np.linspace(0.3, 6, 12)
    lengths = random.uniform(1, 4) * (1 - np.exp(-random.uniform(0.4, 1.5) * ages)) + random.normal(0, 0.1, len(ages))
    squares = sum(
        (longest * (1 - pyo.exp(-pace * float(a))) - float(y)) ** 2 for a, y in zip(ages, lengths, strict=True)
    )
    return squares if random.integers(2) else squares / (2 * spread**2) + len(ages) * pyo.log(spread)


def wells(model, random, unit):
    """Free variables in double wells, within a ball: not convex, and stationary at zero."""
    model.x = pyo.Var(range(int(random.integers(1, 5))), initialize=(None, 0, 10 * unit)[random.integers(3)])
    z = [variable / unit for variable in model.x.values()]
    model.rules.add(sum(part**2 for part in z) <= random.uniform(0.5, 9))
    return sum((part**2 - random.uniform(0.5, 2)) ** 2 for part in z) + random.normal() * z[0] * z[-1]


KINDS = (allocation, allocation, consumer, harvest, regression, wells)


def random_model(seed):
    """Half of the models are in units of 1. The others' variables and objective are from 1e-4 to 1e6 in size."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel(KINDS[seed % len(KINDS)].__name__)
    unit, money = (10.0 ** random.integers(-4, 7, 2)).tolist() if random.integers(2) else (1.0, 1.0)
    model.rules = pyo.ConstraintList()
    cost, sense = KINDS[seed % len(KINDS)](model, random, unit), int(random.choice([1, -1]))
    model.objective = pyo.Objective(expr=sense * money * cost, sense=sense)
    return model, money


def stock_ipopt(model, money, **options):
    """The cost, in units of `money`, at which IPOPT reports success from the model's values; otherwise None."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.nl")
        with file.open("w", newline="") as stream:
            NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
        read = casadi.NlpBuilder()
        read.import_nl(str(file))
    # CasADi turns a maximum into a minimum as it reads.
    nlp = {"x": casadi.vertcat(*read.x), "f": read.f, "g": casadi.vertcat(*read.g)}
    settings = {"print_level": 0, "sb": "yes", "max_iter": 1000, **options}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "expand": True}
    solver = casadi.nlpsol("stock", "ipopt", nlp, {"ipopt": settings, **quiet})
    found = solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)
    return float(found["f"]) / money if solver.stats()["success"] else None


def is_wrong(model, money, cost):
    """Whether the answer that is in the model fails any of the three tests."""
    margin = AGREE * max(abs(cost), 1)
    largest = max(1, *(abs(variable.value or 0) for variable in model.component_data_objects(pyo.Var)))
    if any(min(rule.lslack(), rule.uslack()) < -1e-8 * largest for rule in model.rules.values()):
        return True
    if abs(model.objective.sense * pyo.value(model.objective) / money - cost) > margin:
        return True
    random = np.random.default_rng(0)
    for variable in model.x.values():
        if variable.value is not None:
            variable.set_value(variable.value * random.uniform(0.999, 1.001) + 1e-12, skip_validation=True)
    strict = {"bound_relax_factor": 0, "constr_viol_tol": 1e-12 * largest, "obj_scaling_factor": 1 / money}
    again = stock_ipopt(model, money, mu_init=1e-7, bound_push=1e-10, **strict)
    return again is not None and again < cost - margin


def compare(seed):
    """How `solve_model` did on one model, beside stock IPOPT."""
    model, money = random_model(seed)
    theirs = stock_ipopt(model, money, bound_relax_factor=0)
    try:
        ours = model.objective.sense * solve_model(model).objective / money
    except SolveError:
        return "neither solved" if theirs is None else "only stock solved"
    if is_wrong(model, money, ours):
        return "WRONG"
    if theirs is None:
        return "only ours solved"
    if abs(ours - theirs) <= AGREE * max(abs(ours), 1):
        return "same objective"
    return "ours better" if ours < theirs else "stock better"


def main(count=1200, first=0):
    seeds = range(first, first + count)
    outcomes = {seed: compare(seed) for seed in seeds}
    for outcome, times in Counter(outcomes.values()).most_common():
        mine = [seed for seed in seeds if outcomes[seed] == outcome]
        kinds = Counter(KINDS[seed % len(KINDS)].__name__ for seed in mine)
        print(f"{outcome}: {times} {dict(kinds)}", mine if times <= 30 else "")
    return int("WRONG" in outcomes.values())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
