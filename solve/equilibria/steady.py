"""States of rest: finding them, and classifying them by the eigenvalues of ∂f/∂x, or a map's multipliers."""

from dataclasses import replace

import numpy as np

from .model import Array, Model
from .newton import SAME_ROOT, System, distinct, find_roots, has_full_rank
from .results import SteadyState

MOST_STARTS = 160
FEWEST_STARTS = 24
STARTS_PER_KINK, MOST_FOR_KINKS = 12, 2000
"""A table has a kink at each knot, and the best point may sit on any."""
NEUTRAL = 1e-7
"""An eigenvalue's part counts as zero below this fraction of the slowest typical rate."""
BREACH = 1e-9
"""A scaled slack must be below minus this for its limit to count as broken."""
_SHARES = np.r_[np.geomspace(1e-6, 1, 80), 1 - np.geomspace(1e-6, 0.5, 40)]


def at_rest(model: Model, states: Array | None = None) -> System:
    """The equations f(x, u) = 0, for every state or for those with the given indices, and the equalities."""
    rows = model.rest_rows if states is None else np.append(states, model.rest_rows[model.n :])

    def system(z: Array) -> tuple[Array, Array]:
        values, jacobian = model.evaluate(z)
        return values[:, rows], jacobian[:, rows]

    return system


def scatter(model: Model) -> Array:
    """Starts for a search: half near the typical sizes, half over many powers of ten. They are always the same."""
    width = len(model.names)
    count = int(np.clip(MOST_STARTS * 12 // width, FEWEST_STARTS, MOST_STARTS))
    count += min(STARTS_PER_KINK * model.kinks, MOST_FOR_KINKS)
    random = np.random.default_rng(0)
    powers = random.uniform(-3, 2, (count, width))
    # The classes of a large model tend to be scarce or plentiful together.
    powers[::4, : model.n] = np.linspace(-6, 4, len(powers[::4]))[:, None]
    z = 10**powers
    z[1::2] = random.uniform(0, 1.3, z[1::2].shape)
    return z * np.where(model.unsigned, 1, random.choice([-1, 1], z.shape))


def steady_states(model: Model, controls: Array) -> Array:
    """Every steady state found under the scaled `controls`, from the largest first state down."""
    starts = scatter(model)
    starts[:, model.chosen] = controls[~model.settling[model.n :]]
    # Newton's method seldom finds its own way to a state with some stocks missing, so some starts begin there.
    missing = np.random.default_rng(1).random(starts.shape) < 0.5
    is_state = np.arange(len(model.names)) < model.n
    starts[2::3] *= ~(missing & model.unsigned & is_state)[2::3]
    roots = distinct(find_roots(at_rest(model), starts, model.unsigned & model.settling, model.settling))
    roots = roots[~overdrawn(model, roots)]
    return np.asarray(roots[np.lexsort(-roots[:, ::-1].T.round(12))])


def survey(model: Model) -> Array:
    """A spread of viable steady states under all sorts of controls."""
    starts = scatter(model)
    if len(model.problem.controls) > 1:
        idle = np.random.default_rng(1).random(starts.shape) < np.linspace(0, 1, len(starts))[:, None]
        starts[:, model.n :] *= ~(idle & model.unsigned)[:, model.n :]
    # With the controls held, a search cannot slide from a heavily fished start into extinction by itself.
    found = [find_roots(at_rest(model), starts, model.unsigned, free) for free in (None, model.settling)]
    roots = np.vstack(found)
    roots = distinct(roots[viable(model, roots)])
    # A catch that saturates puts open access, and the sign that there is no MSY, at a great many typical efforts.
    ladder = np.where(model.settling, 1, np.logspace(-3, 5, 17)[:, None])
    ladder = np.vstack([ladder, np.where(model.settling | model.unsigned, ladder, -ladder)])
    rungs = distinct(find_roots(at_rest(model), ladder, model.unsigned, model.settling))
    return np.vstack([roots[:: 1 + len(roots) // (len(starts) + 1)], rungs[viable(model, rungs)]])


def viable(model: Model, z: Array) -> Array:
    """Which steady states have some stock left, and lack none that would grow back from a trace."""
    n = model.n
    absent = model.absent(z)[:, :n]
    growth = np.diagonal(state_slopes(model, z), axis1=1, axis2=2)
    extinct = absent.any(axis=1) & (absent == model.unsigned[:n]).all(axis=1)
    return np.asarray(~extinct & ~(absent & (growth > NEUTRAL)).any(axis=1) & ~overdrawn(model, z))


def overdrawn(model: Model, z: Array) -> Array:
    """Which points of a map take more than there is: with less of their efforts, a stock would turn negative.

    A formula such as Beverton and Holt's breeds again from a large negative escapement, and has steady states there.
    """
    if not model.problem.discrete:
        return np.zeros(len(z), bool)
    n, efforts = model.n, model.unsigned & (np.arange(z.shape[1]) >= model.n)
    less = (z[:, None] * np.where(efforts, _SHARES[:, None], 1)).reshape(-1, z.shape[1])
    following = less[:, :n] + model.speeds * model.values(less)[:, :n]
    negative = model.unsigned[:n] & (following < -BREACH * less[:, :n])
    return np.asarray(negative.reshape(len(z), len(_SHARES) * n).any(axis=1))


def state_slopes(model: Model, z: Array) -> Array:
    """The scaled ∂f/∂x at each point, with the controls that equalities fix following the states."""
    n, jacobian = model.n, model.evaluate(z)[1][:, model.rest_rows][:, :, model.settling]
    if len(model.rest_rows) == n:
        return np.asarray(jacobian)
    inverse = np.linalg.pinv(np.nan_to_num(jacobian[:, n:, n:], posinf=0, neginf=0))
    return np.asarray(jacobian[:, :n, :n] - jacobian[:, :n, n:] @ inverse @ jacobian[:, n:, :n])


def linearised(model: Model, z: Array) -> Array:
    """∂f/∂x per unit of time. Scaling the states changes none of its eigenvalues."""
    return np.asarray(model.speeds[:, None] * state_slopes(model, z[None])[0])


def sides(model: Model, z: Array) -> list[Model]:
    """The model as seen from either side of each kink that a point is on."""
    slacks = model.evaluate(z[None])[0][0]
    kinks = [row for row in model.limit_rows("kink") if abs(slacks[row]) < SAME_ROOT]
    return [replace(model, leaning=((row, side),)) for row in kinks for side in (1, -1)]


def is_smooth(model: Model, z: Array) -> bool:
    """Whether the rates have a derivative here. Gompertz growth has none at zero, nor a hockey stick at its corner."""
    is_state = np.arange(len(z)) < model.n
    slopes = linearised(model, np.where(model.absent(z) & is_state, 0, z))
    jumps = [np.abs(linearised(side, z) - slopes).max() for side in sides(model, z)]
    return bool(np.isfinite(slopes).all()) and not max(jumps, default=0) > SAME_ROOT * model.speeds.max()


def is_isolated(model: Model, z: Array) -> bool:
    """Whether the controls pin this steady state down, as they do away from a bifurcation."""
    present = np.append(~model.absent(z)[: model.n], np.ones(len(model.rest_rows) - model.n, bool))
    jacobian = (model.evaluate(z[None])[1][0, model.rest_rows] * (np.abs(z) + 1))[:, model.settling]
    return has_full_rank(jacobian[np.ix_(present, present)])


def growth_rates(model: Model, eigenvalues: Array) -> Array:
    """From eigenvalues s of ∂f/∂x, numbers whose real parts are above zero for the modes that grow.

    In continuous time they are the same. A map's multiplier is 1 + s, and the real part is then |1 + s| − 1.
    """
    return np.asarray(np.abs(1 + eigenvalues) - 1 + 1j * eigenvalues.imag if model.problem.discrete else eigenvalues)


def modes(model: Model, z: Array) -> Array:
    """The eigenvalues of ∂f/∂x, from the mode that grows fastest to the one that fades fastest."""
    values = np.linalg.eigvals(np.nan_to_num(linearised(model, z))) + 0j
    return np.asarray(values[np.argsort(growth_rates(model, values))[::-1]])


def spectrum(model: Model, z: Array) -> Array:
    """The `growth_rates`, largest real part first, with rounding errors set to zero."""
    return np.sort_complex(_rounded(model, growth_rates(model, modes(model, z))))[::-1]


def _rounded(model: Model, values: Array) -> Array:
    limit = NEUTRAL * (min(model.speeds.min(), 1) if model.problem.discrete else model.speeds.min())
    real, imaginary = (np.where(np.abs(part) < limit, 0, part) for part in (values.real, values.imag))
    return np.asarray(real + 1j * imaginary)


def classify(eigenvalues: Array) -> str:
    """The textbook name of a steady state. With one state, a node is just `stable` or `unstable`."""
    real, turning = eigenvalues.real, eigenvalues.imag != 0
    if (real == 0).any():
        return "centre" if real.max() == 0 and turning[real == 0].all() else "non-hyperbolic"
    if real.min() < 0 < real.max():
        return "saddle"
    shape = " focus" if turning.any() else " node" if len(real) > 1 else ""
    return ("stable" if real.max() < 0 else "unstable") + shape


def describe(model: Model, z: Array) -> SteadyState:
    """A scaled steady state in the user's terms."""
    problem, n = model.problem, model.n
    values = model.evaluate(z[None])[0][0]
    payoff, harvest = (float(rates[0]) for rates in model.payoff_and_harvest(z[None]))
    named = list(zip(model.names, model.unscaled(z).tolist(), strict=True))
    rates, smooth = spectrum(model, z), is_smooth(model, z)
    eigenvalues = _rounded(model, 1 + modes(model, z)) if problem.discrete else rates
    stable = all(spectrum(side, z).real.max() < 0 for side in sides(model, z) or [model])
    broken = [row for row in model.limit_rows("path", "bound") if model.breaches(values, [row])[0] > BREACH]
    return SteadyState(
        states=dict(named[:n]),
        controls=dict(named[n:]),
        harvest=harvest if problem.harvest else None,
        payoff=payoff,
        eigenvalues=tuple(eigenvalues.tolist()) if smooth else (),
        stability=classify(rates) if smooth else "stable" if stable else "unstable",
        stable=stable,
        violations=tuple(map(model.limit_name, broken)),
        within_bounds=set(broken).isdisjoint(model.limit_rows("bound")),
    )
