"""The long-run cycle: x(P) = x(0), and in current value λ(P) = λ(0).

Under discounting no single NLP has it for an optimum. Maximising one discounted period with x(P) = x(0) makes the
present-value costates repeat, and so forgets the interest on the stock. Instead, solve one period from x₀, paying a
price p for what is left, and move x₀ and p by Newton's method until x(P) = x₀ and λ(0) = p.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...models.problem.first_guess import Guess, Scales
from ...models.problem.numeric import Array
from ...models.problem.problem import EndValue
from ...models.theory.arcs import without
from ...models.transcription.mesh import Mesh
from .. import clock
from ..direct.adaptive import solve_adaptive
from ..direct.arc_search import NlpSolution, Setup
from ..direct.mesh_nlp import COLD, NEAR, MeshNlp, NotSolved, Start
from ..direct.meshing import arc_mesh, first_density
from ..direct.polynomial_path import PolynomialPath
from ..direct.survey import setup_for, survey
from ..direct.windows import LONGEST
from ..results import SolveError
from .response import Response, response
from .stretches import MOST_PERIODS, Seasons, fitted

TETHER = 3.0
"""The end value curves down by this many times the states' worth, to keep x(P) near x₀. The cycle is unmoved."""
CLOSED, ROUGHLY_CLOSED = 1e-7, 1e-4
"""Newton's method stops at a step of this share of the states' and the prices' sizes; the second is for a survey."""
SURVEY_ERROR = 5e-3
"""A plain mesh can be this far out, and so is not worth a search for a shorter step."""
MAX_STEPS, MAX_MESHES, HALVINGS = 20, 4, 3
LONGEST_STEP = 0.3
LEAST_SHARE_KEPT = 1e-2
"""A step leaves this much of a stock that cannot be negative. At zero its controls, and so its price, would be open."""
NEUTRAL = 1e-7
"""Where cycles form a continuum, Newton's matrix has singular values below this, and no step is taken along it."""


class NoCycle(SolveError):
    """Newton's method found none near the guess."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period's solution, from the states `start` and with `prices` for the last. It is a cycle if `closed`.

    Prices and matrices are for the `telling` states, which have these `sizes` on the whole path. `worth` is the most
    that one size of a state is worth.
    """

    seasons: Seasons
    solved: NlpSolution
    sizes: Array
    worth: float

    @property
    def length(self) -> float:
        return self.solved.path.horizon

    @property
    def start(self) -> Array:
        return self.solved.path.numeric.initial

    @property
    def prices(self) -> Array:
        return np.array(self._paid.slopes)

    @property
    def _paid(self) -> EndValue:
        end_value = self.solved.path.numeric.problem.objective.end_value
        assert end_value
        return end_value

    @property
    def decay(self) -> float:
        """e^(−δP)."""
        return math.exp(-self.seasons.problem.discount * self.length)

    @property
    def most_turns(self) -> int:
        """The most times that it may be gone through in one NLP."""
        seasons = self.seasons
        return max(math.floor(min(seasons.after(LONGEST), MOST_PERIODS * seasons.period) / self.length), 1)

    @cached_property
    def value(self) -> float:
        """V(x₀), from V(x₀) = payoff + e^(−δP)·V(x(P)). The NLP's objective is that without e^(−δP)·V(x₀)."""
        return self.solved.path.objective / -math.expm1(-self.seasons.problem.discount * self.length)

    @cached_property
    def curvature(self) -> Array:
        return self._for_ever[0]

    @cached_property
    def transition(self) -> Array:
        """A path that starts a period d away from the cycle ends it `transition`·d away."""
        return self._for_ever[1]

    @cached_property
    def _for_ever(self) -> tuple[Array, Array]:
        return self._response.for_ever(np.array(self._paid.curvature).reshape(len(self.sizes), len(self.sizes)))

    @cached_property
    def _response(self) -> Response:
        return response(self.solved, self.seasons.telling, self.sizes, self.worth)

    @property
    def units(self) -> Array:
        """The sizes of the states, and then of their prices."""
        return np.append(self.sizes, self.worth / self.sizes)

    @cached_property
    def misfit(self) -> Array:
        """x(P) − x₀ and λ(0) − p, in `units`."""
        path, telling = self.solved.path, self.seasons.telling
        moved = (path.x[:, -1, -1] - self.start)[telling]
        misfit: Array = np.append(moved, path.initial_costates[telling] - self.prices) / self.units
        return misfit

    @cached_property
    def step(self) -> Array:
        """Newton's step in x₀ and p, in `units`. The end value is centred on x₀, so moving x₀ moves the last price."""
        answer, count, units = self._response, len(self.sizes), self.units
        moves = np.block(
            [[answer.end_by_start, answer.end_by_price], [answer.costates_by_start, answer.costates_by_price]]
        )
        recentred = np.eye(2 * count)
        recentred[count:, :count] = -np.array(self._paid.curvature).reshape(count, count)
        matrix = np.eye(2 * count) - moves @ recentred * units / units[:, None]
        return np.asarray(np.linalg.lstsq(matrix, self.misfit, rcond=NEUTRAL)[0])

    def closed(self, within: float = CLOSED) -> bool:
        return not self.sizes.size or bool(np.abs([self.step, self.misfit]).max(initial=0) <= within)


def find_cycle(seasons: Seasons, guess: Guess, prices: Array, worth: float) -> Cycle:
    """The cycle near a guess at one, and at the `prices` at its start. Raises `NoCycle`."""
    length, sizes = float(guess.t[-1]), guess.scales.states[seasons.telling]
    clock.stage(f"closing a cycle of length {length:.4g}")
    numeric = seasons.stretch(length, guess.x[:, 0], _tethered(seasons, guess.x[:, 0], prices, sizes, worth))
    guess = fitted(guess, numeric)
    setup = setup_for(numeric, guess, replace(seasons.options, elements=None), seasons.spent)
    with _or_no_cycle(length):
        return _refined(
            _on_its_arcs(_closed_on_mesh(Cycle(seasons, survey(setup, guess), sizes, worth), ROUGHLY_CLOSED))
        )


def cycle_near(seasons: Seasons, other: Cycle) -> Cycle:
    """From the cycle for other parameter values, on its arcs. Raises `NoCycle`."""
    solved = replace(other.solved, setup=replace(other.solved.setup, spent=seasons.spent))
    with _or_no_cycle(other.length):
        return _refined(
            _closed_on_mesh(_moved(replace(other, seasons=seasons, solved=solved), 0 * other.units), CLOSED)
        )


@contextmanager
def _or_no_cycle(length: float) -> Iterator[None]:
    try:
        yield
    except (NotSolved, np.linalg.LinAlgError):
        raise NoCycle(f"no cycle of length {length:.6g} was found that is a local optimum") from None


def _refined(cycle: Cycle) -> Cycle:
    """Settle the arcs and the mesh, and close the cycle again, until both hold at once."""
    for _ in range(MAX_MESHES):
        if not cycle.closed(SURVEY_ERROR):
            break
        if not cycle.solved.doubt:
            setup = cycle.solved.setup
            solved = solve_adaptive(_ClosingSetup(**vars(setup), latest=[cycle]), cycle.solved)
            setup = replace(setup, numeric=solved.path.numeric, smoothness=solved.setup.smoothness)
            cycle = replace(cycle, solved=replace(solved, setup=setup))
        if cycle.closed() and np.isfinite(cycle.curvature).all():
            return cycle
        cycle = _closed_on_mesh(cycle, CLOSED)
    raise NoCycle(f"no cycle of length {cycle.length:.6g} was found on which the states and their prices repeat")


@dataclass(frozen=True, eq=False)
class _ClosingSetup(Setup):
    """Has the direct method close the cycle on every mesh that it tries. `latest` holds the last one closed.

    On a singular arc, x₀ and p that suit another mesh look like impulses at both ends. The mesh would be refined to
    follow them, and would then hardly tell the cycle's x₀ from any other.
    """

    latest: list[Cycle] = field(kw_only=True)

    def nlp_on(self, mesh: Mesh) -> MeshNlp:
        return _ClosingNlp(self.latest, mesh)


class _ClosingNlp(MeshNlp):
    """Each step of Newton's method has an NLP of its own. This one ends as the last of them."""

    def __init__(self, latest: list[Cycle], mesh: Mesh) -> None:
        setup = latest[0].solved.setup
        super().__init__(setup.numeric, mesh, setup.floors, setup.spent)
        self._latest = latest

    def solve(self, start: Start, scales: Scales, options: Mapping[str, Any]) -> PolynomialPath:
        cycle = self._latest[0]
        cycle = replace(cycle, solved=NlpSolution(cycle.solved.setup, self, super().solve(start, scales, options)))
        with suppress(np.linalg.LinAlgError):
            self._latest[0] = cycle = _closed_on_mesh(cycle, CLOSED, self.mesh)
        vars(self).update(vars(cycle.solved.mesh_nlp))
        return cycle.solved.path


def _on_its_arcs(rough: Cycle) -> Cycle:
    """The cycle with the survey's arcs imposed, before they are put to any test; or the survey, if that fails.

    A singular or constrained arc may run on from one period into the next. The survey's error in x₀ and p would put
    a brief spell on a bound at both ends of it, which the true cycle does not have.
    """
    setup, path = rough.solved.setup, rough.solved.path
    ends = ((0, path.mesh.lengths[0]), (len(path.phases) - 1, path.mesh.lengths[-1]))
    phases = without(path.phases, [k for k, element in ends if path.phases[k].length < element / 2])
    mesh_nlp = setup.nlp_on(arc_mesh(path, phases, first_density(path, setup.degree, setup.tolerance), setup.degree))
    with suppress(NotSolved):
        solved = NlpSolution(setup, mesh_nlp, mesh_nlp.solve(path, path.scales, NEAR))
        if (cycle := _closed_on_mesh(replace(rough, solved=solved), CLOSED)).closed(ROUGHLY_CLOSED):
            return cycle
    return rough


def _tethered(seasons: Seasons, start: Array, prices: Array, sizes: Array, worth: float) -> EndValue:
    return seasons.end_value(0.0, start, prices, np.diag(-seasons.problem.objective.sense * TETHER * worth / sizes**2))


def _closed_on_mesh(cycle: Cycle, within: float, mesh: Mesh | None = None) -> Cycle:
    """Newton's method on one mesh, with its arcs if it imposes any. It stops early where no step helps."""
    for _ in range(MAX_STEPS):
        if cycle.closed(within / 3):
            break
        for trial in _trial_steps(cycle):
            with suppress(NotSolved):
                moved = _moved(cycle, trial, mesh)
                if np.linalg.norm(moved.misfit) < np.linalg.norm(cycle.misfit):
                    break
        else:
            break
        cycle = moved
    return cycle


def _trial_steps(cycle: Cycle) -> list[Array]:
    """Newton's step, and then less of it; at last, the step to where the period ended and what it was worth."""
    step = cycle.step / max(np.abs(cycle.step[: len(cycle.sizes)]).max() / LONGEST_STEP, 1)
    if not cycle.solved.path.mesh.modes and cycle.closed(SURVEY_ERROR):
        return [step]
    return [*(step / 3**k for k in range(HALVINGS)), cycle.misfit]


def _moved(cycle: Cycle, step: Array, mesh: Mesh | None = None) -> Cycle:
    seasons, solved, start = cycle.seasons, cycle.solved, cycle.start.copy()
    move, price_change = np.split(step * cycle.units, 2)
    start[seasons.telling] += move
    start = np.where(np.isfinite(solved.setup.floors), np.maximum(start, LEAST_SHARE_KEPT * cycle.start), start)
    end_value = _tethered(seasons, start, cycle.prices + price_change, cycle.sizes, cycle.worth)
    setup: Setup = replace(solved.setup, numeric=seasons.stretch(cycle.length, start, end_value), budget=math.inf)
    mesh_nlp = setup.nlp_on(mesh or solved.path.mesh)
    near = solved.path.mesh.modes or np.abs(step).max(initial=0) < ROUGHLY_CLOSED
    path = mesh_nlp.solve(solved.path, solved.path.scales, NEAR if near else COLD | {"mu_init": 1e-5})
    return replace(cycle, solved=replace(solved, setup=setup, mesh_nlp=mesh_nlp, path=path, guide=None))
