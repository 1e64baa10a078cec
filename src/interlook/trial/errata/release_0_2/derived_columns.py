"""The faults of release 0.2.0 in derived columns, the names of columns, and joins."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from interlook.backticks import QUOTED_NAME, are_confusable, unquoted
from interlook.schemas.plan.expression import Expression, expression_of
from interlook.trial.errata.erratum import OF_THE_OUTCOME, REFUSAL, Circumstances, Erratum

# Such a column can be the outcome, the arm, a date or a `keep`, so any figure of the data can move.
_OF_THE_DATA = (
    *OF_THE_OUTCOME,
    *("enrolled", "currency", "safety", "size_review", REFUSAL),
)
_ESTIMATORS = (
    *("ipw", "aipw1", "aipw2", "aipw", "iaipw"),
    *("gee", "mmrm", "unadjusted", "adjusted"),
)
_Test = Callable[[Circumstances], bool]


def _was_read_otherwise(name: str, could_refuse: _Test) -> _Test:
    """A look that is now refused has no reading, so the refusal's words must tell."""
    return lambda outcome: (
        could_refuse(outcome) if outcome.is_refused else outcome.was_misread(name)
    )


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


ERRATA = {
    "derive-blanks": Erratum(
        "a derived condition with a blank input",
        _was_read_otherwise("derive-blanks", _refuses_a_condition),
        explains=_OF_THE_DATA,
        moves=_ESTIMATORS,
    ),
    "derive-dates": Erratum(
        "a date without quotes in a derivation or a subgroup",
        _was_read_otherwise("derive-dates", _refuses_a_date),
        explains=_OF_THE_DATA,
        moves=_ESTIMATORS,
    ),
    "merged-names": Erratum(
        "two columns whose names differ only in their signs",
        _has_confusable_names,
        explains=_OF_THE_DATA,
        moves=_ESTIMATORS,
    ),
    "join-key": Erratum(
        "a joined table that is keyed by another column than the id",
        _was_read_otherwise("join-key", _refuses_a_join),
        explains=_OF_THE_DATA,
        moves=_ESTIMATORS,
    ),
}
