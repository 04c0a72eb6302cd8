"""The report of one solved problem: its words, figures, page and files."""
