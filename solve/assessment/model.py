"""What is fitted: the growth curve, the kinds of error, and what is known from outside the records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...models.errors import InputError, nearest

SHAPES = {"schaefer": 1.0, "fox": 0.0, "pella-tomlinson": None}
DYNAMICS = ("continuous", "annual")
ERRORS = ("auto", "observation", "both")
SHAPE_RANGE = (-0.8, 9.0)
"""These put B_MSY at 13% and 77% of K."""
START_RANGE = (0.01, 10.0)
RESILIENCE = {"very-low": (0.015, 0.1), "low": (0.05, 0.5), "medium": (0.2, 0.8), "high": (0.6, 1.5)}
"""The ranges of Schaefer's r that CMSY and JABBA give to FishBase's classes, as two standard deviations each way."""
PRIOR_RANGES = {
    "r": (1e-3, 5.0),
    "K": (1e-30, 1e30),
    "msy": (1e-30, 1e30),
    "q": (1e-30, 1e30),
    "start": START_RANGE,
    "n": (1 + SHAPE_RANGE[0], 1 + SHAPE_RANGE[1]),
    "process": (1e-3, 2.0),
    "observation": (1e-3, 2.0),
    "following": (1e-3, 3.0),
    "catch": (1e-3, 3.0),
}
"""What can have a prior, and the medians allowed. `start` is B0/K and n is 1 + shape. `process` and `observation` are
the errors of the stock and the index, `following` how far the catch follows the stock, and `catch` its other changes.
"""
CV_RANGE = (0.001, 10.0)


@dataclass(frozen=True)
class Prior:
    """A lognormal distribution, by its median and its coefficient of variation."""

    median: float
    cv: float

    @property
    def mean_of_log(self) -> float:
        return math.log(self.median)

    @property
    def sd_of_log(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))


@dataclass(frozen=True)
class Model:
    """What is fitted. `start` is B0/K and `shape` is Pella and Tomlinson's p; None has either one estimated."""

    growth: str = "schaefer"
    dynamics: str = "continuous"
    start: float | None = None
    shape: float | None = None
    errors: str = "auto"
    """`observation` for error in the index alone, `both` for process error too, or `auto` to let the records say."""
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    """In place of the weak ones. Each may be given as a pair (median, cv)."""
    resilience: str | None = None

    def __post_init__(self) -> None:
        choices = {"growth": SHAPES, "dynamics": DYNAMICS, "errors": ERRORS, "resilience": RESILIENCE}
        for key, known in choices.items():
            value = getattr(self, key)
            if value not in known and (key, value) != ("resilience", None):
                raise InputError(f"{key}: '{value}' is not known; {nearest(value, known)}")
        if self.shape is not None and SHAPES[self.growth] is not None:
            raise InputError("shape: only pella-tomlinson growth has a shape to set")
        for key, (low, high) in (("start", START_RANGE), ("shape", SHAPE_RANGE)):
            if getattr(self, key) is not None and not low <= getattr(self, key) <= high:
                raise InputError(f"{key}: must be between {low:g} and {high:g}, not {getattr(self, key):g}")
        if self.dynamics == "annual" and self.errors == "both":
            raise InputError("errors: the annual model has error in the index alone; leave out --dynamics annual")
        priors = {name: prior if isinstance(prior, Prior) else Prior(*prior) for name, prior in self.priors.items()}
        object.__setattr__(self, "priors", priors)
        self._check_priors()

    def _check_priors(self) -> None:
        if self.observation_only and (self.priors or self.resilience):
            option = "--dynamics annual" if self.dynamics == "annual" else "--errors observation"
            key = "prior" if self.priors else "resilience"
            raise InputError(f"{key}: {option} is fitted by maximum likelihood, with no priors; leave out one of them")
        settled = {
            "r": self.resilience and "--resilience sets that prior too",
            "start": self.start is not None and "--start fixes it",
            "n": self.fixed_shape is not None and "the shape is estimated only with --growth pella-tomlinson",
        }
        for name, prior in self.priors.items():
            if name not in PRIOR_RANGES:
                raise InputError(f"prior: '{name[:60]}' cannot have one; choose from {', '.join(PRIOR_RANGES)}")
            if settled.get(name):
                raise InputError(f"prior {name}: has no effect, as {settled[name]}")
            for part, value, (low, high) in (("median", prior.median, PRIOR_RANGES[name]), ("CV", prior.cv, CV_RANGE)):
                if not low <= value <= high:
                    raise InputError(f"prior {name}: the {part} must be between {low:g} and {high:g}, not {value:g}")

    @property
    def fixed_shape(self) -> float | None:
        return SHAPES[self.growth] if self.shape is None else float(self.shape)

    @property
    def observation_only(self) -> bool:
        return self.errors == "observation" or self.dynamics == "annual"
