"""What is asked of a look beyond its cutoff."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from interlook.errors import PlanError

_LONGEST_REASON = 1000


def require_switch(name: str, value: object) -> None:
    if value not in (True, False):  # The text "no" would count as yes.
        raise PlanError(f"{name} is {value!r}. Give True or False.")


@dataclass(frozen=True)
class LookOptions:
    """Each text is a reason. Some of these reveal a stop, so none ever reaches Prefect.

    An `interim` look stays one even if all data seem to be in. An `unattended` one is the
    watcher's, and has nobody to ask what the committee decided. A `review` makes no test.
    `commentary` are the statistician's note and figures, by their files' names. The arms or
    regimes to `drop` leave the test.
    """

    final: bool = False
    interim: bool = False
    go_on: str | None = None
    overrun: bool = False
    amend: str | None = None
    correct: str | None = None
    acknowledge: str | None = None
    unattended: bool = False
    review: bool = False
    commentary: Mapping[str, bytes] = field(default_factory=dict)
    drop: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        switches = {"final": self.final, "interim": self.interim, "overrun": self.overrun}
        for name, value in (switches | {"no_test": self.review}).items():
            require_switch(name, value)
        if (self.go_on is not None) + self.overrun + (self.correct is not None) > 1:
            raise PlanError("--go-on, --overrun and --correct exclude each other; give one.")
        if self.interim and (self.final or self.overrun):
            raise PlanError("--interim excludes --final and --overrun; give one.")
        if self.review and (self.final or self.interim or self.follows_a_stop or self.drop):
            raise PlanError("--no-test excludes --final, --interim, --go-on, --overrun and --drop.")
        reasons = {"--go-on": self.go_on, "--amend": self.amend, "--correct": self.correct}
        reasons["--acknowledge"] = self.acknowledge
        for flag, reason in reasons.items():
            if reason is not None and not (
                isinstance(reason, str) and 0 < len(reason.strip()) <= _LONGEST_REASON
            ):
                raise PlanError(f"{flag} needs a reason of 1 to {_LONGEST_REASON} characters.")

    @property
    def follows_a_stop(self) -> bool:
        return self.go_on is not None or self.overrun

    @property
    def needs_an_earlier_look(self) -> bool:
        return self.follows_a_stop or bool(self.amend or self.correct or self.acknowledge)
