"""What a report says of an imputed GEE: its findings, its assumptions and its details."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from interlook.findings import AssumptionCheck, Finding
from interlook.methods.estimates import Statistic
from interlook.methods.gee.imputation import ImputedFits, sparse_visit_findings
from interlook.methods.imputation.draws import Imputations, replaced_findings
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.settings import GeeSettings


@dataclass(frozen=True)
class ImputationReview:
    """The checks of an imputed analysis, whose test is `tested`.

    `available` is the same test on the rows at hand, if that was wanted and could be made.
    """

    data: RepeatedData[GeeSettings]
    imputed: ImputedFits
    imputations: Imputations
    tested: Statistic
    available: Statistic | None

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        return (
            *self.imputations.findings,
            *sparse_visit_findings(self.imputed.wide),
            *replaced_findings(self.imputed.replaced),
        )

    @cached_property
    def assumptions(self) -> tuple[AssumptionCheck, ...]:
        return ()

    @cached_property
    def details(self) -> dict[str, Any]:
        """JSON for the report and the cautions, filed under "imputation"."""
        inference = self.imputed.inference()
        pooled = inference.pooled
        return {
            "count": pooled.count,
            "replaced": self.imputed.replaced,
            "missing_information": dict(
                zip(inference.names, pooled.missing_information.tolist(), strict=True)
            ),
            "monte_carlo_error": dict(
                zip(inference.names, pooled.monte_carlo_error.tolist(), strict=True)
            ),
        }
