"""Readers for problem files and catch series, and the bundled data."""

from .problem_files import bundled_names, load_problem, saved_options
from .problem_writer import problem_text
from .table_files import read_table

__all__ = ["bundled_names", "load_problem", "problem_text", "read_table", "saved_options"]
