"""CasADi: Radau collocation in SX, built with whole-vector operations, with exact derivatives."""

from typing import Any

import casadi as ca
import numpy as np

from .works import Setting, Work

FAMILIES = [Setting(1, degree, held) for held in (False, True) for degree in (3, 2, 5, 8)]
WARM = {"warm_start_init_point": "yes", "mu_init": 1e-9} | {
    f"warm_start_{name}": 1e-10 for name in ("bound_push", "bound_frac", "mult_bound_push")
}
ca.load_nlpsol("ipopt")


def solve(work: Work, setting: Setting) -> dict[str, Any]:
    model, count, degree = work.model, setting.elements, setting.degree
    points = ca.collocation_points(degree, "radau")
    slopes, _, weights = ca.collocation_coeff(points)
    step = model.T / count
    t = step * (np.arange(count) + np.array(points)[:, None])

    def defects(values: Any, start: Any, rates: Any) -> Any:
        starts = ca.horzcat(start, values[-1, : count - 1]) if count > 1 else start
        return ca.vec(slopes.T @ ca.vertcat(starts, values) - step * rates)

    # Each column is an element.
    x, z = ca.SX.sym("x", degree, count), ca.SX.sym("z", degree, count)
    effort = ca.SX.sym("u", 1 if setting.held else degree, count)
    u = ca.repmat(effort, degree, 1) if setting.held else effort
    x0, quota = ca.SX.sym("x0"), ca.SX.sym("quota")
    blocks = [(x, model.x0 / model.K, -np.inf, np.inf), (effort, 0.5, 0, 1)]
    equations = [defects(x, x0, model.growth(x, u))]
    if model.quota:
        blocks.append((z, model.quota / model.K / 2, -np.inf, np.inf))
        equations += [defects(z, ca.SX(0), model.catch(x, u)), z[-1, -1] - quota]
    value = ca.dot(ca.DM(step * np.array(weights) * np.exp(-model.delta * t)), model.profit(x, u))
    weight = setting.weight(model)
    nlp = {
        "x": ca.veccat(*(block[0] for block in blocks)),
        "p": ca.vertcat(x0, quota),
        "f": -weight * value,
        "g": ca.vertcat(*equations),
    }
    guess, lower, upper = (ca.DM(np.concatenate([np.full(b[0].numel(), b[k]) for b in blocks])) for k in (1, 2, 3))

    options = {"print_time": False, "error_on_fail": True, "calc_lam_p": False, "no_nlp_grad": True}
    solver = ca.nlpsol("cold", "ipopt", nlp, options | {"ipopt": setting.ipopt})
    start, objectives = {"x0": guess}, []
    for k, values in enumerate(work.variants or [(model.x0, model.quota or 0)]):
        if k == 1:
            solver = ca.nlpsol("warm", "ipopt", nlp, options | {"ipopt": setting.ipopt | WARM})
        found = solver(p=[value / model.K for value in values], lbx=lower, ubx=upper, lbg=0, ubg=0, **start)
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        objectives.append(-float(found["f"]) / weight * model.money)
    return {"objectives": objectives}
