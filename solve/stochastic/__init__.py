"""Problems with shocks or noise: the best feedback rule, or the best parameters of a rule that the user writes.

model, shocks             the formulas over whole arrays; the shocks' quantiles and quadrature
axes, placement, timing   where the grid lies, in the states and in time
stage, discrete, diffusion, choice   Bellman's operator, and the best controls in it
policy_iteration, bellman the solution on one grid
refinement                its value and error, from finer and wider grids
simulation, following, futures       simulated futures
rule, grid                the rule as it is reported; and all of the above for a model without randomness
"""
