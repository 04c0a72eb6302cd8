"""Catch records, from tables as people save them.

grids → tables → roles → columns → reading: a file becomes rows of cells, the table is found among them, its columns are
chosen and read, and the tables of all the files are joined by year.
"""

from .reading import read_series
from .records import CatchSeries, Selection, Source

__all__ = ["CatchSeries", "Selection", "Source", "read_series"]
