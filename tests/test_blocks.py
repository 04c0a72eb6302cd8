"""Many bordered band matrices, factorised at once, against dense algebra on each."""

import numpy as np
import pytest
from fishopt.solve.bridge.blocks import FLOOR, PENALTY, Blocks

SIZE, CASES = 40, 6


@pytest.mark.parametrize("far_reaching", [[], [7, 22]], ids=["a band", "with a border"])
def test_each_case_has_its_own_solution_and_its_own_verdict(far_reaching):
    random = np.random.default_rng(0)
    in_a = np.eye(SIZE - 10, SIZE) + np.eye(SIZE - 10, SIZE, 1)
    in_a[:, far_reaching] = 1
    a_pattern, diagonal = np.nonzero(in_a), np.arange(SIZE)
    a, w = 1e-3 * random.uniform(1, 2, (len(a_pattern[0]), CASES)), random.uniform(1, 2, (SIZE, CASES))
    w[35, 1], w[7, 3], w[0, 4] = -1, -1e5, np.nan
    blocks, right = Blocks((diagonal, diagonal), a_pattern, SIZE), random.normal(size=(SIZE, CASES))
    factors = blocks.factorise(w, a)
    assert list(factors.positive_definite) == [True, False, True, False, False, True]
    for case in (0, 2, 5):
        dense = np.zeros(in_a.shape)
        dense[a_pattern] = a[:, case]
        expected = np.linalg.solve(np.diag(w[:, case] + FLOOR) + PENALTY * dense.T @ dense, right)
        assert factors.solve(right)[:, case] == pytest.approx(expected[:, case], abs=1e-9)
        assert blocks.factorise(w[:, [case]], a[:, [case]]).solve(right) == pytest.approx(expected, abs=1e-9)
