"""Imports put off until first use, so that a command loads only the libraries it needs."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module-level `__getattr__` that finds each public name in its home module."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return find


class Displayable:
    """Notebook display for problems and results.

    The drawing lives in `fishopt.reports.notebook`, a layer above. It is looked up only when someone asks for a
    picture, so the lower layers load and solve without it.
    """

    def plot(self) -> Any:
        """A Matplotlib figure of this object."""
        return import_module("fishopt.reports.notebook").plot(self)

    def _repr_html_(self) -> str:
        return str(import_module("fishopt.reports.notebook").to_html(self))
