"""Many cases at once, on the mesh and the arcs of one that has been solved, the seed.

variants   which cases share the seed's Pyomo model, and their numbers
paths      their solutions as polynomials, with the error estimate
review     whether the seed's arcs and mesh are right for them, and where their corners belong
solver     Newton's method, then IPOPT on the whole stack, then those tests

Arrays have the case as their last axis. A case that fails any test is only left out, to be solved by itself.
"""
