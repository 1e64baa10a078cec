"""Which columns of numbers are codes, and so categories wherever a formula names them plainly.

They are the strata, and the columns that a typed file stores as text. A site's number says
nothing of its size, so a slope in it adjusts for nothing.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Floats
from interlook.methods.records import Records, is_numeric
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.formula import terms_of, variables_of
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.repeated import RepeatedAnalysis
from interlook.schemas.plan.smart import SmartAnalysis

# The methods version before which such a column was a slope.
CATEGORIES_SINCE = 3
_FEW_LEVELS = 12


@dataclass(frozen=True)
class Categories:
    """The `names` of the columns of numbers that one analysis takes as categories."""

    names: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls,
        outcome: OutcomePlan,
        cohort: Cohort,
        stored_as_text: Collection[str] = (),
        carried: Mapping[str, Any] | None = None,
        *,
        keeps_slopes: bool = False,
    ) -> "Categories":
        """A category of the `carried` encoding stays one.

        A slope in it stays a slope if the trial `keeps_slopes`, or if the test rests on it.
        """
        frozen = (carried or {}).get("levels")
        coded = {*outcome.subjects.strata, *stored_as_text}
        if not (coded or frozen):
            return cls()
        names, findings = [], []
        for name in _plain_variables(outcome):
            values = _records_with(name, cohort).columns.get(name)
            if values is None or not is_numeric(values):
                continue
            is_stratum, known = name in outcome.subjects.strata, values[~np.isnan(values)]
            levels = len(np.unique(known))
            is_coded = (
                name in coded
                and levels > 2  # For two values, a slope is the same fit.
                and (is_stratum or _are_codes(known, levels))
                and not _is_named_as_slope(name, outcome)
            )
            if name not in (frozen or ()):
                if not is_coded:
                    continue
                if frozen is not None and (keeps_slopes or _bears_on_the_test(name, outcome)):
                    findings.append(_kept_as_a_slope(name, is_stratum=is_stratum))
                    continue
            names.append(name)
            if name in coded:
                findings.append(_taken_as_a_category(name, levels, is_stratum=is_stratum))
        return cls(tuple(names), tuple(findings))

    def as_labels(self, cohort: Cohort) -> Cohort:
        """The cohort with these columns as labels, which every method takes as categories."""
        for name in self.names:
            records = _records_with(name, cohort)
            codes, numbers = pd.factorize(records.columns[name])
            labels = pd.Series(list(map(as_label, numbers.tolist())), dtype="str").array
            labelled = records.having({name: labels.take(codes, allow_fill=True)})
            if records is cohort.subjects:
                cohort = replace(cohort, subjects=labelled)
            elif cohort.visits:
                cohort = replace(cohort, visits=replace(cohort.visits, records=labelled))
        return cohort


def _plain_variables(outcome: OutcomePlan) -> list[str]:
    """The columns that stand alone in some formula, and in none within a function other than C."""
    settings = outcome.analysis
    if isinstance(settings, RepeatedAnalysis):
        formulas = [settings.predictors]
    elif isinstance(settings, SmartAnalysis):
        formulas = [text or "" for s in settings.stages for text in (s.model, s.dropout_model)]
    else:
        formulas = [settings.baseline or "", getattr(settings, "time_varying", None) or ""]
    uses = [use for text in formulas if text for use in variables_of(text).roles.items()]
    barred = {name for name, role in uses if role == "transformed"}
    if offset := getattr(settings, "offset_terms", None):
        barred |= set(variables_of(offset).names)
    if outcome.visits:
        barred |= {outcome.visits.visit or "", outcome.visits.date or ""}
    barred.add(outcome.subjects.entry)
    plain = (name for name, role in uses if role == "plain" and name not in barred)
    return list(dict.fromkeys(plain))


def _records_with(name: str, cohort: Cohort) -> Records:
    is_of_visits = cohort.visits and name in cohort.visits.records.columns
    return cohort.visits.records if cohort.visits and is_of_visits else cohort.subjects


def _are_codes(values: Floats, levels: int) -> bool:
    """Text such as 23.5, with many different values, is a measurement that was stored as text."""
    return bool((values % 1 == 0).all()) or levels <= min(_FEW_LEVELS, len(values) / 3)


def _equations(outcome: OutcomePlan) -> Iterator[str]:
    return (text.replace("`", "") for text in getattr(outcome.analysis, "hypothesis", None) or ())


def _is_named_as_slope(name: str, outcome: OutcomePlan) -> bool:
    """Whether an equation of the hypothesis has the column's coefficient, without a level."""
    if not isinstance(outcome.analysis, RepeatedAnalysis):
        return False
    slope = rf"(?<![\w.(]){re.escape(name)}(?![\w\[(])"
    return any(re.search(slope, text) for text in _equations(outcome))


def _bears_on_the_test(name: str, outcome: OutcomePlan) -> bool:
    """Whether a tested coefficient would become another, or several, with another encoding."""
    settings = outcome.analysis
    if not isinstance(settings, RepeatedAnalysis) or settings.test_at:
        return False
    if any(name in variables_of(term).roles for term in getattr(settings, "test", None) or ()):
        return True
    interactions = (term for term in terms_of(settings.predictors) if len(term.factors) > 1)
    return any(factor.expr == name for term in interactions for factor in term.factors)


def _why(*, is_stratum: bool) -> str:
    return "is among the strata" if is_stratum else "is stored as text"


def _taken_as_a_category(name: str, levels: int, *, is_stratum: bool) -> Finding:
    """Many levels may mean a measurement that a program exported as text."""
    return Finding(
        "numbers-taken-as-category",
        f"{name!r} {_why(is_stratum=is_stratum)}, so the model takes its {levels} different "
        "numbers as a category. For a slope, write it within I() in the model's terms"
        f"{'' if is_stratum else ', or store it as a number'}.",
        "remark" if is_stratum or levels <= _FEW_LEVELS else "warning",
        columns=(name,),
    )


def _kept_as_a_slope(name: str, *, is_stratum: bool) -> Finding:
    return Finding(
        "codes-kept-as-slope",
        f"{name!r} {_why(is_stratum=is_stratum)}, but the earlier looks fitted its numbers as a "
        "slope, and so does this one. If they are codes, the model does not adjust for them.",
        columns=(name,),
    )
