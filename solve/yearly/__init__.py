"""Problems in discrete time, whose states have `next`.

solver                    the stages of one solve
nlp, direct, feasibility  the direct method: one NLP, then any horizon, and why there may be no plan
curvature, late           the second-order test, and periods of almost no weight
indirect, newton          the indirect method, on the discrete maximum principle
tail                      infinite horizons, for both methods
typed, referee            the referee's own reading, and its checks
verification              the two methods held against each other
search                    whether another plan is better: by concavity, on_grid, or from the starts in moves and beam
horizons, tables          a free horizon, and staying inside a table
sensitivities, trajectory what is made of a solution
"""
