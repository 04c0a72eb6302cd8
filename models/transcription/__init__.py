"""From a problem to a Pyomo.DAE model, and to the plan of a teaching script."""
