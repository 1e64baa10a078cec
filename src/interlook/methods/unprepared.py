"""A cohort that its method cannot take yet, for a look that can do without an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from interlook.errors import TooFewData
from interlook.findings import Finding
from interlook.methods.currency import Currency
from interlook.methods.imputation.draws import Imputations
from interlook.methods.numerics.arrays import Floats


@dataclass(frozen=True)
class Unprepared:
    """A cohort that its method cannot take yet, for a look that can do without an estimate."""

    refusal: TooFewData
    estimators: tuple[str, ...] = ()
    progress: Mapping[str, int] = field(default_factory=dict)
    currency: Currency = field(default_factory=lambda: Currency(None, None))
    outcomes: Floats = field(default_factory=lambda: np.empty(0))
    findings: tuple[Finding, ...] = ()

    def incomplete(self) -> None:
        """There is nothing to impute from."""

    def estimation(self, imputations: Imputations | None, wanted: Sequence[str]) -> NoReturn:
        raise self.refusal
