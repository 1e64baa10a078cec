"""Gather what a look leaves in its closed folder, apart from the reports."""

from collections.abc import Mapping

from interlook.archive import layout
from interlook.archive.environment import environment
from interlook.methods.contract import Analysis
from interlook.schemas.stored.manifest import ArmKey
from interlook.tasks.monitor import Found, Monitored
from interlook.tasks.validate import Validated


def evidence(
    plan: bytes,
    snapshot: Mapping[str, bytes],
    own_words: Mapping[str, bytes],
    data: Validated,
    found: Found,
) -> dict[str, bytes]:
    files = {
        layout.PLAN: plan,
        layout.RESULTS: found.results.to_json(),
        layout.VALIDATION: data.record.to_json(),
        layout.ENVIRONMENT: environment().to_json(),
        **{layout.SNAPSHOT + name: content for name, content in snapshot.items()},
        **{layout.OWN_WORDS + name: content for name, content in own_words.items()},
    }
    if data.mask:
        files[layout.ARM_KEY] = ArmKey(letters=dict(data.mask.letters)).to_json()
    if isinstance(found, Monitored):
        files[layout.INFLUENCE] = _influence(found.analysis, data)
    return files


def _influence(analysis: Analysis, data: Validated) -> bytes:
    influence, tested = analysis.influence(data.cohort.ids), analysis.statistic.tested
    influence.columns = influence.columns.map("/".join)
    influence[[f"{layout.TESTED}/{name}" for name in tested.names]] = tested.influence
    return influence.reset_index().to_parquet(index=False)
