"""Which changes of plan can be an amendment, and what each means for the looks before it."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from interlook.errors import ArchiveError
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.manifest import Amendment, Change
from interlook.schemas.stored.results import Filed, Results
from interlook.trial.history import History

# These define the hypothesis, or how the looks already taken are to be read.
_FIXED = {
    "monitoring": ("alternative", "binding"),
    "report": ("mask_arms",),
    "subjects": ("arm", "control", "keep"),
    "visits": ("keep", "visit"),
}

# So do the columns that these keys name, the outcome, and whatever any of them is made from.
_OF_THE_QUESTION = (
    "subjects.arm",
    "visits.visit",
    "analysis.formula",
    "analysis.offset",
    ".treatment",
    ".response",
)
# These change the estimate from the same data, so no theorem ties earlier looks to later ones.
_ESTIMATOR = (
    "analysis",
    "imputation",
    "subjects.entry",
    "subjects.last_contact",
    "visits.date",
    *(f"visits.{key}" for key in ("schedule", "wide", "windows", "repeats", "recode", "derive")),
    *(f"subjects.{key}" for key in ("join", "recode", "derive", "strata", "controls")),
)
_SAME_ESTIMATOR = (
    "analysis.reported_late",
    "analysis.better",
    "analysis.landmarks",
    "analysis.ties",
    "analysis.sensitivity",
    "analysis.treatment_end",
    "analysis.small_sample",
    "analysis.observed_information",
    "imputation.count",
    "imputation.tipping_point",
)
# These, and the estimator, change the efficacy boundary. Futility does so only where it binds.
_RULE = ("monitoring", "trial.max_subjects", "trial.max_events", "trial.max_information")
_HARM = ("monitoring.harm", "monitoring.harm_alpha", "monitoring.harm_parameter")
_FUTILITY = ("monitoring.futility", "monitoring.futility_parameter", "monitoring.beta")


def estimator_since(amendments: Iterable[Amendment]) -> int:
    """The look from which today's estimator has been in force."""
    return _since(amendments, _ESTIMATOR, _SAME_ESTIMATOR)


def rule_since(amendments: Iterable[Amendment], plan: Plan) -> int:
    """The look from which today's efficacy boundary has been in force."""
    idle = _SAME_ESTIMATOR + _HARM + (() if plan.monitoring.binding else _FUTILITY)
    return _since(amendments, _ESTIMATOR + _RULE, idle)


def changes_since(history: History, look: Filed, plan: Plan) -> list[Change]:
    """Comments and layout are no change, and nor is [simulation], which no look reads."""
    return list(_changes(_as_keys(history.evidence.plan(look)), _as_keys(plan), ""))


def amendment(history: History, plan: Plan, look: int, reason: str | None) -> Amendment | None:
    last, earlier = history.filed[-1], replace(history, filed=history.filed[: look - 1])
    changes, place = changes_since(history, last, plan), history.evidence.place
    archived = history.evidence.plan_path(last)
    if not changes:
        if reason:
            raise ArchiveError(f"{place}: the plan is that of look {last.look}. Leave out --amend.")
        return None
    # Until some other look has shown an estimate, there is none to keep faith with.
    if any(isinstance(each, Results) for each in earlier.filed) and (
        fixed := [
            change
            for change in changes
            if not _amendable(change, plan, partial(history.evidence.values_of, last))
        ]
    ):
        raise ArchiveError(
            f"{place}: {listed(fixed)}. That changes the question, so the earlier looks would not "
            f"count towards it and it cannot be amended. Use {archived}."
        )
    if not reason:
        raise ArchiveError(
            f"{place}: the plan has changed since look {last.look}: {listed(changes)}. If that is "
            f"meant, give the reason with --amend; if not, use {archived}."
        )
    spent = earlier.alpha_spent
    if plan.monitoring.alpha <= spent < history.evidence.plan(last).monitoring.alpha:
        raise ArchiveError(
            f"{place}: alpha of {spent:.5f} is spent, and stays so. monitoring.alpha "
            "must be more than that."
        )
    return Amendment(look=look, reason=reason, changes=changes)


def listed(changes: list[Change]) -> str:
    return "; ".join(f"{change.key} was {change.was} and is now {change.now}" for change in changes)


def _is_under(key: str, start: str) -> bool:
    return f"{key}.".startswith(f"{start}.")


def _since(amendments: Iterable[Amendment], keys: Iterable[str], but: Iterable[str]) -> int:
    def is_among(change: Change, keys: Iterable[str]) -> bool:
        return any(_is_under(change.key, key) for key in keys)

    changes = ((each.look, change) for each in amendments for change in each.changes)
    return max((k for k, x in changes if is_among(x, keys) and not is_among(x, but)), default=1)


def _amendable(change: Change, plan: Plan, values_of: Callable[[str], set[str]]) -> bool:
    table, *path = change.key.split(".")
    if table == "analysis":
        return bool(path) and path[0] in plan.analysis.amendable
    if table == "secondary":
        return path[0] == "descriptive" or _keeps_the_question(path[1:], plan)
    if table == "subjects" and path[0] == "join":
        path = path[2:] or ["join"]
    if not path or table in ("conduct", "measurements"):
        return True
    rule, *rest = path
    if rule in ("recode", "derive", "columns"):
        if not rest:  # A join's `columns` came or went as a whole, which can rename any of them.
            return False
        column = _column_of_the_question(".".join(rest), plan)
        if column is not None:
            return rule == "recode" and _adds_new_spellings(change, values_of(column))
    return rule not in _FIXED.get(table, ())


def _keeps_the_question(path: list[str], plan: Plan) -> bool:
    """Of a tested secondary outcome. None may come, go or change its place."""
    if len(path) < 2:
        return False
    outcome = [each for each in plan.secondary if each.tested][int(path[0]) - 1]
    if path[1] == "visits":
        return len(path) > 2 and path[2] not in (*_FIXED["visits"], "recode", "derive")
    return path[1] in {*outcome.amendable, "max_events", "imputation"} - {"better"}


def _column_of_the_question(key: str, plan: Plan) -> str | None:
    """The column that `key` starts with, if the question rests on it. A name may hold dots."""
    plans = plan.secondary_plans
    tested = (plans[each.name] for each in plan.secondary if each.tested)
    columns = [column for each in (plan, *tested) for column in each.columns]
    names = {c.name for c in columns if c.is_outcome or c.key.endswith(_OF_THE_QUESTION)}
    names |= {name for spec in plan.sources.values() for name in spec.keep}
    starts = (name for name in plan.behind(names) if _is_under(key, name))
    return max(starts, key=len, default=None)


def _adds_new_spellings(change: Change, seen: set[str]) -> bool:
    """A later snapshot may write a value in a new way. One that was `seen` keeps its meaning."""
    was, now = (_old_values(text) for text in (change.was, change.now))
    return was <= now and not {each.casefold() for each in now - was} & {x.casefold() for x in seen}


def _old_values(text: str) -> set[str]:
    listed = [] if text == "absent" else json.loads(text)
    return (
        {x for olds in listed.values() for x in olds} if isinstance(listed, dict) else set(listed)
    )


def for_the_ledger(amendment: Amendment) -> Amendment:
    """Without the rules for values, which can say what each code of an allocation list means."""

    def public(change: Change) -> Change:
        table, key, *_ = [*change.key.split("."), ""]
        withheld = Change(key=f"{table}.{key}", was="withheld", now="withheld")
        return withheld if key in ("recode", "derive", "join") or table == "secondary" else change

    changes = {each.key: each for each in map(public, amendment.changes)}
    return amendment.model_copy(update={"changes": list(changes.values())})


def _as_keys(plan: Plan) -> dict[str, Any]:
    keys = plan.model_dump(mode="json", exclude={"simulation"})
    keys["subjects"]["join"] = {str(k): x for k, x in enumerate(keys["subjects"]["join"], start=1)}
    keys["measurements"] = {str(k): x for k, x in enumerate(keys["measurements"], start=1)}
    tested = (each for each in keys["secondary"] if each["tested"])
    keys["secondary"] = {
        "tested": {str(k): each for k, each in enumerate(tested, start=1)},
        "descriptive": {each["name"]: each for each in keys["secondary"] if not each["tested"]},
    }
    return keys


def _changes(old: Any, new: Any, key: str) -> Iterator[Change]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        was, now = (
            "absent" if x is None else json.dumps(x, ensure_ascii=False) for x in (old, new)
        )
        yield Change(key=key, was=was, now=now)
