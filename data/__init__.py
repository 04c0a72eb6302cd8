"""Readers for problem files and catch series, and the bundled data."""

from .problem_files import bundled_names, load_problem, saved_options
from .problem_writer import problem_text

__all__ = ["bundled_names", "load_problem", "problem_text", "saved_options"]
