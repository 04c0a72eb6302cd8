"""A limit on symbolic work. How long SymPy will take over an expression cannot be told from its size.

Work is counted in function calls, not seconds, so a slow or busy computer prints the same formulas as a fast one.
"""

import sys
from collections.abc import Callable
from inspect import CO_GENERATOR
from types import FrameType
from typing import TypeVar

from sympy.polys.polyerrors import BasePolynomialError

T = TypeVar("T")


class _Spent(BaseException):
    """Not an `Exception`, which SymPy might catch."""


class Budget:
    """A number of calls, shared by a series of attempts. A million take about a second."""

    def __init__(self, calls: int) -> None:
        self._left, self._floor = calls, 0

    def attempt(self, work: Callable[[], T], calls: int) -> T | None:
        """The result of `work`, or None if the algebra fails or needs more than `calls` or than is left.

        Attempts may be nested.
        """
        if self._left <= self._floor:
            return None
        outer, tracer = self._floor, sys.gettrace()
        self._floor = max(outer, self._left - calls)
        try:
            sys.settrace(self._count)
            return work()
        except (_Spent, RecursionError, ArithmeticError, BasePolynomialError):
            return None
        finally:
            sys.settrace(tracer)
            self._floor = outer

    def _count(self, frame: FrameType, event: str, argument: object) -> None:
        self._left -= 1
        # Python discards an exception that is raised while it closes a generator or frees an object.
        if (
            self._left < self._floor
            and frame.f_globals.get("__name__", "").startswith("sympy.")
            and not frame.f_code.co_flags & CO_GENERATOR
        ):
            raise _Spent
