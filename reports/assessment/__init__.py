"""The reports of a fit to catch records, and of the advice that follows from it."""

from .advice_words import advice_summary
from .fit_words import fit_summary
from .pages import write_advice_report, write_fit_report
from .records import advice_record, fit_record

__all__ = ["advice_record", "advice_summary", "fit_record", "fit_summary", "write_advice_report", "write_fit_report"]
