"""Where machine code is kept from one process to the next. The mathematics has no files, so it is told."""

from collections.abc import Callable


def _nowhere(recipe: str, build: Callable[[], bytes]) -> bytes:
    return build()


keeper: Callable[[str, Callable[[], bytes]], bytes] = _nowhere
"""Gives the code that `build` makes. The recipe holds all that the code depends on."""
