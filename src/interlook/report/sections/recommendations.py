"""The committee's recommendations so far, for the closed report and the overview."""

from collections.abc import Sequence

from interlook.errors import in_a_list
from interlook.report.letter import RECOMMENDED
from interlook.report.model import Bullets
from interlook.schemas.stored.meetings import Recommendation


def recommendation_blocks(answers: Sequence[Recommendation]) -> list[Bullets]:
    said = recommendations_in_words(answers, with_letters=False)
    return [Bullets(said, "The committee's recommendations")] if said else []


def recommendations_in_words(answers: Sequence[Recommendation], *, with_letters: bool) -> list[str]:
    """Words to the sponsor give an arm its true name, and so would undo a mask."""
    last = {answer.look: answer for answer in answers}
    return [
        _in_words(answer, is_replaced=answer is not last[answer.look])
        + (f" To the sponsor: “{answer.to_sponsor}”" if with_letters and answer.to_sponsor else "")
        for answer in answers
    ]


def _in_words(answer: Recommendation, *, is_replaced: bool) -> str:
    parts = [
        f"On look {answer.look}, the committee recommended {RECOMMENDED[answer.recommendation]} "
        f"(recorded by {answer.signer} on {answer.time:%Y-%m-%d})."
    ]
    if is_replaced:
        parts.append("A later recommendation replaces this one.")
    if answer.drop:
        parts.append(f"It dropped {in_a_list(answer.drop)}.")
    if answer.size:
        parts.append(f"It chose the size {answer.size:,}.")
    if answer.released_size:
        parts.append(f"The letter names the size {answer.released_size:,}.")
    if answer.reason:
        parts.append(f"Reason: “{answer.reason}”")
    return " ".join(parts)
