"""The committee's recommendations so far, for the closed report and the overview."""

from collections.abc import Sequence

from interlook.errors import in_a_list
from interlook.report.letter import RECOMMENDED
from interlook.report.model import Bullets
from interlook.schemas.stored.meetings import Recommendation


def recommendation_blocks(answers: Sequence[Recommendation]) -> list[Bullets]:
    said = recommendations_in_words(answers)
    return [Bullets(said, "The committee's recommendations")] if said else []


def recommendations_in_words(answers: Sequence[Recommendation]) -> list[str]:
    last = {answer.look: answer for answer in answers}
    return [_in_words(answer, is_replaced=answer is not last[answer.look]) for answer in answers]


def _in_words(answer: Recommendation, *, is_replaced: bool) -> str:
    parts = [
        f"On look {answer.look}, the committee recommended {RECOMMENDED[answer.recommendation]} "
        f"(recorded by {answer.signer} on {answer.time:%Y-%m-%d})."
    ]
    if is_replaced:
        parts.append("A later recommendation replaces this one.")
    if answer.drop:
        parts.append(f"It dropped {in_a_list(answer.drop)}.")
    if answer.reason:
        parts.append(f"Reason: “{answer.reason}”")
    if answer.to_sponsor:
        parts.append(f"To the sponsor: “{answer.to_sponsor}”")
    return " ".join(parts)
