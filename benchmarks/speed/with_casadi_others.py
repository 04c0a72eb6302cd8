"""CasADi on the other models: the transcription of `with_casadi.py`, for any number of states and controls."""

import math
from typing import Any

import casadi as ca
import numpy as np

from .other_models import MODELS
from .with_casadi import FAMILIES
from .works import Setting, Work

__all__ = ["FAMILIES", "solve"]


def solve(work: Work, setting: Setting) -> dict[str, Any]:
    model, count, degree = MODELS[str(work.model)], setting.elements, setting.degree
    points = ca.collocation_points(degree, "radau")
    slopes, _, weights = ca.collocation_coeff(points)
    step = model.T / count
    t = step * (np.arange(count) + np.array(points)[:, None])

    # Each column is an element.
    x = [ca.SX.sym("x", degree, count) for _ in model.states]
    chosen = [ca.SX.sym("u", 1 if setting.held else degree, count) for _ in model.controls]
    u = [ca.repmat(control, degree, 1) if setting.held else control for control in chosen]
    ends = [state[-1, -1] for state in x]
    equations = [end - final for end, final in zip(ends, model.final, strict=False)]
    for state, initial, rate in zip(x, model.initial, model.rates(x, u), strict=True):
        starts = ca.horzcat(initial, state[-1, : count - 1]) if count > 1 else ca.SX(initial)
        equations.append(ca.vec(slopes.T @ ca.vertcat(starts, state) - step * rate))
    equal, slack = ca.vertcat(*equations), ca.veccat(*model.slacks(x, u))
    value = ca.dot(ca.DM(step * np.array(weights) * np.exp(-model.delta * t)), model.payoff(x, u))
    value += math.exp(-model.delta * model.T) * model.terminal(ends)

    weight, sizes = setting.weight(model), [block.numel() for block in (*x, *chosen)]
    lower, upper = np.repeat([*model.states, *model.controls], sizes, axis=0).T
    guess = np.clip(np.repeat([*model.initial, *[0.2] * len(u)], sizes), lower, upper)
    nlp = {"x": ca.veccat(*x, *chosen), "f": -weight * value, "g": ca.vertcat(equal, slack)}
    options = {"print_time": False, "error_on_fail": True, "calc_lam_p": False, "no_nlp_grad": True}
    solver = ca.nlpsol("cold", "ipopt", nlp, options | {"ipopt": setting.ipopt})
    found = solver(x0=guess, lbx=lower, ubx=upper, lbg=0, ubg=np.repeat([0, np.inf], [equal.numel(), slack.numel()]))
    return {"objectives": [-float(found["f"]) / weight * model.money]}
