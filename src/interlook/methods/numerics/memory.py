"""Refuse a fit at once where the machine, or a cap on the process, has too little memory."""

import numpy as np

from interlook.errors import InterlookError

_SURELY_THERE = 200e6


class TooLittleMemory(InterlookError):  # noqa: N818
    """It is no `DataError`, so that no outcome is left out on one machine but not on another."""

    exit_code = 3
    summary = "The analysis needs more memory"


def require_memory(numbers: int, what: str) -> None:
    """Ask the system for room for so many floats. Nothing is written there, so this is instant."""
    try:
        if 8 * numbers > _SURELY_THERE:
            np.empty(numbers)
    except MemoryError:
        raise TooLittleMemory(
            f"{what} needs about {8 * numbers / 1e9:.1f} GB of free memory, which this process "
            "cannot have. Run it on a machine with more or, before the first look, give the "
            "formula fewer terms."
        ) from None
