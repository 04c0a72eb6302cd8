"""Tables, figures and HTML. Nothing here solves anything."""
