"""Open access: effort enters until fishing earns nothing."""

import numpy as np

from .model import ABSENT, Array, Model
from .newton import ZERO, distinct, find_roots
from .steady import BREACH, scatter, spectrum, steady_states, viable


def not_fishing(model: Model) -> list[str]:
    """The controls that are no fleet's effort. An effort is used by the harvest, or does nothing but deplete stocks."""
    n, problem = model.n, model.problem
    effects = np.nan_to_num(model.evaluate(scatter(model))[1][:, :n, n:])
    depletes = (effects.max(axis=(0, 1)) <= 0) & (effects.min(axis=(0, 1)) < 0)
    catching = problem.names_in([problem.harvest])
    return [
        name
        for c, name in enumerate(problem.controls)
        if not (model.unsigned[n + c] and (name in catching or depletes[c]))
    ]


def without_rent(model: Model, z: Array) -> Array:
    """Which points have a payoff of zero, or no fishing to put a loss down to."""
    idle = model.absent(z)[:, model.chosen].all(axis=1)
    values, jacobian = model.evaluate(z)
    terms = np.abs(np.nan_to_num(jacobian[:, model.n] * z)).sum(axis=1)
    return np.asarray(idle | (np.abs(values[:, model.n]) <= BREACH * (1 + terms)))


def open_access_states(model: Model, surveyed: Array) -> Array:
    """The steady states with no rent left to take, the most depleted first.

    With one control the payoff is zero. With several efforts, each adds nothing to the payoff, and an idle one would
    lose by entering. Where no fishing pays at all, the answer is the unfished state.
    """
    n, efforts, at_rest = model.n, model.chosen, model.rest_rows.tolist()

    def system(z: Array) -> tuple[Array, Array]:
        values, jacobian = model.evaluate(z)
        if len(efforts) == 1:
            return values[:, [*at_rest, n]], jacobian[:, [*at_rest, n]]
        rows = [*at_rest, *[n] * len(efforts)]
        values, jacobian = values[:, rows], jacobian[:, rows]
        for row, k in enumerate(efforts, len(at_rest)):
            others = np.arange(z.shape[1]) != k
            without, slopes = model.evaluate(np.where(others, z, ABSENT))
            values[:, row] -= without[:, n]
            jacobian[:, row, others] -= slopes[:, n, others]
        return values, jacobian

    def settled(z: Array) -> Array:
        tempted = model.absent(z)[:, efforts] & (model.evaluate(z)[1][:, n, efforts] > BREACH)
        return np.asarray(z[viable(model, z) & ~tempted.any(axis=1)])

    roots = settled(distinct(find_roots(system, surveyed, model.unsigned)))
    roots = roots[model.evaluate(roots)[0][:, n + 1] > ZERO]
    if not len(roots) and model.unsigned[efforts].all():
        unfished = steady_states(model, np.full(len(model.problem.controls), ABSENT))
        stable = np.array([spectrum(model, z).real.max() < 0 for z in unfished], bool)
        return settled(unfished[stable])[:1]
    return np.asarray(roots[np.argsort(roots[:, 0])])
