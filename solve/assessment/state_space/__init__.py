"""The fit with both process error and index error.

year → laplace → sampler → posterior: a year of the stock; the biomass path integrated out for given parameters; the
parameters sampled; and what that says about the stock. `priors` and `survival` give what is believed beforehand, and
`assessment` adds the checks.
"""
