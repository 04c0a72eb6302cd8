"""The direct method: collocation, IPOPT, and the search for the order of arcs."""
