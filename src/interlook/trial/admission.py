"""Whether a look may be taken, and what its place in the trial is."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from interlook.errors import ArchiveError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import METHODS_VERSION
from interlook.schemas.stored.results import Correction, Filed, dropped_at
from interlook.trial.amendments import amendment, changes_since, listed
from interlook.trial.finality import is_in_the_future
from interlook.trial.history import History, unanswered_stops
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook

_MOST_LOOKS = 200


def admit(
    history: History,
    plan: Plan,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    options: LookOptions,
    today: date,
) -> Filed | PendingLook:
    """The filed result if this very look has been taken, or else the look to compute."""
    if not history.filed and options.needs_an_earlier_look:
        raise ArchiveError(f"{history.evidence.place}: no look yet, so none to amend or to follow.")
    if history.filed:
        _require_same_clock(history, history.filed[-1], cutoff)
    same = next((look for look in history.filed if Cutoff.parse(look.cutoff) == cutoff), None)
    difference = _difference(history, same, plan, files, options) if same else None
    # The same inputs give other figures once a later release has corrected the methods.
    if same and not difference and not (options.correct and same.methods_version < METHODS_VERSION):
        return same
    if options.correct:
        look = _correction(history, plan, cutoff, options, options.correct)
    elif same:
        fix = "If that look was wrong, give the reason with --correct; else"
        raise ArchiveError(
            f"{history.evidence.place}: look {same.look} already used the cutoff {cutoff}, "
            f"{difference}. {fix if same is history.filed[-1] else 'So'} repeat it as it was, or "
            "give a later cutoff."
        )
    else:
        look = _next_look(history, plan, cutoff, options)
    look = replace(
        look,
        own_words=options.own_words,
        drop=options.drop or look.drop,
        acknowledged=options.acknowledge,
        in_the_future=is_in_the_future(cutoff, today),
    )
    if history.filed and (amended := amendment(history, plan, look.look, options.amend)):
        return replace(look, amendments=[*look.amendments, amended], new_amendment=amended)
    return look


def _difference(
    history: History, look: Filed, plan: Plan, files: Mapping[str, bytes], options: LookOptions
) -> str | None:
    """How these inputs differ from those of a filed look."""
    if changes := changes_since(history, look, plan):
        return f"with another plan: {listed(changes)}"
    filed = history.evidence.snapshot(look)
    if other := [name for name in files if filed.get(name) != files[name]]:
        return f"with other data in {', '.join(other)}"
    if options.own_words and options.own_words != history.evidence.own_words(look):
        return "with another note, or other figures"
    if options.drop and set(options.drop) != set(dropped_at(look)):
        return "with another --drop"
    stays_a_review = options.correct and not (options.final or options.interim)
    if look.review != options.review and not (look.review and stays_a_review):
        return f"{'with' if look.review else 'without'} --no-test"
    if options.interim and look.final:
        return "as the final look"
    says_which = options.final or (look.final_requested and not options.correct)
    if says_which and options.final != look.final and not look.overrun:
        return f"{'with' if look.final else 'without'} --final"
    return None


def _next_look(history: History, plan: Plan, cutoff: Cutoff, options: LookOptions) -> PendingLook:
    if history.filed:
        _require_later(history, history.filed[-1], cutoff)
    if history.looks and not options.review:
        _require_going_on(history, plan, options)
    elif options.follows_a_stop:
        raise ArchiveError(f"{history.evidence.place}: no test yet, so no stop to follow.")
    return replace(
        PendingLook.after(history, plan, cutoff),
        final=options.final,
        interim=options.interim,
        go_on=options.go_on,
        overrun=options.overrun,
        review=options.review,
    )


def _correction(
    history: History, plan: Plan, cutoff: Cutoff, options: LookOptions, reason: str
) -> PendingLook:
    """It inherits all that the look was asked for, unless --final or --interim says otherwise."""
    *before, last = history.filed
    if cutoff != Cutoff.parse(last.cutoff):
        if not _can_move(history, last, cutoff):
            raise ArchiveError(
                f"{history.evidence.place}: only the latest look can be corrected, at its cutoff "
                f"{last.cutoff}. Later looks built on the others; the next snapshot sets them "
                "right."
            )
        if before:
            _require_later(history, before[-1], cutoff)
    look = PendingLook.again(last, history, plan)
    if options.review and not last.review:
        raise ArchiveError(
            f"{history.evidence.place}: look {last.look} was a test, and its alpha stays spent. "
            "Leave out --no-test."
        )
    if options.final or options.interim:
        if last.review and history.looks:
            _require_going_on(history, plan, options)
        look = replace(look, final=options.final, interim=options.interim, review=False)
    record = Correction(
        look=last.look,
        revision=last.revision + 1,
        reason=reason,
        cutoff_was=last.cutoff,
        final_was=last.final,
        review_was=last.review,
        decision_was=last.decision,
        dropped_was=list(dropped_at(last)),
    )
    corrections = [*last.corrections, record]
    return replace(look, cutoff=cutoff, revision=record.revision, corrections=corrections)


def _can_move(history: History, look: Filed, cutoff: Cutoff) -> bool:
    """A mistyped cutoff lay in the future, or so far beyond the data that none are dropped."""
    old, seen = Cutoff.parse(look.cutoff), look.currency
    newest = seen.newest.time if seen else old.time
    return _was_in_the_future(history, look) or newest <= cutoff.time < old.time


def _was_in_the_future(history: History, look: Filed) -> bool:
    return is_in_the_future(Cutoff.parse(look.cutoff), history.evidence.filed_on(look))


def _require_same_clock(history: History, look: Filed, cutoff: Cutoff) -> None:
    old = Cutoff.parse(look.cutoff)
    if cutoff.is_date != old.is_date:
        kind = "a date" if old.is_date else "a number"
        raise ArchiveError(
            f"{history.evidence.place}: the cutoff {cutoff} is not {kind}, as that of look "
            f"{look.look} is: {old}. Give {kind}."
        )


def _require_later(history: History, look: Filed, cutoff: Cutoff) -> None:
    old = Cutoff.parse(look.cutoff)
    if cutoff.time <= old.time:
        fix = "Looks go forward in time; give a later cutoff."
        if look is history.filed[-1] and _can_move(history, look, cutoff):
            fix += f" If {old} was mistyped, take that look again with --correct REASON."
        raise ArchiveError(
            f"{history.evidence.place}: the cutoff {cutoff} is not later than that of look "
            f"{look.look}, {old}. {fix}"
        )


def _require_going_on(history: History, plan: Plan, options: LookOptions) -> None:
    last, stops = history.looks[-1], unanswered_stops(history.looks)
    place = f"{history.evidence.place}: look"
    if len(history.looks) >= _MOST_LOOKS and not (options.final or options.overrun):
        raise ArchiveError(
            f"{place} {last.look} reached the limit of {_MOST_LOOKS} looks. Only the final look "
            "can follow; take it by hand, with --final."
        )
    if last.overrun:
        raise ArchiveError(
            f"{place} {last.look} was the overrun analysis, and no look can follow it."
        )
    each = {last.decision, *(x.decision for x in last.comparisons.values())}
    if options.follows_a_stop and each == {"continue"} and not stops:
        raise ArchiveError(
            f"{place} {last.look} did not stop the trial. Leave out --go-on and --overrun."
        )
    if last.final and not options.overrun:
        raise ArchiveError(
            f"{place} {last.look} was the final look. Late data can be added with --overrun. If it "
            "should not have been final, take it again with --correct REASON --interim."
        )
    # The watcher goes on as if nothing had happened: a refusal would show the crossing to all.
    deciding = history.deciding_look(plan)
    if deciding and deciding in stops and not (options.follows_a_stop or options.unattended):
        raise ArchiveError(
            f"{place} {deciding.look} crossed a stopping boundary, so the test is decided. If the "
            "committee goes on regardless, give its reason with --go-on; to add late data once, "
            "give --overrun."
        )
