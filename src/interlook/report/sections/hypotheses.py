"""Where each of several hypotheses stands, and which of them page one dwells on."""

import numpy as np

from interlook.methods.estimates import furthest
from interlook.methods.numerics.pivots import pivot_of
from interlook.report.context import ClosedContext, OutcomeAtLook, OutcomeContext
from interlook.report.model import Block, Table
from interlook.report.numbers import apart, fixed, percent
from interlook.report.sections.comparisons import (
    newly,
)

_IN_ORDER = (
    "Hierarchical testing: a null hypothesis can be rejected only once those above it are, for "
    "benefit and for every arm. The figures are of the test that rejected it, or else its latest."
)


def status(look: OutcomeAtLook) -> str:
    """Where a hypothesis stands, in a few words."""
    result, said = look.hypothesis, []
    if rejected := look.rejected:
        arms = len(result.comparisons) > 1 and len(rejected) < len(result.comparisons)
        is_by_arm = arms or len(set(rejected.values())) > 1
        whens = (f"{f'for {arm} ' if is_by_arm else ''}at look {k}" for arm, k in rejected.items())
        said.append(f"rejected {', '.join(dict.fromkeys(whens))}")
    if result.decision in ("harm", "futility") or result.harm_crossed:
        said.append(f"{'harm' if result.harm_crossed else result.decision} boundary crossed")
    if result.decision == "not-rejected":
        said.append("not rejected" if result.alpha else "not reached in the testing order")
    return "; ".join(said) or _while_open(look)


def _while_open(look: OutcomeAtLook) -> str:
    result = look.hypothesis
    if look.record.ended:
        return "not rejected"
    if result.status and result.status.final:
        return f"final analysis at look {result.status.tested_at}; awaits its turn"
    if not look.is_analysed:
        return "left out at this look"
    if not (result.is_tested or look.record.review):
        return "first tested at a later look"
    return "goes on" if result.alpha else "goes on; awaits its turn"


def hypothesis_table(context: ClosedContext) -> list[Block]:
    """One row for each hypothesis, for page one. Those with news are in bold."""
    if len(tested := context.tested) == 1:
        return []
    header = ["", "Null hypothesis", "Information", "Statistic", "Boundary"]
    marked = [row for row, outcome in enumerate(tested) if has_news(outcome.latest)]
    return [Table("The hypotheses", header, list(map(_row, tested)), _IN_ORDER, 2, marked)]


def _row(outcome: OutcomeContext) -> list[str]:
    look, cells = outcome.latest, ["–"] * 3
    state = status(look) + directions(outcome)
    if test := _test_to_show(outcome):
        share = percent(test.fraction_reached) + (" (final)" if test.is_final else "")
        cells = [share, *_statistic_and_boundary(test, arm_in_play(look, test))]
    return [look.title, state[0].upper() + state[1:], *cells]


def _test_to_show(outcome: OutcomeContext) -> OutcomeAtLook | None:
    """The test that decided it, or else the latest that had a boundary."""
    look, tests = outcome.latest, [test for test in outcome.tests if test.hypothesis.boundary]
    if look.rejected and not (outcome.result.is_open or has_news(look)):
        tests = [test for test in tests if test.number <= max(look.rejected.values())]
    return tests[-1] if tests else None


def arm_in_play(look: OutcomeAtLook, test: OutcomeAtLook) -> str | None:
    """Of several arms, the furthest in that `test` of those that this `look` rejects or keeps."""
    quantities, states = test.test.quantities, look.hypothesis.comparisons
    if test.test.scale != "z" or len(quantities) == 1:
        return None
    arms = newly(look, "reject") or [arm for arm in states if not states[arm].decided_at]
    if not (arms := [arm for arm in arms if arm in quantities]):
        return test.most_extreme
    z = np.array([pivot_of(quantities[arm]).z() for arm in arms])
    return arms[furthest(z, test.alternative)]


def _statistic_and_boundary(test: OutcomeAtLook, arm: str | None) -> list[str]:
    result = test.hypothesis
    statistic, boundary = apart(test.statistic_of(arm), result.boundary or 0)
    if test.test.scale == "z" and test.alternative == "two-sided":
        boundary = f"±{boundary}"
    if result.harm_crossed:
        boundary += f"; harm {fixed(result.harm_boundary or 0)}"
    elif result.decision == "futility" and result.futility_boundary is not None:
        boundary += f"; futility {fixed(result.futility_boundary)}"
    return [statistic + (f" ({arm})" if arm else ""), boundary]


def directions(outcome: OutcomeContext) -> str:
    """Words to follow a rejection, which say whether it favours the arm if that can be told."""
    sides = set()
    for arm, number in outcome.latest.rejected.items():
        test = outcome.test_that_decided(number)
        if arm in test.test.quantities and (good := test.analysis.benefit_side):
            sides.add(good * test.test.quantities[arm].estimate > 0)
    return "".join(f"; {'favourable' if is_good else 'unfavourable'}" for is_good in sorted(sides))


def has_news(look: OutcomeAtLook) -> bool:
    """Whether this look decides something on the hypothesis by a test of its own."""
    if look.record.review or look.record.overrun:
        return False
    result = look.hypothesis
    has_missed = result.decision == "not-rejected" and bool(result.alpha) and not result.decided_at
    return has_missed or any([newly(look, "reject"), *stopping_crossings(look).values()])


def stopping_crossings(look: OutcomeAtLook) -> dict[str, list[str]]:
    """The arms at each boundary for stopping. Harm counts even where the test is decided."""
    return {"harm": look.hypothesis.harm_crossed, "futility": newly(look, "futility")}


def in_focus(context: ClosedContext) -> list[OutcomeContext]:
    """The hypotheses that page one dwells on: those with news, or else the one whose turn it is.

    One that looks harmful, or that has crossed out of turn, comes next.
    """
    analysed = [outcome for outcome in context.tested if outcome.latest.is_analysed]
    focus = (
        [outcome for outcome in analysed if has_news(outcome.latest)]
        or [outcome for outcome in analysed if is_in_turn(outcome)]
        or [outcome for outcome in analysed if outcome.latest.is_tested]
        or analysed
    )
    harmful = [outcome for outcome in analysed if outcome.latest.harm_signals]
    early = [outcome for outcome in analysed if crosses_out_of_turn(outcome)]
    in_order = [*focus[:1], *harmful, *focus[1:], *early]
    return list({outcome.spec.name: outcome for outcome in in_order}.values())[:2]


def crosses_out_of_turn(outcome: OutcomeContext) -> bool:
    look, result = outcome.latest, outcome.result
    if result.alpha or not (look.is_tested and result.boundaries and outcome.hypothesis):
        return False
    test = outcome.hypothesis.exact_test(look.test.df, look.analysis.good_side)
    return test.crossed(look.statistic, result.boundaries[-1])


def is_in_turn(outcome: OutcomeContext) -> bool:
    return bool(outcome.result.alpha) and outcome.result.is_open


def order_shows_the_control(context: ClosedContext) -> bool:
    """Only benefit passes alpha on, so a full mask is undone by what follows a rejection."""
    return any(
        outcome.tests[-1].analysis.good_side
        for outcome in context.tested[:-1]
        if outcome.latest.rejected
    )
