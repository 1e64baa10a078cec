"""What the archived looks tell the next one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from interlook.archive import layout
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.rule import Boundary
from interlook.schemas.plan.loading import parse_plan
from interlook.schemas.plan.whole import Plan, Trial
from interlook.schemas.stored.manifest import ArmKey, Manifest
from interlook.schemas.stored.results import Results

# The influence rows of the tested quantities are filed as if this were an estimator.
TESTED = "test"


@dataclass(frozen=True)
class History:
    """The looks in a verified trial's `folder`, each as last corrected."""

    folder: Path
    looks: Sequence[Results]

    @classmethod
    def of(cls, folder: Path, manifests: Sequence[Manifest]) -> "History":
        latest = {manifest.look: manifest for manifest in manifests}
        return cls(folder, [read_results(folder, manifest) for manifest in latest.values()])

    def before(self, look: int, trial: Trial) -> "History":
        """The earlier looks, with their fractions measured against this, perhaps amended, plan."""
        return replace(self, looks=[_rescaled(each, trial) for each in self.looks[: look - 1]])

    def path(self, look: Results) -> Path:
        return self.folder / layout.look_folder(look.look, look.revision)

    def plan(self, look: Results) -> Plan:
        path = self.path(look) / layout.PLAN
        return parse_plan(path.read_bytes(), str(path))

    def arm_key(self, look: Results) -> dict[str, str]:
        path = self.path(look) / layout.ARM_KEY
        return ArmKey.model_validate_json(path.read_bytes()).letters if look.masking else {}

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

    def tested(self, look: Results, names: Sequence[str]) -> Tested:
        """A look's tested quantities, in the order of `names`."""
        columns = ["id", *(f"{TESTED}/{name}" for name in names)]
        rows = pd.read_parquet(self.path(look) / layout.INFLUENCE, columns=columns)
        order = [list(look.test.quantities).index(name) for name in names]
        covariance = np.array(look.test.covariance)[np.ix_(order, order)]
        return Tested(look.fraction_reached, covariance, rows.set_index("id"), look.test.imputed)


def read_results(folder: Path, manifest: Manifest) -> Results:
    path = folder / layout.look_folder(manifest.look, manifest.revision) / layout.RESULTS
    return Results.model_validate_json(path.read_bytes())


def _rescaled(look: Results, trial: Trial) -> Results:
    effective_n = next(iter(look.test.quantities.values())).effective_n
    fraction = trial.fraction(effective_n, look.test.covariance[0][0])
    reported = 1.0 if look.final else fraction
    return look.model_copy(update={"fraction_reached": fraction, "information_fraction": reported})
