"""Reproducing published results: `workbench` computes, knowing no printed value, and `ledger` compares."""

from typing import TYPE_CHECKING

from ...models.lazy import exports

if TYPE_CHECKING:
    from .reproduction import reproduce

__all__ = ["reproduce"]
__getattr__ = exports(__name__, {"reproduce": ".reproduction"})
