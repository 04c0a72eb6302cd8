"""Solve random fisheries of nine families with no hints, and hold each answer against CasADi's from several starts.

usage: python benchmarks/campaign_wide.py [--first 0] [--count 300] [--family NAME ...] [--seeds N ...]

For one case in Python, with benchmarks/ on the path: `from campaign_wide import draw`, then `draw(17).problem`.
"""

import argparse
import hashlib
import json
import math
import os
import sys
from collections import Counter
from dataclasses import astuple, dataclass
from itertools import count, islice
from pathlib import Path

import numpy as np
from campaign_families import FAMILIES, draw, family_of
from campaign_reference import GRADED_ELEMENTS, SETTINGS, Estimate, Plan, best_of_starts, refined
from fishopt.data.files import write_file
from fishopt.solve import cross_check

AGREEING, INFEASIBLE, LESSER, UNJUDGED, WRONG = "verified", "infeasible", "lesser", "unjudged", "WRONG"
VERDICTS = {
    AGREEING: "verified, and within the reference's error of it",
    INFEASIBLE: "rightly infeasible",
    LESSER: "verified as a local optimum, but the reference found a better one",
    UNJUDGED: "verified or infeasible, but CasADi gave nothing to hold it against",
    "unverified": "a plan that did not pass the checks",
    "failed": "no plan, or a crash",
    WRONG: "a claim that the reference contradicts",
}
GOOD = (AGREEING, INFEASIBLE)
REQUIRED_RATE = 0.97
AGREEMENT = 1e-6
"""Allowed on top of the reference's own error, relative to the value or to `LEAST_VALUE` in the model's units."""
LEAST_VALUE = 1e-2
CACHE = Path(__file__).parents[1] / "build" / "campaign-references"


@dataclass(frozen=True)
class Reference:
    """In the model's units: the optimum, and the most that the case's target can reach if it has one."""

    optimum: Estimate
    reach: Estimate


def margin(estimate):
    return estimate.error + AGREEMENT * max(abs(estimate.value), LEAST_VALUE)


def required(case):
    return case.model.ends[case.target][0]


def reference_for(case, folder):
    """Work out a case's reference, or read it from the folder. A change to the case or the settings is a new key."""
    model = case.model
    probe = model.flows(0.3, [0.5] * len(model.start), model.upper)
    key = hashlib.sha256(repr((astuple(case.problem.objective), case.problem.parameters, probe)).encode())
    key.update(repr((case.problem.states, case.problem.controls, case.problem.constraints, SETTINGS)).encode())
    file = folder / f"{key.hexdigest()[:24]}.json"
    if file.exists():
        return Reference(*(Estimate(*pair) for pair in json.loads(file.read_text(encoding="utf-8"))))
    reach = Estimate() if case.target is None else best_of_starts(model.reaching(case.target))
    out_of_reach = case.target is not None and required(case) > reach.value + margin(reach)
    reference = Reference(Estimate() if out_of_reach else best_of_starts(model), reach)
    folder.mkdir(parents=True, exist_ok=True)
    write_file(file, json.dumps(astuple(reference)))
    return reference


def from_plan(case, result):
    """The reference again, started from fishopt's plan on a mesh with edges at its switches.

    A value above the reference's may be an optimum that its starts missed, or a switch that its mesh did.
    """
    found, years = result.direct, case.model.years
    switches = np.array([arc.start for arcs in found.arcs.values() for arc in arcs]) / case.per_year
    edges = np.append(switches[: 2 * GRADED_ELEMENTS], np.linspace(0, years, 2 * GRADED_ELEMENTS + 1))
    edges = years * np.unique(np.round(edges / years, 7))

    def at(times, series):
        return np.array([np.interp(times * case.per_year, found.t, values) for values in series.values()])

    middles, units = (edges[:-1] + edges[1:]) / 2, case.state_units[:, None]
    controls = case.model_controls(at(middles, found.states) / units, at(middles, found.controls))
    return refined(case.model, Plan(edges, controls, at(edges, found.states) / units))


def judge(case, result, reference):
    """A verdict, with a remark on the figures behind it."""
    if result.status == "infeasible":
        return _judge_infeasible(case, result.shortfall, reference.reach)
    if result.status == "failed":
        return "failed", ""
    value, optimum = result.objective / case.money, reference.optimum
    if result.status != "verified":
        return result.status, _compared(value, optimum)
    if not value <= optimum.value + margin(optimum):
        optimum = from_plan(case, result)
        if math.isnan(optimum.value):
            out_of_reach = case.target is not None and required(case) > reference.reach.value + margin(reference.reach)
            return (WRONG, "its end condition is out of the reference's reach") if out_of_reach else (UNJUDGED, "")
    remark = _compared(value, optimum)
    if value < optimum.value - margin(optimum):
        return WRONG if getattr(result, "optimality", None) == "global" else LESSER, remark
    return AGREEING if value <= optimum.value + margin(optimum) else WRONG, remark


def _judge_infeasible(case, shortfall, reach):
    """Only a target can be out of reach: a closed fishery keeps to every floor and cap."""
    if case.target is None:
        return WRONG, "it has no target"
    if math.isnan(reach.value):
        return UNJUDGED, ""
    remark = f"it needs {required(case):.7g}, and the reference reaches {reach.value:.7g} ± {margin(reach):.1g}"
    if required(case) < reach.value - margin(reach):
        return WRONG, remark
    if shortfall.condition.startswith(f"states.{list(case.problem.states)[case.target]}.final"):
        nearest = shortfall.nearest / case.state_units[case.target]
        if nearest < reach.value - margin(reach):
            return WRONG, f"{remark}, not just {nearest:.7g}"
    return INFEASIBLE, remark


def _compared(value, optimum):
    if math.isnan(optimum.value):
        return "the reference has no plan"
    size = max(abs(optimum.value), LEAST_VALUE)
    return f"{(value - optimum.value) / size:+.1e} from the reference (± {margin(optimum) / size:.0e})"


@dataclass(frozen=True)
class Outcome:
    family: str
    verdict: str
    exact_arcs: bool
    seconds: float


def cpu_seconds():
    """Of this process and its children: a solve with a time limit runs in one, whose start-up then counts too."""
    return sum(os.times()[:4])


def run(seed, arguments):
    """Solve and judge one case, and print a line on it if it is bad, slow or asked for."""
    case, began = draw(seed), cpu_seconds()
    try:
        result = cross_check(case.problem, time_limit=arguments.time_limit)
    except Exception as error:  # A crash is a finding, and must not end the campaign.
        print(f"{seed}: failed: {case}: crashed with {error!r}", flush=True)
        return Outcome(case.family, "failed", False, cpu_seconds() - began)
    seconds = cpu_seconds() - began
    verdict, remark = judge(case, result, reference_for(case, arguments.cache))
    if verdict not in GOOD or seconds > 10 or arguments.seeds or arguments.verbose:
        messages = result.messages if verdict not in GOOD else ()
        print(f"{seed}: {verdict} in {seconds:.1f} s: {case}: {remark}.", *messages, flush=True)
    return Outcome(case.family, verdict, result.status == "verified" and result.exact_arcs, seconds)


def report(outcomes):
    print(f"\n{'family':14}", *(f"{name:>10}" for name in ("cases", *VERDICTS, "exact arcs", "median s", "longest s")))
    for family in (*FAMILIES, "all"):
        if rows := [outcome for outcome in outcomes if family in (outcome.family, "all")]:
            tally, seconds = Counter(row.verdict for row in rows), [row.seconds for row in rows]
            counts = len(rows), *(tally[verdict] for verdict in VERDICTS), sum(row.exact_arcs for row in rows)
            print(f"{family:14}", *(f"{n:10}" for n in counts), f"{np.median(seconds):10.2f} {max(seconds):10.1f}")
    print("", *(f"{verdict}: {meaning}" for verdict, meaning in VERDICTS.items()), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many cases")
    parser.add_argument("--family", nargs="+", choices=FAMILIES, default=FAMILIES, help="skip other families' seeds")
    parser.add_argument("--seeds", nargs="+", type=int, help="just these cases")
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder that keeps the references")
    parser.add_argument("--time-limit", type=float, help="seconds for each solve; none by default")
    parser.add_argument("--verbose", action="store_true", help="print a line on every case")
    arguments = parser.parse_args()
    if arguments.count < 1 or min(arguments.seeds or [arguments.first]) < 0:
        parser.error("--count must be above zero, and no seed below zero")
    chosen = (seed for seed in count(arguments.first) if family_of(seed) in arguments.family)
    outcomes = [run(seed, arguments) for seed in arguments.seeds or islice(chosen, arguments.count)]
    report(outcomes)
    rate, solving = np.mean([row.verdict in GOOD for row in outcomes]), sum(row.seconds for row in outcomes)
    print(f"\nrate {rate:.1%}; CPU seconds: {solving:.0f} in fishopt, {cpu_seconds() - solving:.0f} in the rest")
    return int(rate < REQUIRED_RATE or any(row.verdict == WRONG for row in outcomes))


if __name__ == "__main__":
    sys.exit(main())
