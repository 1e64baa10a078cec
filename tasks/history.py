"""What the archived looks tell the next one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from interlook.archive import layout
from interlook.archive.store import Archive
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.rule import Boundary
from interlook.schemas.results import Results

# The influence rows of the tested quantities are filed as if this were an estimator.
TESTED = "test"


@dataclass(frozen=True)
class History:
    archive: Archive
    looks: Sequence[Results]

    @property
    def boundaries(self) -> list[Boundary]:
        return [
            Boundary(x.fraction_reached, x.boundary, x.alpha_spent, floor=x.futility_boundary)
            for x in self.looks
        ]

    @property
    def memory(self) -> Mapping[str, Any]:
        return self.looks[-1].memory if self.looks else {}

    def deciding_look(self, *, futility_binds: bool) -> Results | None:
        """The first look whose decision no later one can change."""
        lasting = ("reject", "not-rejected", *["futility"] * futility_binds)
        return next((look for look in self.looks if look.decision in lasting), None)

    def tested(self, names: Sequence[str]) -> list[Tested]:
        """Each look's tested quantities, in the order of `names`."""
        return [self._tested(look, names) for look in self.looks]

    def _tested(self, look: Results, names: Sequence[str]) -> Tested:
        columns = ["id", *(f"{TESTED}/{name}" for name in names)]
        rows = pd.read_parquet(self.archive.path(look.look) / layout.INFLUENCE, columns=columns)
        order = [list(look.test.quantities).index(name) for name in names]
        covariance = np.array(look.test.covariance)[np.ix_(order, order)]
        return Tested(look.fraction_reached, covariance, rows.set_index("id"), look.test.imputed)


def history_of(archive: Archive) -> History:
    stored = (archive.read(manifest.look, layout.RESULTS) for manifest in archive.looks)
    return History(archive, [Results.model_validate_json(content) for content in stored])
