"""Pontryagin's conditions with the inequalities smoothed, which needs no list of arcs.

Each complementarity condition, g ≥ 0, μ ≥ 0, μ·g = 0, is replaced by μ·g = ε with both above zero, and the solution is
followed as ε falls to zero (Malisani, SIAM J. Control Optim. 61(6), 2023).

pointwise     the derived conditions at one instant, with their derivatives
stacks        a sparse matrix for each element
limits        the bounds, end conditions and ties, which are linear in the unknowns
equations     the conditions on a mesh, by the Hermite-Simpson rule
newton        Newton's method for one value of ε
path          a solution as a function of time, and where its mesh is too coarse
continuation  from a seed to the limit
"""
