"""An infinite horizon whose formulas repeat with a period: the long-run cycle, and the way to it.

solver      the stages, and the verdict
stretches   whole periods of the problem, as problems with a finite horizon
sketch      a rough path over many periods, and after how many it repeats
cycle       the cycle whose states and current-value costates both repeat, by Newton's method
response    how one period's solution answers to its first states and last prices
approach    from the initial state to the cycle, which is paid the cycle's value at its end
plan        the two together, as the rest of the program sees them
search      is there a better plan? `grid` asks dynamic programming
checks      the referee's tests of the cycle, and of the path's arrival on it
"""
