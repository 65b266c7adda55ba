"""Loops that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jitted(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` with these options, without the GIL, and cached on disk where that is possible."""

    def compiled(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(function, cache=True, nogil=True, **options))
        except RuntimeError:  # no folder for the cache can be written: compile in every process
            return cast(_Function, numba.njit(function, nogil=True, **options))

    return compiled
