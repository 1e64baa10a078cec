"""Signals of harm in deaths and serious adverse events, which need not be outcomes of the plan."""

from collections.abc import Sequence
from itertools import permutations

from interlook.methods.numerics.proportions import risk_difference
from interlook.methods.safety.records import Safety
from interlook.schemas.stored.results import Harm

DEATHS, SAES = "Deaths", "Serious adverse events"


def safety_signals(safety: Safety, *, knows_the_control: bool) -> dict[str, list[Harm]]:
    """The arms whose risk is higher than the control's, with a 95% CI that excludes 0.

    Where no arm is known to be the control, each is compared with every other.
    """
    pairs = permutations(range(len(safety.arms)), 2)
    compared = [(arm, other) for arm, other in pairs if other == 0 or not knows_the_control]
    found: dict[str, list[Harm]] = {}
    for title, shares in _shares(safety).items():
        signals = (_signal(safety.arms, *shares, *pair) for pair in compared)
        found[title] = list({harm.arm: harm for harm in signals if harm}.values())
    return found


def _signal(
    names: Sequence[str], counts: Sequence[int], sizes: Sequence[int], arm: int, other: int
) -> Harm | None:
    if not (sizes[arm] and sizes[other]):
        return None
    _, low, high = risk_difference(counts[arm], sizes[arm], counts[other], sizes[other])
    what = " against ".join(f"{counts[k]:,} of {sizes[k]:,}" for k in (arm, other))
    harm = Harm(arm=names[arm], against=names[other], what=what, interval=(low, high))
    return harm if low > 0 else None


def _shares(safety: Safety) -> dict[str, tuple[list[int], list[int]]]:
    """Each arm's count and size, as treated. Fatal events stand for deaths that are not on file."""
    people, events, shares = safety.people, safety.events, {}
    if "died" in people:
        shares[DEATHS] = safety.count(people["died"]), safety.count(people.index)
    for title, flag in ((DEATHS, "fatal"), (SAES, "serious")):
        if events is not None and flag in events and title not in shares:
            shares[title] = safety.count(events["owner"][events[flag]]), safety.treated
    return shares
