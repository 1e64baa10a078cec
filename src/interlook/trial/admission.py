"""Whether a look may be taken, and which events its options stand for."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial

from interlook.errors import ArchiveError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.overrides import in_force
from interlook.schemas.stored.manifest import Amendment, Change
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Correction
from interlook.schemas.stored.versions import METHODS_VERSION
from interlook.trial.amendments import amended, changes_of_the_question, listed, plan_changes
from interlook.trial.events import (
    Amended,
    Answered,
    ArmDropped,
    ArmRestored,
    Corrected,
    Event,
    Looked,
)
from interlook.trial.history import History
from interlook.trial.information import is_in_the_future
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import Protocol
from interlook.trial.public_reasons import require_no_ids
from interlook.trial.recommendations import arms_to_drop, reason_to_go_on
from interlook.trial.schedule import Finality, is_its_final_look
from interlook.trial.state import OutOfTurnError, advance


def admit(
    history: History,
    protocol: Protocol,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    options: LookOptions,
    today: date,
) -> LookRecord | PendingLook:
    """The filed record if this very look has been taken, or else the look to compute."""
    has_no_plan = options.amend and not history.registered
    if not history.looks and (options.needs_an_earlier_look or has_no_plan):
        raise ArchiveError(f"{history.evidence.place}: no look yet, so none to amend or to follow.")
    if history.looks:
        _require_same_clock(history, history.looks[-1], cutoff)
    same = next((look for look in history.looks if Cutoff.parse(look.cutoff) == cutoff), None)
    difference = _difference(history, same, protocol, files, options) if same else None
    # The same inputs give other figures once a later release has corrected the methods.
    if same and not difference and not (options.correct and same.methods_version < METHODS_VERSION):
        return same
    require_no_ids(options, protocol.plan.override)
    if options.correct:
        look = _correction(history, protocol, cutoff, options, options.correct)
    elif same:
        fix = "If that look was wrong, give the reason with --correct; else"
        raise ArchiveError(
            f"{history.evidence.place}: look {same.look} already used the cutoff {cutoff}, "
            f"{difference}. {fix if same is history.looks[-1] else 'So'} repeat it as it was, or "
            "give a later cutoff."
        )
    else:
        look = _next_look(history, protocol, cutoff, options)
    if history.looks:
        amendments = [_amendment(history, protocol, look.look, options.amend)]
    else:
        filed = [plan.registration.amendment for plan in history.registered]
        own = amendment_of_the_registered(history, protocol, options.amend)
        amendments = [Amended(amendment) for amendment in (*filed, own) if amendment]
    return replace(
        look,
        events=(*look.events, *filter(None, amendments)),
        commentary=options.commentary,
        acknowledged=options.acknowledge,
        in_the_future=is_in_the_future(cutoff, today),
        is_attended=not options.unattended,
    )


def _difference(
    history: History,
    look: LookRecord,
    protocol: Protocol,
    files: Mapping[str, bytes],
    options: LookOptions,
) -> str | None:
    """How these inputs differ from those of a filed look."""
    old, cutoff = history.evidence.protocol(look).plan, Cutoff.parse(look.cutoff)
    if changes := plan_changes(old, protocol.plan):
        return f"with another plan: {listed(changes)}"
    then, now = (in_force(plan.override, cutoff) for plan in (old, protocol.plan))
    if any(override not in then or override not in now for override in (*then, *now)):
        return "with other overrides"
    filed = history.evidence.snapshot(look)
    if other := [name for name in files if filed.get(name) != files[name]]:
        return f"with other data in {', '.join(other)}"
    # A correction has only the note that it is given, so it can take one away.
    is_about_the_note = options.commentary or options.correct
    if is_about_the_note and options.commentary != history.evidence.commentary(look):
        return "with another note, or other figures"
    recommended = set(arms_to_drop(history.before(look.look)))
    if options.drop and set(options.drop) - recommended != set(look.dropped) - recommended:
        return "with another --drop"
    if not set(options.restore) <= _taken_back(look) | (recommended - set(look.dropped)):
        return "without that --restore"
    stays_a_review = options.correct and not options.says_whether_final
    if look.review != options.review and not (look.review and stays_a_review):
        return f"{'with' if look.review else 'without'} --no-test"
    if look.overrun:
        return "with --overrun" if options.keeps_the_trial_going else None
    return _other_finality(look, protocol, options)


def _taken_back(look: LookRecord) -> set[str]:
    """The arms that a look restored, or that only its replaced version had dropped."""
    was = look.corrections[-1].dropped_was if look.revision > 1 else None
    return {*look.restored, *(was or ())} - {*look.dropped}


def _other_finality(look: LookRecord, protocol: Protocol, options: LookOptions) -> str | None:
    """How the final analyses that are asked for differ from those that a filed look made."""
    then, now = Finality.as_filed(look), Finality.of(options, protocol)
    made = {name for name, part in look.hypotheses.items() if part.is_last}
    by_number = {name for name in made if protocol.hypotheses[name].final_look}
    if options.interim and made - now.chosen - (set() if look.ended else by_number):
        return "as the final look"
    if now.ends_the_trial and not look.ended:
        return "without --final"
    if any(look.hypotheses[name].timing != "final" for name in now.chosen):
        return "without that --final-for"
    if options.correct and not options.says_whether_final:
        return None
    if (then.ends_the_trial or then.due) and not (now.ends_the_trial or made <= now.chosen):
        due = " ".join(f"--final-for {protocol.titles[name]!r}" for name in sorted(made))
        return f"with {'--final' if look.ended else due}"
    is_lone = len(protocol.hypotheses) == 1
    return (
        "with --final-for" if then.chosen - now.chosen and not (is_lone and options.final) else None
    )


def _next_look(
    history: History, protocol: Protocol, cutoff: Cutoff, options: LookOptions
) -> PendingLook:
    if history.looks:
        _require_later(history, history.looks[-1], cutoff)
    look = PendingLook.after(history, protocol, cutoff)
    go_on = options.go_on or (None if options.overrun else reason_to_go_on(history))
    drop = dict.fromkeys([*arms_to_drop(history, options.restore), *options.drop])
    # An arm that a recommendation was to drop has only to be left in.
    restore = [arm for arm in options.restore if arm not in arms_to_drop(history)]
    events = _of_the_committee(look.look, go_on, drop, restore)
    finality = _finality(history, protocol, options, look.look)
    test = [] if options.review else [_test_asked_for(look.look, options)]
    _require_in_turn(history, [*events, *test])
    return replace(
        look,
        events=events,
        finality=finality,
        overrun=options.overrun,
        review=options.review,
    )


def _correction(
    history: History, protocol: Protocol, cutoff: Cutoff, options: LookOptions, reason: str
) -> PendingLook:
    """It inherits all that the look was asked for, unless an option says otherwise."""
    *before, last = history.looks
    if cutoff != Cutoff.parse(last.cutoff):
        if not _can_move(history, last, cutoff):
            raise ArchiveError(
                f"{history.evidence.place}: only the latest look can be corrected, at its cutoff "
                f"{last.cutoff}. Later looks built on the others; the next snapshot sets them "
                "right."
            )
        if before:
            _require_later(history, before[-1], cutoff)
    if options.review and not last.review:
        raise ArchiveError(
            f"{history.evidence.place}: look {last.look} was a test, and its alpha stays spent. "
            "Leave out --no-test."
        )
    correction = Correction(
        look=last.look,
        revision=last.revision + 1,
        reason=reason,
        cutoff_was=last.cutoff,
        final_was=last.final,
        review_was=last.review,
        decision_was=last.decision,
        dropped_was=last.dropped,
        decisions_was={name: part.decision for name, part in last.hypotheses.items()},
        ended_was=last.ended,
        overrun_was=last.overrun,
    )
    dropped = [arm for arm in options.drop or last.dropped if arm not in options.restore]
    restored = {*last.restored, *options.restore} - {*last.dropped, *dropped}
    answers = _of_the_committee(last.look, last.continued_because, dropped, sorted(restored))
    look = replace(
        PendingLook.again(last, history, protocol),
        history=history,
        cutoff=cutoff,
        revision=correction.revision,
        events=(Corrected(correction), *answers),
    )
    is_no_overrun = last.overrun and options.keeps_the_trial_going
    if is_no_overrun and not history.before(last.look).state.goes_on:
        raise ArchiveError(
            f"{history.evidence.place}: no test was left before look {last.look}, so it stays an "
            "overrun analysis. Leave out --interim and --final-for."
        )
    becomes_a_test = is_no_overrun or (last.review and options.says_whether_final)
    test = [_test_asked_for(last.look, options)] if becomes_a_test else []
    restorations = [event for event in answers if isinstance(event, ArmRestored)]
    _require_in_turn(history, [*look.events, *test] if test else [look.events[0], *restorations])
    if not options.says_whether_final:
        return look
    finality = _finality(history, protocol, options, last.look)
    return replace(
        look, finality=finality, review=False, overrun=look.overrun and not is_no_overrun
    )


def _finality(history: History, protocol: Protocol, options: LookOptions, look: int) -> Finality:
    finality, state = Finality.of(options, protocol), history.before(look).state
    for name in sorted(finality.chosen):
        if (final := state.final_analysis(name)) and final.analysis and not state.has_ended:
            raise ArchiveError(
                f"{history.evidence.place}: look {final.analysis.look} was the final analysis of "
                f"{protocol.titles[name]!r}. Leave out that --final-for."
            )
    to_hold = [name for name in finality.held - finality.chosen if not state.final_analysis(name)]
    if to_hold and all(is_its_final_look(protocol.hypotheses[name], state) for name in to_hold):
        is_numbered = any(protocol.hypotheses[name].final_look for name in to_hold)
        test = "the plan's final_look" if is_numbered else "the last of monitoring.looks"
        fix = "raise final_look, and give the reason with --amend"
        raise ArchiveError(
            f"{history.evidence.place}: this test is {test}, which --interim cannot put off. Leave "
            f"out --interim; or {fix if is_numbered else 'take a review, with --no-test'}."
        )
    return finality


def _of_the_committee(
    look: int, go_on: str | None, drop: Iterable[str], restore: Iterable[str]
) -> tuple[Event, ...]:
    return (
        *([Answered(look, go_on)] if go_on else []),
        *(ArmRestored(look, arm) for arm in dict.fromkeys(restore)),
        *(ArmDropped(look, arm) for arm in drop),
    )


def _test_asked_for(look: int, options: LookOptions) -> Looked:
    """The event that the look will be, before anything is known of its results."""
    return Looked(look, {}, options.final, options.overrun, options.unattended)


def _require_in_turn(history: History, events: Iterable[Event]) -> None:
    state = history.state
    try:
        for event in events:
            state = advance(state, event)
    except OutOfTurnError as refusal:
        raise ArchiveError(f"{history.evidence.place}: {refusal}") from None


def _amendment(
    history: History, protocol: Protocol, look: int, reason: str | None
) -> Amended | None:
    last, earlier, evidence = history.looks[-1], history.before(look), history.evidence
    old, place, archived = evidence.protocol(last), evidence.place, evidence.plan_path(last)
    changes = plan_changes(old.plan, protocol.plan)
    # Until some other look has shown an estimate, there is none to keep faith with.
    is_bound = changes and any(record.primary.analysis for record in earlier.looks)
    if is_bound and (
        fixed := changes_of_the_question(old, protocol, partial(evidence.values_of, last))
    ):
        raise ArchiveError(
            f"{place}: {listed(fixed)}. That changes the question, so the earlier looks would not "
            f"count towards it and it cannot be amended. Use {archived}."
        )
    _require_a_reason_for(changes, reason, place, f"look {last.look}", archived)
    if not reason:
        return None
    _require_alpha_left(earlier, old, protocol)
    return amended(Amendment(look=look, reason=reason, changes=changes), old, protocol)


def amendment_of_the_registered(
    history: History, protocol: Protocol, reason: str | None
) -> Amendment | None:
    """How a plan differs from the registered one. Before the first look any key may change."""
    if not history.registered:
        return None
    _, old, path = history.registered[-1]
    changes, place = plan_changes(old.plan, protocol.plan), history.evidence.place
    _require_a_reason_for(changes, reason, place, "its registration", path)
    return Amendment(look=1, reason=reason, changes=changes) if reason else None


def _require_a_reason_for(
    changes: list[Change], reason: str | None, place: str, since: str, archived: str
) -> None:
    if reason and not changes:
        raise ArchiveError(f"{place}: the plan is that of {since}. Leave out --amend.")
    if changes and not reason:
        raise ArchiveError(
            f"{place}: the plan has changed since {since}: {listed(changes)}. If that is meant, "
            f"give the reason with --amend; if not, use {archived}."
        )


def _require_alpha_left(earlier: History, old: Protocol, new: Protocol) -> None:
    """A frozen hypothesis that awaits its turn has spent all, and its boundary still counts."""
    for name, hypothesis in new.hypotheses.items():
        if not (used := earlier.state.boundaries(name)):
            continue
        spent, was = used[-1].alpha_spent, old.hypotheses[name].monitoring.alpha
        last, alpha = earlier.state.last_result(name), hypothesis.monitoring.alpha
        families = (one.hypotheses[name].monitoring.boundary for one in (old, new))
        is_overspent = [family == "nominal" for family in families] == [True, False]
        is_overspent &= alpha <= spent
        if alpha <= spent < was:
            fix = "monitoring.alpha must be more than that."
        elif is_overspent and not earlier.state.final_analysis(name):
            fix = "The nominal levels have left nothing for another boundary. Keep them."
        elif alpha < was <= spent and last and last.is_open and not earlier.state.has_ended:
            fix = f"monitoring.alpha cannot fall while {new.titles[name]!r} awaits its turn."
        else:
            continue
        raise ArchiveError(
            f"{earlier.evidence.place}: alpha of {spent:.5f} is spent, and stays so. {fix}"
        )


def _can_move(history: History, look: LookRecord, cutoff: Cutoff) -> bool:
    """A mistyped cutoff lay in the future, or so far beyond the data that none are dropped."""
    old, seen = Cutoff.parse(look.cutoff), look.currency
    newest = seen.newest.time if seen else old.time
    return _was_in_the_future(history, look) or newest <= cutoff.time < old.time


def _was_in_the_future(history: History, look: LookRecord) -> bool:
    return is_in_the_future(Cutoff.parse(look.cutoff), history.evidence.filed_on(look))


def _require_same_clock(history: History, look: LookRecord, cutoff: Cutoff) -> None:
    old = Cutoff.parse(look.cutoff)
    if cutoff.is_date != old.is_date:
        kind = "a date" if old.is_date else "a number"
        raise ArchiveError(
            f"{history.evidence.place}: the cutoff {cutoff} is not {kind}, as that of look "
            f"{look.look} is: {old}. Give {kind}."
        )


def _require_later(history: History, look: LookRecord, cutoff: Cutoff) -> None:
    old = Cutoff.parse(look.cutoff)
    if cutoff.time <= old.time:
        fix = "Looks go forward in time; give a later cutoff."
        if look is history.looks[-1] and _can_move(history, look, cutoff):
            fix += f" If {old} was mistyped, take that look again with --correct REASON."
        raise ArchiveError(
            f"{history.evidence.place}: the cutoff {cutoff} is not later than that of look "
            f"{look.look}, {old}. {fix}"
        )
