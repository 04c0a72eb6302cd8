"""The wide campaign: each family's two descriptions are of one fishery, and its judge can object."""

import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from fishopt.solve import cross_check
from fishopt.solve.checks.typed import TypedProblem

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import campaign_wide as wide


@pytest.mark.parametrize("family", wide.FAMILIES)
def test_the_typed_problem_and_the_reference_s_model_agree(family):
    for case in (wide.draw(seed) for seed in range(10 * len(wide.FAMILIES)) if wide.family_of(seed) == family):
        typed, random = TypedProblem(case.problem), np.random.default_rng(0)
        x = random.uniform(0.2, 0.9, typed.n)
        u = random.uniform(0.2, 0.9, typed.m) * np.where(np.isfinite(typed.upper), typed.upper, case.state_units[-1])
        rates, payoff, _ = typed.running(0.4 * case.per_year, x * case.state_units, u)
        model_rates, profit = case.model.flows(0.4, x, case.model_controls(x[:, None], u[:, None])[:, 0])
        assert rates / case.state_units * case.per_year == pytest.approx(model_rates, rel=1e-9)
        assert payoff / case.money * case.per_year == pytest.approx(profit, rel=1e-9)


def test_the_judge_objects_to_a_wrong_value(tmp_path):
    case = wide.draw(20)
    result, reference = cross_check(case.problem), wide.reference_for(case, tmp_path)
    assert repr(wide.reference_for(case, tmp_path)) == repr(reference) and len(list(tmp_path.iterdir())) == 1

    def verdict(factor, optimality, reference=reference):
        claim = {"objective": factor * result.objective, "optimality": optimality}
        claimed = SimpleNamespace(status="verified", direct=result.direct, **claim)
        return wide.judge(case, claimed, reference)[0]

    assert verdict(1, "global") == wide.AGREEING
    assert verdict(1.0001, "local") == verdict(0.9999, "global") == wide.WRONG
    assert verdict(0.9999, "local") == wide.LESSER
    poor_starts = replace(reference, optimum=replace(reference.optimum, value=reference.optimum.value / 2))
    assert verdict(1, "global", poor_starts) == wide.AGREEING


def test_the_judge_objects_to_a_wrong_claim_of_infeasibility(tmp_path):
    case = wide.draw(0)
    result, reference = cross_check(case.problem), wide.reference_for(case, tmp_path)
    assert wide.judge(case, result, reference)[0] == wide.INFEASIBLE
    too_low = replace(result, shortfall=replace(result.shortfall, nearest=0.99 * result.shortfall.nearest))
    assert wide.judge(case, too_low, reference)[0] == wide.WRONG
    within_reach = replace(reference, reach=replace(reference.reach, value=1.01 * wide.required(case)))
    assert wide.judge(case, result, within_reach)[0] == wide.WRONG
