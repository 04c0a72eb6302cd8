"""From a problem to Pontryagin's conditions, for the indirect method and for `explain`."""
