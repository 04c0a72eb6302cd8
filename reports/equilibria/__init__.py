"""The report of a steady-state analysis: `tables` for people, `record` for programs, `figures`, and the `page`."""
