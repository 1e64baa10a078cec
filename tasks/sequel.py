"""The two ways to take a look after a stop: going on with a reason, or adding an overrun."""

from dataclasses import dataclass

from interlook.errors import PlanError

_LONGEST_REASON = 1000


@dataclass(frozen=True)
class Sequel:
    """A look after a stop. Asking for one reveals the stop, so this never reaches Prefect."""

    reason: str | None = None
    overrun: bool = False

    def __post_init__(self) -> None:
        if self.reason is not None and self.overrun:
            raise PlanError("--go-on and --overrun exclude each other; give one.")
        if self.reason is not None and not 0 < len(self.reason.strip()) <= _LONGEST_REASON:
            raise PlanError(f"--go-on needs a reason of 1 to {_LONGEST_REASON} characters.")

    def __bool__(self) -> bool:
        return self.reason is not None or self.overrun
