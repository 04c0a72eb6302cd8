"""Problems, their Pontryagin conditions and their Pyomo.DAE transcription."""

from typing import TYPE_CHECKING

from .errors import InputError
from .lazy import exports
from .problem.problem import Control, Decision, FreeHorizon, Objective, Problem, Shock, State, Table

if TYPE_CHECKING:
    from .theory.pontryagin import derive
    from .transcription.pyomo_model import transcribe

__all__ = [
    "Control",
    "Decision",
    "FreeHorizon",
    "InputError",
    "Objective",
    "Problem",
    "Shock",
    "State",
    "Table",
    "derive",
    "transcribe",
]
__getattr__ = exports(__name__, {"derive": ".theory.pontryagin", "transcribe": ".transcription.pyomo_model"})
