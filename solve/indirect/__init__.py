"""The indirect method: Pontryagin's conditions, solved without Pyomo, IPOPT or collocation."""
