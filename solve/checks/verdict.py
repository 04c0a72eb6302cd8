"""From the checks to a status, and to what may be said of optimality."""

import math
from dataclasses import replace
from typing import Any

from ...models.problem.problem import Problem
from ..results import Check, Options, Result


def verdict(problem: Problem, options: Options, checks: list[Check], messages: list[str], **found: Any) -> Result:
    """The result that these checks allow, with a message for each that did not pass."""
    failed = [check for check in checks if not check.passed]
    messages = messages + [
        f"Check failed: {c.name} is {c.value:.2g}, above its limit of {c.limit:.2g}."
        for c in failed
        if not math.isnan(c.value)
    ]
    if not_run := [check.name for check in failed if math.isnan(check.value)]:
        messages.append(f"Could not be checked: {', '.join(not_run)}.")
    status = "unverified" if failed else "verified" if options.method == "both" else "solved"
    return Result(
        status=status, problem=problem, options=options, checks=tuple(checks), messages=tuple(messages), **found
    )


def with_optimality(result: Result, conclusive: bool, evidence: str) -> Result:
    """Evidence that no plan is better rests on the plan's own value and prices, so they must be verified first."""
    if result.status == "unverified":
        evidence = "The plan is unverified, so it is not known to be an optimum. " + ("" if conclusive else evidence)
    elif conclusive and result.status != "verified":
        evidence += " That counts only for a plan that both methods have verified."
    optimality = "global" if conclusive and result.status == "verified" else "local"
    return replace(result, optimality=optimality, optimality_evidence=evidence.strip())
