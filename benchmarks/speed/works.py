"""What is timed, and the sardinella model as a user of one of the peers would type it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ACCURACY = 1e-8
PATCHES = str(Path(__file__).with_name("patches.toml"))
HARD = Path(__file__).parents[2] / "tests" / "problems"


@dataclass(frozen=True)
class Sardinella:
    """The stock x and the catch to date z are shares of K, and the effort u is a share of Emax: IPOPT needs that."""

    x0: float
    Emax: float
    T: float
    c2: float = 0.0
    quota: float | None = None
    r: float = 1.42
    K: float = 1e6
    q: float = 1.8e-6
    p: float = 600
    c1: float = 195
    delta: float = 0.15

    def catch(self, x: Any, u: Any) -> Any:
        return self.q * self.Emax * u * x

    def growth(self, x: Any, u: Any) -> Any:
        return self.r * x * (1 - x) - self.catch(x, u)

    def profit(self, x: Any, u: Any) -> Any:
        """In units of `money`."""
        return self.catch(x, u) - (self.c1 + self.c2 / 2 * self.Emax * u) * self.Emax / self.money * u

    @property
    def money(self) -> float:
        return self.p * self.K


@dataclass(frozen=True)
class Setting:
    """A peer's uniform mesh and IPOPT's barrier strategy. `held` gives the control one value in each element."""

    elements: int
    degree: int
    held: bool = False
    scheme: str = "lgr"
    barrier: str = "monotone"

    def __str__(self) -> str:
        held = ", control held" * self.held
        return f"{self.elements:,} × {self.degree} {self.scheme.upper()}{held}, {self.barrier} barrier"

    @property
    def ipopt(self) -> dict[str, Any]:
        """IPOPT's defaults widen the bounds by 1e-8, which alone would miss the accuracy."""
        return {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0.0, "mu_strategy": self.barrier}

    def weight(self, model: Any) -> float:
        """The objective's factor. It makes each point's share about 1, so that the barrier's bias stays small."""
        return self.elements * self.degree / model.T


@dataclass(frozen=True)
class Work:
    """`problem` and `scenario` name fishopt's copy of `model`; `goals` are the reach and the aim for the ratio.

    `model` is a `Sardinella`, or the name of one of the other models. `objective` is from a closed form, arc-by-arc
    integration or a boundary-value solve, by none of the contenders; without it the indirect method is the reference.
    `variants` are pairs of starting stock and quota, to solve in turn.
    """

    title: str
    problem: str
    scenario: str | None
    model: Any
    goals: tuple[str, ...] = ()
    objective: float | None = None
    elements: int | None = None
    variants: tuple[tuple[float, float], ...] = ()

    def sample(self) -> "Work":
        """The work with only those variants whose accuracy is checked."""
        return replace(self, variants=self.variants[::CHECK_EVERY])


CHECK_EVERY = 37
FIXED_DEGREE = 3
_QUOTA = Work(
    "`sardinella-quota`, J to 1e-8",
    "sardinella-quota",
    None,
    Sardinella(x0=750_000, Emax=800_000, T=1, c2=2.47e-4, quota=355_000),
    ("1.2", "0.5"),
    139_082_443.90,
)
_GRID = tuple((650e3 + 200e3 * i / 24, 250e3 + 200e3 * j / 39) for i in range(25) for j in range(40))
WORKS = {
    "closed-season": Work(
        "`closed-season`, J to 1e-8",
        "sardinella-effort",
        "closed-season",
        Sardinella(x0=200_000, Emax=800_000, T=1),
        ("0.2", "0.1"),
        47_459_280.457,
    ),
    "large-fleet": Work(
        "`large-fleet`, J to 1e-8",
        "sardinella-effort",
        "large-fleet",
        Sardinella(x0=800_000, Emax=646_450, T=20),
        ("0.4", "0.1"),
        1_001_972_475.93,
    ),
    "quota": _QUOTA,
    "fixed-mesh": replace(_QUOTA, title="quota on a fixed 1,000 elements", goals=("0.5", "0.3"), elements=1000),
    "variants": replace(
        _QUOTA, title="1,000 quota variants by `DirectSolver`, per solve", goals=(), objective=None, variants=_GRID
    ),
    "patches": Work("20 patches, J to 1e-8", PATCHES, None, "patches"),
    **{
        name: Work(f"`{name}`, J to 1e-8", str(HARD / f"{name}.toml"), None, name, objective=objective)
        for name, objective in (("bryson-denham", 4.0), ("jackson", None), ("fleet-capital", None))
    },
}
