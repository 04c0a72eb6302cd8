"""Problems, their Pontryagin conditions and their Pyomo.DAE transcription."""

from typing import TYPE_CHECKING

from .errors import InputError
from .lazy import exports
from .problem.problem import Control, FreeHorizon, Objective, Problem, State

if TYPE_CHECKING:
    from .theory.pontryagin import derive
    from .transcription.pyomo_model import transcribe

__all__ = ["Control", "FreeHorizon", "InputError", "Objective", "Problem", "State", "derive", "transcribe"]
__getattr__ = exports(__name__, {"derive": ".theory.pontryagin", "transcribe": ".transcription.pyomo_model"})
