"""The reference points: MSY, MEY, open access and the optimal steady state."""

from collections.abc import Sequence

import numpy as np

from .continuation import trace_branches
from .extremals import Extremal, Goal, find_extremals, sensitivities
from .mixes import best_mix
from .model import Array, Model
from .newton import SAME_ROOT
from .open_access import not_fishing, open_access_states, without_rent
from .results import ReferencePoints, SteadyState
from .steady import describe, scatter, survey

FISHERY_POINTS = ("msy", "mey", "open_access")


class NoSuchPoint(Exception):
    """A point does not exist; the message says why."""


def find_points(model: Model, no_optimum: str = "") -> ReferencePoints:
    """Every reference point that the model has, and the reason for each that it lacks.

    `no_optimum` is a reason not to look for the optimal steady state.
    """
    if not model.chosen:
        reason = "the equalities fix every control" if model.problem.controls else "there is no control to vary"
        return ReferencePoints(points={}, omitted=dict.fromkeys((*FISHERY_POINTS, "optimal"), reason))
    surveyed = survey(model)
    found: dict[str, Sequence[SteadyState]] = {}
    omitted = {}
    for name in FISHERY_POINTS:
        try:
            found[name] = _fishery_point(model, surveyed, name)
        except NoSuchPoint as reason:
            omitted[name] = str(reason)

    optima = [] if no_optimum else _optima(model, surveyed, "sign", "equality", "path")
    if optima:
        found["optimal"] = [extremal.describe() for extremal in optima]
    else:
        omitted["optimal"] = no_optimum or _why_no_optimum(model, surveyed)
    messages = _cautions(optima)
    if optima and optima[0].goal.model.leaning:
        messages.append("The optimal steady state sits on a kink of the formulas.")
    if "msy" in found and len(model.chosen) > model.n:
        messages.append("There are more controls than states, so other mixes of them may give the same MSY.")
    bounded = []
    if model.limit_rows("bound") and not no_optimum and not (optima and found["optimal"][0].within_bounds):
        bounded = _optima(model, surveyed, "sign", "equality", "path", "bound")
    return ReferencePoints(
        points={name: points[0] for name, points in found.items()},
        omitted=omitted,
        alternatives={name: tuple(points[1:]) for name, points in found.items() if len(points) > 1},
        bounded_optimum=bounded[0].describe() if bounded else None,
        sensitivity=sensitivities(optima[0]) if optima and optima[0].is_isolated else {},
        messages=tuple(messages),
    )


def _fishery_point(model: Model, surveyed: Array, name: str) -> list[SteadyState]:
    if not model.problem.harvest:
        raise NoSuchPoint("needs the key `harvest` in the problem file")
    if not len(surveyed):
        raise NoSuchPoint("no steady state has a positive stock")
    if name == "msy":
        return [describe(model, best_mix(model, _greatest(model, surveyed, model.n + 1, "yield"), model.n + 1))]
    if not _payoff_varies(model):
        raise NoSuchPoint(_why_no_optimum(model, surveyed))
    if name == "mey":
        return [describe(model, best_mix(model, _greatest(model, surveyed, model.n, "payoff"), model.n))]
    if len(model.chosen) > 1 and model.limit_rows("equality"):
        raise NoSuchPoint("with several controls it is defined only if no equality ties them together")
    if len(model.chosen) > 1 and (others := not_fishing(model)):
        raise NoSuchPoint(f"with several controls it is defined only if all are efforts, and {others[0]} is not one")
    roots = open_access_states(model, surveyed)
    if not len(roots):
        raise NoSuchPoint("the payoff is zero at no steady state with a positive stock and catch")
    roots = roots[without_rent(model, roots)]
    if not len(roots):
        raise NoSuchPoint("the fleets share a cost, so the payoff is not zero where each of them just breaks even")
    points = [describe(model, z) for z in roots]
    # Fleets with the same costs can share one stock in any proportion.
    return [point for k, point in enumerate(points) if not k or abs(roots[k, 0] - roots[k - 1, 0]) > SAME_ROOT]


def _greatest(model: Model, surveyed: Array, row: int, what: str) -> Array:
    """The steady state at which a row is greatest, provided that no surveyed one beats it."""
    rivals = model.evaluate(surveyed)[0][:, row]
    best_seen = np.max(rivals, initial=-np.inf, where=np.isfinite(rivals))
    to_beat = best_seen - SAME_ROOT * (1 + abs(best_seen))
    peaks = find_extremals(Goal(model, row, 0.0, model.limit_rows("sign", "equality")), surveyed)
    if peaks and peaks[0].value >= to_beat:
        return peaks[0].z
    if len(model.chosen) == 1 and model.n > 1:
        # The curve of steady states has a corner where a species drops out, and the maximum may sit on it.
        _, special = trace_branches(model, surveyed[0], model.chosen[0], [])
        corners = [(model.evaluate(z[None])[0][0, row], z) for kind, z in special if kind == "transcritical"]
        height, corner = max(corners, key=lambda pair: pair[0], default=(-np.inf, surveyed[0]))
        if height >= to_beat:
            return corner
    raise NoSuchPoint(f"the sustained {what} has no best value: it improves for as long as the control is pushed")


def _payoff_varies(model: Model) -> bool:
    return bool(model.evaluate(scatter(model))[1][:, model.n].any())


def _optima(model: Model, surveyed: Array, *limits: str) -> list[Extremal]:
    """The optimal steady state, then any other that optimal paths may lead to."""
    if not _payoff_varies(model):
        return []
    found = find_extremals(Goal(model, model.n, model.problem.discount, model.limit_rows(*limits)), surveyed)
    attracting = [extremal for extremal in found if extremal.is_isolated and extremal.attracts]
    # Once a stock is gone its loss is sunk, and so the conditions hold there too: keep those that lack the fewest.
    lost = [int(model.absent(extremal.z)[: model.n].sum()) for extremal in attracting]
    return [extremal for extremal, count in zip(attracting, lost, strict=True) if count == min(lost)] or found[:1]


def _why_no_optimum(model: Model, surveyed: Array) -> str:
    if not len(surveyed):
        return "no steady state has a positive stock"
    if not _payoff_varies(model):
        return "the running payoff is the same in every steady state"
    if not (model.breaches(model.evaluate(surveyed)[0], model.limit_rows("path")) <= 0).all(axis=1).any():
        return "no steady state was found that meets the states' bounds and the constraints"
    return (
        "no steady state with a positive stock is a local optimum; the best path may run to extinction or never settle"
    )


def _cautions(optima: Sequence[Extremal]) -> list[str]:
    if len(optima) > 1:
        return ["Several steady states are locally optimal, and the start decides: see `fishopt solve --starts`."]
    if optima and not optima[0].is_isolated:
        return ["The optimal steady state is one of many that are equally good, so it has no sensitivities."]
    if optima and not optima[0].attracts:
        pulses = ", and fishing in pulses may pay better" * optima[0].goal.model.problem.discrete
        reason = "optimal paths that start beside it do not approach it"
        return [f"The optimal steady state is not a saddle point: {reason}{pulses}."]
    return []
