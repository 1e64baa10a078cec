"""Gather what a look leaves in its closed folder, apart from the reports."""

from collections.abc import Mapping

from interlook.archive import layout
from interlook.archive.environment import environment
from interlook.methods.contract import Analysis
from interlook.schemas.stored.manifest import ArmKey
from interlook.schemas.stored.results import Results
from interlook.tasks.validate import Validated


def evidence(
    plan: bytes,
    snapshot: Mapping[str, bytes],
    data: Validated,
    analysis: Analysis,
    results: Results,
) -> dict[str, bytes]:
    influence = analysis.influence(data.cohort.ids)
    influence.columns = influence.columns.map("/".join)
    tested = analysis.statistic.tested
    influence[[f"{layout.TESTED}/{name}" for name in tested.names]] = tested.influence
    key = {layout.ARM_KEY: ArmKey(letters=dict(data.mask.letters)).to_json()} if data.mask else {}
    return key | {
        layout.PLAN: plan,
        layout.RESULTS: results.to_json(),
        layout.VALIDATION: data.record.to_json(),
        layout.ENVIRONMENT: environment().to_json(),
        layout.INFLUENCE: influence.reset_index().to_parquet(index=False),
        **{layout.SNAPSHOT + name: content for name, content in snapshot.items()},
    }
