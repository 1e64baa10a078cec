"""What a look asks and says of an analysis in a population, or of one arm."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.errors import PlanError, quoted, suggestion
from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.common.checks import DOUBTFUL
from interlook.trial.analysis import OutcomeData
from interlook.trial.exclusions import p_value_of_equal_shares
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import AnalysisSpec


def require_members(look: PendingLook, spec: AnalysisSpec, cohort: Cohort) -> None:
    """A slip in a hypothesis's arm or population can be mended only until an estimate is filed."""
    hypothesis, settings = look.protocol.hypotheses.get(spec.name), spec.settings
    if hypothesis is None or hypothesis.first_look > 1 or look.review or look.earlier.tests:
        return
    later = "or, if it is to be tested only later, give it a first_look."
    if settings.arm is not None and settings.arm not in cohort.arms:
        hint = suggestion(settings.arm, cohort.arms) or f" The arms are {quoted(cohort.arms)}."
        raise PlanError(
            f"{spec.title!r}: nobody is in the arm {settings.arm!r}.{hint} Correct it; {later}"
        )
    if settings.population and len(cohort) and not len(spec.analysed_of(cohort)):
        raise PlanError(
            f"{spec.title!r}: nobody is in the population {settings.population!r}. Correct it; "
            f"{later}"
        )


def unknown_members(data: OutcomeData) -> Iterator[Finding]:
    """The finding on those of whom it is not known whether they belong to the population."""
    if (condition := data.spec.settings.population) is None:
        return
    if len(ids := data.everyone.ids[data.everyone.subjects.frame[condition].isna()]):
        yield Finding(
            "population-unknown",
            f"For {len(ids):,} of {len(data.everyone):,} participants a blank leaves open whether "
            f"{condition}. They are not analysed.",
            participants=tuple(ids),
        )


def unequal_membership(data: OutcomeData) -> Iterator[Finding]:
    """A plan cannot tell when a column was measured, but the arms differ in one that came later."""
    everyone, population = data.everyone, data.spec.population
    if population is None:
        return
    counts = pd.crosstab(population.members(everyone), np.array(everyone.arms)[everyone.arm])
    if p_value_of_equal_shares(counts.to_numpy().T) < DOUBTFUL:
        shares = counts.iloc[1] / counts.sum()
        listed = ", ".join(f"{share:.0%} of {arm}" for arm, share in shares.items())
        yield Finding(
            "population-unequal",
            f"Its population holds {listed}, which randomisation would hardly give. If who belongs "
            "to it was settled after randomisation, the arms are not comparable and its test is "
            "not valid.",
        )
