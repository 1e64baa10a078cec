"""What the user asks for beyond an ordinary look."""

from dataclasses import dataclass

from interlook.errors import PlanError

_LONGEST_REASON = 1000


@dataclass(frozen=True)
class Intent:
    """Each text is a reason. Some of these reveal a stop, so none ever reaches Prefect."""

    go_on: str | None = None
    overrun: bool = False
    amend: str | None = None
    correct: str | None = None
    acknowledge: str | None = None

    def __post_init__(self) -> None:
        if (self.go_on is not None) + self.overrun + (self.correct is not None) > 1:
            raise PlanError("--go-on, --overrun and --correct exclude each other; give one.")
        reasons = {"--go-on": self.go_on, "--amend": self.amend, "--correct": self.correct}
        reasons["--acknowledge"] = self.acknowledge
        for flag, reason in reasons.items():
            if reason is not None and not 0 < len(reason.strip()) <= _LONGEST_REASON:
                raise PlanError(f"{flag} needs a reason of 1 to {_LONGEST_REASON} characters.")

    @property
    def follows_a_stop(self) -> bool:
        return self.go_on is not None or self.overrun
