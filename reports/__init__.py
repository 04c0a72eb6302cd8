"""Tables, figures and HTML. Nothing here solves anything."""

from typing import TYPE_CHECKING

from ..models.lazy import exports

if TYPE_CHECKING:
    from .solution.page import write_report
    from .solution.record import result_record
    from .solution.summary import summary_text

__all__ = ["result_record", "summary_text", "write_report"]
__getattr__ = exports(
    __name__,
    {"result_record": ".solution.record", "summary_text": ".solution.summary", "write_report": ".solution.page"},
)
