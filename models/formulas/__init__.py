"""Parse, evaluate and differentiate a formula."""
