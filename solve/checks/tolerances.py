"""The limits that `verified` rests on. All are relative to the size of the quantity that they test."""

import math

OBJECTIVE_GAP = 1e-6
STATE_GAP = 1e-4
COSTATE_GAP = 1e-4
SWITCH_GAP = 1e-5
"""Between the two methods; switch times are relative to the horizon."""
MEAN_GAP = math.sqrt(OBJECTIVE_GAP)
"""Between the two methods' paths where the arcs are not exact, as a discounted mean.

The objective is stationary, so paths this far apart differ in worth by about `OBJECTIVE_GAP`. Beside a chattering
junction no two meshes agree much better.
"""

REPLAY_GAP = 1e-6
"""Between the direct solution and an ODE integrator fed its control: the objective and the end conditions."""
VIOLATION = 1e-6
"""How far a bound or constraint may be crossed between the mesh's points."""

SAME_FORMULA = OBJECTIVE_GAP / 10
"""Between the typed formulas and those of a substituted problem, on average over the path."""

NLP_RESIDUAL = 1e-8
SHOOTING_RESIDUAL = 1e-8
WRONG_SIGN = 1e-5
"""For switching functions, multipliers and what another control would add to the Hamiltonian."""
PRICE_GAIN = COSTATE_GAP
"""What a full-size move may seem to gain at the indirect costates, as a share of the stakes: their own error."""
UNUSED_ROOM = 1e-5
"""What moving up to the typed limits that have a price may gain, as a share of the stakes."""

ON_BOUND = 1e-7
"""Nearer than this, a solved value is on its bound."""


def path_tolerance(tolerance: float) -> float:
    """How well the mesh must resolve the paths, given the objective's tolerance: J is stationary, so far less well."""
    return 0.1 * math.sqrt(tolerance)
