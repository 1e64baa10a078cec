"""How a flow runs a step: directly, or as a Prefect task."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from interlook.progress import progress

Result = TypeVar("Result")


class StepRunner(Protocol):
    def __call__(self, name: str, step: Callable[[], Result], /) -> Result: ...


def run_directly(name: str, step: Callable[[], Result], /) -> Result:
    progress.info(name)
    return step()
