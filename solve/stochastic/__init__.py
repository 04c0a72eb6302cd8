"""Problems with shocks or noise: the best feedback rule, or the best parameters of a rule that the user writes.

solver                          which of the two it is
model, shocks, certainty        the formulas over whole arrays, the shocks, and the problem without randomness
simulation, futures, outlook    simulated futures, and what they show
decisions, sensitivities        the small NLP for decisions; ∂objective/∂parameter

A feedback rule (`feedback`, with its `checks`; `grid` gives the value and rule alone):

placement, axes, timing         where the grid lies, in the states and in time
signs, few_values               which values a state can take
stage, discrete, diffusion      Bellman's operator, with `choice`, `ranges` and `equalities` for its best controls
landing, corners                its expectation in discrete time
policy_iteration, time_step     its fixed point, and one step of it in continuous time
bellman                         the solution on one grid, with `interpolation` between its nodes
refinement                      its value and error, from finer and wider grids
following, rule                 the rule as it is simulated, and as it is reported
investing                       decisions beside the rule

A rule that the user writes (`tuning`):

sampling, fresh                 its value in each of many futures, and the tests on other ones
"""
