"""The `fishopt` command: argument handling only."""
