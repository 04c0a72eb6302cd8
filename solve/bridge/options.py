"""A user's options for IPOPT, in the types that it insists on."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

from ...models.errors import InputError

_WHOLE = re.compile(
    r".*_(iters?|levels?|steps|trigger|order|size|nemin|page|npage|lpage)"
    r"|max_soc|soc_method|max_filter_resets|num_linear_variables|watchdog_trial_iter_max|derivative_test_first_index"
    r"|limited_memory_max_(history|skipping)|mumps_(mem_percent|permuting_scaling|scaling)"
    r"|ma57_(node_amalgamation|small_pivot_flag)|ma77_maxstore|pardiso\w*_(msglvl|row_fill|corrections)"
)
"""IPOPT's options that count something. It takes no 10 for any other option, and no 10.0 for these."""


def typed_options(tolerance: float, options: Mapping[str, Any] | None) -> dict[str, Any]:
    typed = {name: _typed(name, setting) for name, setting in {"tol": tolerance, **(options or {})}.items()}
    if not (isinstance(typed["tol"], float) and 0 < typed["tol"] <= 1):
        raise InputError(f"the tolerance must be a number above 0 and at most 1, not {typed['tol']!r}")
    return typed


def _typed(name: str, setting: Any) -> Any:
    if isinstance(setting, bool):
        return "yes" if setting else "no"
    if not isinstance(setting, numbers.Real):
        return setting
    number = float(setting)
    return int(number) if _WHOLE.fullmatch(name) and number.is_integer() and abs(number) < 2**31 else number
