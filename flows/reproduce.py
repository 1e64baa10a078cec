"""Compute a look again from the archive alone, and compare."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from interlook.archive import layout
from interlook.archive.comparison import number_differences, version_differences
from interlook.errors import InterlookError
from interlook.flows.look import compute
from interlook.flows.running.steps import run_directly
from interlook.schemas.stored.dependence import (
    BOUNDARIES,
    KeyPath,
    dependences,
    explained,
    patterns,
)
from interlook.schemas.stored.manifest import Environment, Manifest
from interlook.schemas.stored.results import Filed, Results
from interlook.tasks.load_history import read_results
from interlook.tasks.validate import validate
from interlook.trial.errata import errata_since
from interlook.trial.errata.erratum import REFUSAL, Circumstances, Erratum
from interlook.trial.history import History
from interlook.trial.pending import PendingLook
from interlook.trial.results_json import results_of


@dataclass(frozen=True)
class Reproduction:
    """`errata` can explain the differences in `numbers`, all but those `unexplained`."""

    numbers: list[str]
    versions: list[str]
    errata: list[str]
    unexplained: list[str]
    release: str


def reproduce(folder: Path, history: History, manifest: Manifest) -> Reproduction:
    """`history` is that of the verified trial in `folder`, with the committee's answers."""
    version = manifest.look, manifest.revision
    filing = next(one for one in history.filings if (one.look, one.revision) == version)
    archived = read_results(folder, manifest.look, manifest.revision)
    path = folder / layout.look_folder(manifest.look, manifest.revision)
    versions = version_differences(environment := (path / layout.ENVIRONMENT).read_bytes())
    protocol, files = history.evidence.protocol(filing), history.evidence.snapshot(filing)
    look = PendingLook.again(filing, history, protocol)
    try:
        result = compute(look, validate(files, look), run_directly)
    except InterlookError as refusal:
        differences = {KeyPath([REFUSAL]): f"The look is now refused: {refusal}"}
        outcomes = [
            Circumstances(look, protocol.primary.spec, is_refused=True, refusal=str(refusal))
        ]
    else:
        stored, now = json.loads((path / layout.RESULTS).read_bytes()), results_of(result.record)
        outcomes = list(result.circumstances)
        differences = number_differences(stored, now.model_dump(mode="json"))
    excused: dict[str, set[KeyPath]] = {}
    for outcome in outcomes:
        for erratum in errata_since(archived.methods_version, outcome).values():
            keys = _explained_by(erratum, outcome, differences, archived)
            excused.setdefault(erratum.title, set()).update(keys)
    all_excused = {key for keys in excused.values() for key in keys}
    return Reproduction(
        list(differences.values()),
        versions,
        [title for title, keys in excused.items() if keys],
        [words for key, words in differences.items() if key not in all_excused],
        Environment.model_validate_json(environment).interlook,
    )


def _explained_by(
    erratum: Erratum, outcome: Circumstances, changed: Collection[KeyPath], archived: Filed
) -> set[KeyPath]:
    direct = erratum.paths_explained(outcome)
    if not isinstance(archived, Results):
        return explained(changed, direct, [])
    if archived.look > 1 and archived.primary_estimator in erratum.moves:
        direct += patterns(BOUNDARIES)  # They now allow for the earlier looks' other estimator.
    links = dependences(
        archived.primary_estimator,
        archived.secondary,
        fraction_from_se=outcome.look.protocol.primary.is_timed_by_variance,
        boundary_from_covariance=archived.look > 1 or len(archived.test.quantities) > 1,
    )
    return explained(changed, direct, list(links))
