"""Look for a better optimum than the first one found, and say how far the best is known to be global.

best            the order of the search, and what it concludes
rapid_approach  a sufficient condition for one stock and one linear control
candidates      the optima in hand: which is best, and which count as rivals
scouting        rough solves from many starts, on one coarse mesh
starts          starts that really differ: constant, switched and pulsed controls, steady states, final times
simulation      many plans simulated at once, to choose among them
periods         a stepped plan, improved one period at a time
"""
