"""Keep the ids of overridden records out of the reasons that go into the public ledger."""

import re
from collections.abc import Sequence

from interlook.errors import PlanError
from interlook.schemas.plan.overrides import Override
from interlook.trial.options import LookOptions

# A reason may well have such a number as a count, a year or the number of a query.
_SHORT_NUMBER = r"[0-9]{1,4}"


def require_no_ids(options: LookOptions, overrides: Sequence[Override]) -> None:
    """The refusal may be logged, so it does not quote the id either."""
    for flag, reason in {"--amend": options.amend, "--correct": options.correct}.items():
        for number, override in enumerate(overrides, start=1):
            if reason and _names(reason, override.id):
                raise PlanError(
                    f"The reason of {flag} goes into the public ledger, and it holds the id of "
                    f"override[{number}]. Word it without the participant, as in 'A record was "
                    "wrong'. The override's own reason, which stays closed, can give the details."
                )


def _names(reason: str, participant: str) -> bool:
    if not participant or re.fullmatch(_SHORT_NUMBER, participant):
        return False
    # An id of letters alone, such as AN, may in another case be an ordinary word.
    flags = re.NOFLAG if participant.isalpha() else re.IGNORECASE
    return bool(re.search(rf"(?<![^\W_]){re.escape(participant)}(?![^\W_])", reason, flags))
