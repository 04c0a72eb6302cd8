"""What a problem with randomness adds to `result.json`, and its fans as a table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...solve.results import Result
from ..kit.text import csv_text, plain
from ..rule.record import rule_record

if TYPE_CHECKING:
    from ...solve.stochastic.outlook import Uncertainty


def uncertainty_record(outlook: "Uncertainty") -> dict[str, Any]:
    """The fields of `Uncertainty`, in plain types. An infinite cost of ignoring the randomness is null."""
    record: dict[str, Any] = plain(replace(outlook, ignoring=None))
    if naive := outlook.ignoring:
        record["ignoring"] = plain(replace(naive, rule=None)) | {"rule": naive.rule and rule_record(naive.rule)}
    return record


def fans_csv(result: Result) -> str:
    """A row for each time, with columns such as `x_5%`; and the chance of being under the level, if one was named."""
    outlook: Uncertainty = result.uncertainty
    fans = [*outlook.fans.items(), ("[payoff]" if "payoff" in outlook.fans else "payoff", outlook.payoff_fan)]
    columns, shares = [("t", outlook.t)], outlook.quantiles
    columns += [(f"{name}_{share:.0%}", row) for name, fan in fans for share, row in zip(shares, fan, strict=True)]
    if outlook.risk:
        columns.append((f"chance_{outlook.risk.state}_under_{outlook.risk.level:g}", outlook.risk.by_time))
    return csv_text([name for name, _ in columns], np.column_stack([values for _, values in columns]).tolist())
