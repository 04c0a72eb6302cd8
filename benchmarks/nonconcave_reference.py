"""The best plan that a CasADi multi-start finds. It shares no code with fishopt.

Each plan holds its control over intervals, and is valued by a fine simulation, so the figure can truly be earned.
"""

import math

import casadi
import numpy as np

INTERVALS, STARTS = 60, 16
SOLVED_SPAN, VALUED_SPAN = 12, 25
"""With an infinite horizon: δt to which a plan is optimised, and to which its last control is then held."""
QUIET = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 150}}


def best_of_many_starts(case, seed):
    """In the unit of the problem's objective."""
    shortest, longest = case.horizon
    if math.isinf(longest):
        shortest = longest = SOLVED_SPAN / case.discount
        shares = np.expm1(np.linspace(0, 4, INTERVALS + 1)) / np.expm1(4)
    else:
        shares = np.linspace(0, 1, (longest if case.stepped else INTERVALS) + 1)
    count, step = len(shares) - 1, _runge_kutta(case)
    x, u, horizon = casadi.SX.sym("x", count), casadi.SX.sym("u", count), casadi.SX.sym("T")
    total, gaps = 0, []
    for k, share in enumerate(np.diff(shares)):
        state = x[k - 1] if k else case.start
        parts = math.ceil(share * longest * case.pace * (3 if case.stepped else 1))
        for part in range(parts):
            state, earned = step(state, u[k], horizon * (shares[k] + share * part / parts), horizon * share / parts)
            total += earned
        gaps.append(x[k] - state)
    total += casadi.exp(-case.discount * horizon) * case.sale(horizon, x[-1], casadi)
    program = {"x": casadi.vertcat(x, u, horizon), "f": -100 * total, "g": casadi.vertcat(*gaps)}
    solver = casadi.nlpsol("plan", "ipopt", program, QUIET | {"ipopt": QUIET["ipopt"] | {"mu_init": 1e-3}})
    bounds = {"lbx": [0] * 2 * count + [shortest], "ubx": [np.inf] * count + [1] * count + [longest]}

    random, values = np.random.default_rng(seed), []
    for start in range(STARTS * (4 if case.stepped else 1)):
        final_time = shortest + (longest - shortest) * (start + 0.5) / STARTS
        controls = _first_controls(case, random, start, count)
        states, _ = _simulate(case, step, controls, final_time * shares)
        found = solver(x0=[*states, *controls, final_time], lbg=0, ubg=0, **bounds)["x"].full().ravel()
        controls, times = np.clip(found[count:-1], 0, 1), np.clip(found[-1], shortest, longest) * shares
        if math.isinf(case.horizon[1]):
            controls, times = np.append(controls, controls[-1]), np.append(times, VALUED_SPAN / case.discount)
        values.append(_simulate(case, step, controls, times)[1])
    return case.money * float(np.nanmax(values))


def _first_controls(case, random, start, count):
    """Pulses for a stepped control; otherwise a wait of some length, then a constant level."""
    if case.stepped:
        return 1.0 * (random.random(count) < random.uniform(0.2, 0.7))
    wait = 0 if start % 2 else random.integers(count)
    return np.where(np.arange(count) < wait, 0.0, random.random() ** 2)


def _runge_kutta(case):
    """(x, u, t, h) → the next x, and the discounted payoff on the way."""
    x, u, t, h = (casadi.SX.sym(name) for name in "xuth")
    rate, moved, earned = 0, 0, 0
    for share, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        stage = x + share * h * rate
        rate = case.rate(stage, u)
        moved += weight * h / 6 * rate
        earned += weight * h / 6 * casadi.exp(-case.discount * (t + share * h)) * case.payoff(stage, u)
    return casadi.Function("step", [x, u, t, h], [x + moved, earned])


def _simulate(case, step, controls, times):
    """The stock at the end of each interval, and the plan's value."""
    parts = np.ceil(20 * case.pace * np.diff(times)).astype(int)
    lengths = np.repeat(np.diff(times) / parts, parts)
    inputs = np.repeat(controls, parts), np.cumsum(lengths) - lengths, lengths
    results = step.mapaccum(len(lengths))(case.start, *(row[None] for row in inputs))
    states, earned = (row.full().ravel() for row in results)
    sale = math.exp(-case.discount * times[-1]) * case.sale(times[-1], states[-1], math)
    return states[np.cumsum(parts) - 1], earned.sum() + sale
