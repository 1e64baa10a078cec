"""Gather what a look leaves in its closed folder, apart from the reports."""

from collections.abc import Mapping

import pandas as pd

from interlook.archive import layout
from interlook.archive.environment import environment
from interlook.schemas.stored.manifest import ArmKey
from interlook.schemas.stored.validation import Spellings
from interlook.tasks.load_history import influence_column
from interlook.tasks.record import LookResult
from interlook.tasks.validate import Validated
from interlook.trial.pending import PendingLook
from interlook.trial.results_json import results_of
from interlook.trial.state_json import state_summary


def evidence(
    plan: bytes,
    snapshot: Mapping[str, bytes],
    look: PendingLook,
    data: Validated,
    result: LookResult,
) -> dict[str, bytes]:
    files = {
        layout.PLAN: plan,
        layout.RECORD: result.record.to_json(),
        layout.RESULTS: results_of(result.record).to_json(),
        layout.STATE: state_summary(look, result.record, result.state).to_json(),
        layout.VALIDATION: data.record.to_json(),
        layout.SPELLINGS: Spellings(outcomes=data.spellings).to_json(),
        layout.ENVIRONMENT: environment().to_json(),
        **{layout.SNAPSHOT + name: content for name, content in snapshot.items()},
        **{layout.COMMENTARY + name: content for name, content in look.commentary.items()},
    }
    if data.mask:
        files[layout.ARM_KEY] = ArmKey(letters=dict(data.mask.letters)).to_json()
    if primary := result.primary:
        influence = primary.analysis.description.influence(primary.data.cohort.ids)
        influence.columns = influence.columns.map("/".join)
        influence = influence.reindex(data.cohort.ids.rename(influence.index.name))
        for name, rows in result.influence.items():
            columns = pd.Index([influence_column(name, quantity) for quantity in rows.columns])
            influence[columns] = rows.reindex(influence.index).to_numpy()
        files[layout.INFLUENCE] = influence.reset_index().to_parquet(index=False)
    return files
