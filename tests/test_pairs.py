"""Pairs of the language's features against the same problem written out. `benchmarks/pairs.py` runs them all."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import pairs


@pytest.mark.parametrize(
    "pair",
    [
        ("stocking", "closed season"),
        ("periodic path", "no controls"),
        ("equality", "minimise"),
    ],
    ids=" + ".join,
)
def test_a_pair_of_features_gives_what_the_problem_written_out_does(pair):
    assert pairs.judge(pairs.draw(pair, 1))[0] == pairs.AGREE


def test_the_judge_objects_to_another_problem_s_value(monkeypatch):
    right = pairs.written_out
    monkeypatch.setattr(pairs, "written_out", lambda case: right(replace(case, horizon=0.999 * case.horizon)))
    assert pairs.judge(pairs.draw(("equality", "minimise"), 1))[0] == pairs.WRONG
