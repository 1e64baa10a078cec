"""Which changes of plan can be an amendment, and what each means for the looks before it."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from interlook.errors import ArchiveError
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.manifest import Amendment, Change
from interlook.schemas.stored.results import Results
from interlook.trial.history import History

# These define the hypothesis, or how the looks already taken are to be read.
_FIXED = {
    "monitoring": ("alternative", "binding"),
    "report": ("mask_arms",),
    "subjects": ("arm", "control", "keep"),
    "visits": ("keep", "visit"),
}

# These change the estimate from the same data, so no theorem ties earlier looks to later ones.
_ESTIMATOR = (
    "analysis",
    "imputation",
    "subjects.entry",
    "subjects.last_contact",
    "visits.date",
    "visits.schedule",
)
_SAME_ESTIMATOR = (
    "analysis.better",
    "analysis.small_sample",
    "imputation.count",
    "imputation.tipping_point",
)
# These, and the estimator, change the efficacy boundary. Futility does so only where it binds.
_RULE = ("monitoring", "trial.max_subjects", "trial.max_information")
_FUTILITY = ("monitoring.futility", "monitoring.futility_parameter", "monitoring.beta")


def estimator_since(amendments: Iterable[Amendment]) -> int:
    """The look from which today's estimator has been in force."""
    return _since(amendments, _ESTIMATOR, _SAME_ESTIMATOR)


def rule_since(amendments: Iterable[Amendment], plan: Plan) -> int:
    """The look from which today's efficacy boundary has been in force."""
    idle = _SAME_ESTIMATOR + (() if plan.monitoring.binding else _FUTILITY)
    return _since(amendments, _ESTIMATOR + _RULE, idle)


def changes_since(history: History, look: Results, plan: Plan) -> list[Change]:
    """Comments and layout are no change, and nor is [simulation], which no look reads."""
    old, new = (
        p.model_dump(mode="json", exclude={"simulation"})
        for p in (history.evidence.plan(look), plan)
    )
    return list(_changes(old, new, ""))


def amendment(history: History, plan: Plan, look: int, reason: str | None) -> Amendment | None:
    last = history.looks[-1]
    changes, place = changes_since(history, last, plan), history.evidence.place
    archived = history.evidence.plan_path(last)
    if not changes:
        if reason:
            raise ArchiveError(f"{place}: the plan is that of look {last.look}. Leave out --amend.")
        return None
    # A correction of the first look has no earlier one to keep faith with.
    if look > 1 and (fixed := [change for change in changes if not _amendable(change.key, plan)]):
        raise ArchiveError(
            f"{place}: {listed(fixed)}. That changes the question, so the earlier looks would not "
            f"count towards it and it cannot be amended. Use {archived}."
        )
    if not reason:
        raise ArchiveError(
            f"{place}: the plan has changed since look {last.look}: {listed(changes)}. If that is "
            f"meant, give the reason with --amend; if not, use {archived}."
        )
    spent = history.looks[look - 2].alpha_spent if look > 1 else 0.0
    if plan.monitoring.alpha <= spent < history.evidence.plan(last).monitoring.alpha:
        raise ArchiveError(
            f"{place}: alpha of {spent:.5f} is spent, and stays so. monitoring.alpha "
            "must be more than that."
        )
    return Amendment(look=look, reason=reason, changes=changes)


def listed(changes: list[Change]) -> str:
    return "; ".join(f"{change.key} was {change.was} and is now {change.now}" for change in changes)


def _since(amendments: Iterable[Amendment], keys: Iterable[str], but: Iterable[str]) -> int:
    def is_among(change: Change, keys: Iterable[str]) -> bool:
        return any(f"{change.key}.".startswith(f"{key}.") for key in keys)

    changes = ((each.look, change) for each in amendments for change in each.changes)
    return max((k for k, x in changes if is_among(x, keys) and not is_among(x, but)), default=1)


def _amendable(key: str, plan: Plan) -> bool:
    table, name, *_ = [*key.split("."), ""]
    return (
        name in plan.analysis.amendable
        if table == "analysis"
        else name not in _FIXED.get(table, ())
    )


def _changes(old: Any, new: Any, key: str) -> Iterator[Change]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        was, now = (
            "absent" if x is None else json.dumps(x, ensure_ascii=False) for x in (old, new)
        )
        yield Change(key=key, was=was, now=now)
