"""An infinite horizon, as a finite part that the direct method solves and a tail that follows a rule.

solver        the loop: sketch the long run, choose a tail, solve, and look again if the tail does not fit
sketch        a rough long path, and what it shows: a steady state, a cycle or a trend
resting       the tail of a path that comes to rest; `exhaustion` if it does so on an empty stock or a full cap
trending      of one that keeps growing or shrinking
cycling       of one that keeps cycling; `ceiling` bounds what any other could earn
uncontrolled  of one that has no controls
plans         a finite part that is paid a rule's value, for those three
rules         the tail's controls as a function of t and x, kept admissible
simulation    what a rule earns
valuation     how that changes with the state, and what better controls would add
tail          what the rest of the program gets
"""
