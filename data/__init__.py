"""Readers for problem files and catch series, and the bundled data."""

from .problem_files import load_problem

__all__ = ["load_problem"]
