"""An infinite horizon, as a finite part that the direct method solves and a tail that follows a rule.

solver      the loop: sketch the long run, choose a tail, solve, and look again if the tail does not fit
sketch      a rough long path, and what it shows: a steady state, a cycle or a trend
resting     the tail of a path that comes to rest
moving      the tail of one that keeps growing, shrinking or cycling
rules       the tail's controls as a function of t and x, kept admissible
laws        the best simple rule for such a path
simulation  what a rule earns
valuation   how that changes with the state, and what better controls would add
tail        what the rest of the program gets
"""
