"""The faults of release 0.2.0 in derived columns, the names of columns, and joins."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from interlook.backticks import QUOTED_NAME, are_confusable, unquoted
from interlook.schemas.plan.expression import Expression, expression_of
from interlook.trial.errata.erratum import IMPUTED, OF_THE_OUTCOME, REFUSAL, Circumstances, Erratum

_OF_SUBGROUPS = ("subgroups", "subgroup_counts", "interactions")
_OF_A_FIT = ("estimates", "details", "memory", *_OF_SUBGROUPS, *IMPUTED)
# The keys that a column can change, by its reach: see `snapshot.assembly.reach`.
_REACHED = {
    "participants": (*OF_THE_OUTCOME, "enrolled", "currency", "safety", "size_review"),
    "outcome": (*OF_THE_OUTCOME, "currency", "size_review"),
    "subgroups": _OF_SUBGROUPS,
    "safety": ("safety", "harm_signals"),
}
_ESTIMATORS = (
    *("ipw", "aipw1", "aipw2", "aipw", "iaipw"),
    *("gee", "mmrm", "unadjusted", "adjusted"),
)
_Test = Callable[[Circumstances], bool]


def _refused_derivations(outcome: Circumstances) -> Iterator[Expression]:
    """Those of the derived columns that the refusal names."""
    for table in outcome.look.protocol.plan.files.values():
        for name, text in table.derive.items():
            if repr(name) in outcome.refusal or f"derive.{name}:" in outcome.refusal:
                yield expression_of(text)


def _refuses_a_condition(outcome: Circumstances) -> bool:
    return any(expression.is_condition for expression in _refused_derivations(outcome))


def _refuses_a_date(outcome: Circumstances) -> bool:
    return any(expression.dates for expression in _refused_derivations(outcome))


def _refuses_a_join(outcome: Circumstances) -> bool:
    subjects = outcome.spec.outcome.subjects
    by_name = (join for join in subjects.join if join.id != subjects.id and not join.on)
    return any(join.file in outcome.refusal for join in by_name)


def _has_confusable_names(outcome: Circumstances) -> bool:
    """In one derivation, or in one formula that calls a function."""
    if outcome.was_misread("merged-names"):
        return True
    for text in _texts(outcome.spec.settings.model_dump()):
        names = map(unquoted, re.findall(rf"{QUOTED_NAME}|\w+", text))
        if re.search(r"\w\(", text) and are_confusable(names):
            return True
    return False


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str) and "`" in value:
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _erratum(name: str, title: str, affects: _Test, always: tuple[str, ...]) -> dict[str, Erratum]:
    by_reach = {f"{name}: {reach}": keys for reach, keys in _REACHED.items()}
    return {name: Erratum(title, affects, (*always, "details/reading"), _ESTIMATORS, by_reach)}


def _misread(name: str, title: str, could_refuse: _Test) -> dict[str, Erratum]:
    """A look that is now refused has no reading, so the refusal's words must tell."""

    def affects(outcome: Circumstances) -> bool:
        return could_refuse(outcome) if outcome.is_refused else outcome.was_misread(name)

    return _erratum(name, title, affects, (REFUSAL,))


ERRATA = {
    **_misread("derive-blanks", "a derived condition with a blank input", _refuses_a_condition),
    **_misread(
        "derive-dates", "a date without quotes in a derivation or a subgroup", _refuses_a_date
    ),
    **_erratum(
        "merged-names",
        "two columns whose names differ only in their signs",
        _has_confusable_names,
        _OF_A_FIT,
    ),
    **_misread(
        "join-key", "a joined table that is keyed by another column than the id", _refuses_a_join
    ),
}
