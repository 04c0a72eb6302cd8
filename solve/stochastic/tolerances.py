"""The limits that `verified` rests on when there is randomness.

Values are compared as a share of their size: the objective, or a tenth of the stakes if gains and losses cancel.
"""

GRID_GAP = 1e-4
"""How far the value may move when the grid is refined, or when its edges are moved out."""
GRID_AIMS = (2e-6, 3e-5)
"""With one state and with two, refinement goes on to this while it is cheap."""
CERTAIN_GAP = 1e-3
"""Without randomness, the gap to the direct method may be `GRID_GAP` plus the grid's own error, but never above this.

Nothing smooths the value then, so the same grid is less accurate.
"""
STANDARD_ERRORS = 4.0
"""A sound simulation misses by more than this many standard errors once in 16,000 runs."""
SIMULATION_GAP = 0.02
"""A simulation whose own error is above this shows nothing, so it may never miss by more."""
LEAST_COVERED = 0.05
"""Nor does one that covers less than this share of the discounted horizon."""
RUINOUS = 0.01
"""If the charge for breaking limits is more than this share of the value, they cannot be kept."""
RUNAWAY = 0.01
"""If the widest grid still moves the value by this share, it may have no bound."""
BREACH = 2e-3
"""The discounted share of simulated futures that may break a limit."""
ON_LIMIT = 1e-3
"""A rule that is interpolated between nodes may cross a curved constraint by this much of its size."""
SAMPLING_AIM = 5e-4
"""Futures are added until the standard error is this small, or their budget is spent."""
BINDING = 1e-5
"""A constraint on decisions with less slack than this holds them back."""
