"""abs, min, max and tables of states, controls and decisions: a smooth problem with the same optimum, and checks."""
