"""Readers for problem files and catch series, and the bundled data."""

from typing import TYPE_CHECKING

from ..models.lazy import exports
from .problem_files import bundled_names, load_problem, saved_options
from .problem_writer import problem_text

if TYPE_CHECKING:
    from .table_files import read_table

__all__ = ["bundled_names", "load_problem", "problem_text", "read_table", "saved_options"]
__getattr__ = exports(__name__, {"read_table": ".table_files"})
