"""What is asked of a look beyond its cutoff."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from interlook.errors import PlanError

_LONGEST_REASON = 1000


def require_switch(name: str, value: object) -> None:
    if value not in (True, False):  # The text "no" would count as yes.
        raise PlanError(f"{name} is {value!r}. Give True or False.")


def require_reason(flag: str, reason: object) -> None:
    """None is no reason given, which is allowed."""
    if reason is not None and not (
        isinstance(reason, str) and 0 < len(reason.strip()) <= _LONGEST_REASON
    ):
        raise PlanError(f"{flag} needs a reason of 1 to {_LONGEST_REASON} characters.")


@dataclass(frozen=True)
class LookOptions:
    """Each text is a reason. Some of these reveal a stop, so none ever reaches Prefect.

    An `interim` look stays one even if all data seem to be in. An `unattended` one is the
    watcher's, and has nobody to ask what the committee decided. A `review` makes no test.
    `commentary` are the statistician's note and figures, by their files' names. The arms or
    regimes to `drop` leave the test, and those to `restore` come back. The look is `final_for` the
    hypotheses of those names.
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
    restore: tuple[str, ...] = ()
    final_for: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        switches = {"final": self.final, "interim": self.interim, "overrun": self.overrun}
        for name, value in (switches | {"no_test": self.review}).items():
            require_switch(name, value)
        if (self.go_on is not None) + self.overrun + (self.correct is not None) > 1:
            raise PlanError("--go-on, --overrun and --correct exclude each other; give one.")
        if self.interim and (self.final or self.overrun):
            raise PlanError("--interim excludes --final and --overrun; give one.")
        if self.review and (self.says_whether_final or self.follows_a_stop):
            raise PlanError(
                "--no-test excludes --final, --final-for, --interim, --go-on and --overrun."
            )
        if self.final_for and self.overrun:
            raise PlanError("--final-for excludes --overrun, which makes no test; give one.")
        if both := set(self.drop) & set(self.restore):
            raise PlanError(f"--drop and --restore both name {min(both)!r}; give one.")
        reasons = {"--go-on": self.go_on, "--amend": self.amend, "--correct": self.correct}
        reasons["--acknowledge"] = self.acknowledge
        for flag, reason in reasons.items():
            require_reason(flag, reason)

    @property
    def says_whether_final(self) -> bool:
        return bool(self.final or self.interim or self.final_for)

    @property
    def keeps_the_trial_going(self) -> bool:
        return self.says_whether_final and not self.final

    @property
    def follows_a_stop(self) -> bool:
        return self.go_on is not None or self.overrun

    @property
    def needs_an_earlier_look(self) -> bool:
        return self.follows_a_stop or any((self.correct, self.acknowledge, self.restore))
