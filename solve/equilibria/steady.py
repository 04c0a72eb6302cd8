"""States of rest: finding them, and classifying them by the eigenvalues of ∂f/∂x."""

import numpy as np

from .model import Array, Model
from .newton import System, distinct, find_roots, has_full_rank
from .results import SteadyState

MOST_STARTS = 160
FEWEST_STARTS = 24
NEUTRAL = 1e-7
"""An eigenvalue's part counts as zero below this fraction of the slowest typical rate."""
BREACH = 1e-9
"""A scaled slack must be below minus this for its limit to count as broken."""


def at_rest(model: Model, states: Array | None = None) -> System:
    """The equations f(x, u) = 0, for every state or for those with the given indices."""
    rows = slice(model.n) if states is None else states

    def system(z: Array) -> tuple[Array, Array]:
        values, jacobian = model.evaluate(z)
        return values[:, rows], jacobian[:, rows]

    return system


def scatter(model: Model) -> Array:
    """Starts for a search: half near the typical sizes, half over many powers of ten. They are always the same."""
    width = len(model.names)
    count = int(np.clip(MOST_STARTS * 12 // width, FEWEST_STARTS, MOST_STARTS))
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
    starts[:, model.n :] = controls
    # Newton's method seldom finds its own way to a state with some stocks missing, so some starts begin there.
    missing = np.random.default_rng(1).random(starts.shape) < 0.5
    is_state = np.arange(len(model.names)) < model.n
    starts[2::3] *= ~(missing & model.unsigned & is_state)[2::3]
    roots = distinct(find_roots(at_rest(model), starts, model.unsigned & is_state, is_state))
    return np.asarray(roots[np.lexsort(-roots[:, ::-1].T.round(12))])


def survey(model: Model) -> Array:
    """A spread of viable steady states under all sorts of controls."""
    starts = scatter(model)
    if len(model.problem.controls) > 1:
        idle = np.random.default_rng(1).random(starts.shape) < np.linspace(0, 1, len(starts))[:, None]
        starts[:, model.n :] *= ~(idle & model.unsigned)[:, model.n :]
    # With the controls held, a search cannot slide from a heavily fished start into extinction by itself.
    is_state = np.arange(len(model.names)) < model.n
    found = [find_roots(at_rest(model), starts, model.unsigned, free) for free in (None, is_state)]
    roots = np.vstack(found)
    roots = distinct(roots[viable(model, roots)])
    # A catch that saturates puts open access, and the sign that there is no MSY, at a great many typical efforts.
    ladder = np.where(is_state, 1, np.logspace(-3, 5, 17)[:, None])
    ladder = np.vstack([ladder, np.where(is_state | model.unsigned, ladder, -ladder)])
    rungs = distinct(find_roots(at_rest(model), ladder, model.unsigned, is_state))
    return np.vstack([roots[:: 1 + len(roots) // (len(starts) + 1)], rungs[viable(model, rungs)]])


def viable(model: Model, z: Array) -> Array:
    """Which steady states have some stock left, and lack none that would grow back from a trace."""
    n = model.n
    absent = model.absent(z)[:, :n]
    growth = np.diagonal(model.evaluate(z)[1][:, :n, :n], axis1=1, axis2=2)
    extinct = absent.any(axis=1) & (absent == model.unsigned[:n]).all(axis=1)
    return np.asarray(~extinct & ~(absent & (growth > NEUTRAL)).any(axis=1))


def linearised(model: Model, z: Array) -> Array:
    """∂f/∂x per unit of time. Scaling the states changes none of its eigenvalues."""
    return np.asarray(model.speeds[:, None] * model.evaluate(z[None])[1][0, : model.n, : model.n])


def is_smooth(model: Model, z: Array) -> bool:
    """Whether the rates have a derivative here. Gompertz growth has none at zero."""
    is_state = np.arange(len(z)) < model.n
    return bool(np.isfinite(linearised(model, np.where(model.absent(z) & is_state, 0, z))).all())


def is_isolated(model: Model, z: Array) -> bool:
    """Whether the controls pin this steady state down, as they do away from a bifurcation."""
    present = ~model.absent(z)[: model.n]
    jacobian = model.evaluate(z[None])[1][0, : model.n, : model.n] * (np.abs(z[: model.n]) + 1)
    return has_full_rank(jacobian[np.ix_(present, present)])


def spectrum(model: Model, z: Array) -> Array:
    """The eigenvalues of ∂f/∂x, largest real part first, with rounding errors set to zero."""
    values = np.linalg.eigvals(np.nan_to_num(linearised(model, z)))
    limit = NEUTRAL * model.speeds.min()
    real, imaginary = (np.where(np.abs(part) < limit, 0, part) for part in (values.real, values.imag))
    return np.sort_complex(real + 1j * imaginary)[::-1]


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
    eigenvalues, smooth = spectrum(model, z), is_smooth(model, z)
    stable = bool(eigenvalues.real.max() < 0)
    broken = [row for row in model.limit_rows("path", "bound") if values[row] < -BREACH]
    return SteadyState(
        states=dict(named[:n]),
        controls=dict(named[n:]),
        harvest=harvest if problem.harvest else None,
        payoff=payoff,
        eigenvalues=tuple(eigenvalues.tolist()) if smooth else (),
        stability=classify(eigenvalues) if smooth else "stable" if stable else "unstable",
        stable=stable,
        violations=tuple(map(model.limit_name, broken)),
        within_bounds=set(broken).isdisjoint(model.limit_rows("bound")),
    )
