"""The referee: everything that a solution must pass to be called verified."""
