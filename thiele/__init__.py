"""Thiele values the policies of life and pension insurers. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

from thiele.tasks.problems import BadInput, CloseFailed, InputProblem

if TYPE_CHECKING:
    from thiele.flows.api import Results, close, load, value

__all__ = ["BadInput", "CloseFailed", "InputProblem", "Results", "close", "load", "value"]


def __getattr__(name: str) -> Any:
    """The API is imported on first use, so that the command starts without pandas."""
    if name in __all__:
        return getattr(importlib.import_module("thiele.flows.api"), name)
    raise AttributeError(f"module 'thiele' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
