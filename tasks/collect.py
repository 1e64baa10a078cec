"""Gather what a look leaves in its closed folder, apart from the reports."""

from collections.abc import Mapping

from interlook.archive import layout
from interlook.archive.environment import environment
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
        files[layout.INFLUENCE] = _influence(found, data)
    return files


def _influence(found: Monitored, data: Validated) -> bytes:
    influence = found.analysis.description.influence(data.cohort.ids)
    influence.columns = influence.columns.map("/".join)
    influence[[f"{layout.TESTED}/{name}" for name in found.rows]] = found.rows.to_numpy()
    return influence.reset_index().to_parquet(index=False)
