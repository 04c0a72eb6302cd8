"""A sweep's table, figures and page."""

from .page import write_sweep
from .tables import sweep_csv, sweep_record, sweep_summary

__all__ = ["sweep_csv", "sweep_record", "sweep_summary", "write_sweep"]
