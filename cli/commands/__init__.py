"""One module for each command, with a function `command`. Heavy libraries are imported inside that function."""
