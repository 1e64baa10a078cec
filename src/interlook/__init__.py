"""Interim analysis of clinical trials that uses participants still in follow-up.

The names in `__all__` are the public Python API; every submodule is internal.
"""

from typing import TYPE_CHECKING

from interlook.errors import DataError, InterlookError, PlanError

if TYPE_CHECKING:
    from interlook.api import Estimates, boundaries, gee, lagged, mmrm, smart, survival

__all__ = [
    "DataError",
    "Estimates",
    "InterlookError",
    "PlanError",
    "boundaries",
    "gee",
    "lagged",
    "mmrm",
    "smart",
    "survival",
]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts without pandas.
    if name in __all__:
        from interlook import api

        return getattr(api, name)
    raise AttributeError(f"module 'interlook' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
