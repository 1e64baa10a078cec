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
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.dependence import (
    BOUNDARIES,
    KeyPath,
    dependences,
    explained,
    patterns,
)
from interlook.schemas.stored.errata import REFUSAL, Details, Erratum, errata_since
from interlook.schemas.stored.manifest import Environment, Manifest
from interlook.schemas.stored.results import Filed, Results
from interlook.tasks.load_history import load_history, read_results
from interlook.tasks.validate import validate
from interlook.trial.errata import details_of_secondary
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


def reproduce(folder: Path, manifests: list[Manifest], manifest: Manifest) -> Reproduction:
    """`manifests` are all those of the verified trial in `folder`."""
    history = load_history(folder, manifests)
    filing = history.filings[manifests.index(manifest)]
    archived = read_results(folder, manifest.look, manifest.revision)
    path = folder / layout.look_folder(manifest.look, manifest.revision)
    versions = version_differences(environment := (path / layout.ENVIRONMENT).read_bytes())
    protocol, files = history.evidence.protocol(filing), history.evidence.snapshot(filing)
    plan = protocol.plan
    try:
        look = PendingLook.again(filing, history, protocol)
        result = compute(look, validate(files, look), run_directly)
    except InterlookError as refusal:
        differences = {KeyPath([REFUSAL]): f"The look is now refused: {refusal}"}
        details: Details = {"refused": True}
    else:
        stored, now = json.loads((path / layout.RESULTS).read_bytes()), results_of(result.record)
        details = now.details | details_of_secondary(look, result.hypotheses)
        differences = number_differences(stored, now.model_dump(mode="json"))
    errata = errata_since(
        archived.methods_version, plan, details, amended=bool(archived.amendments)
    )
    excused = {
        erratum.title: _explained_by(erratum, differences, plan, archived, details)
        for erratum in errata.values()
    }
    all_excused = {key for keys in excused.values() for key in keys}
    return Reproduction(
        list(differences.values()),
        versions,
        [title for title, keys in excused.items() if keys],
        [words for key, words in differences.items() if key not in all_excused],
        Environment.model_validate_json(environment).interlook,
    )


def _explained_by(
    erratum: Erratum, changed: Collection[KeyPath], plan: Plan, archived: Filed, details: Details
) -> set[KeyPath]:
    direct = erratum.paths_explained(details)
    if not isinstance(archived, Results):
        return explained(changed, direct, [])
    if archived.look > 1 and archived.primary_estimator in erratum.moves:
        direct += patterns(BOUNDARIES)  # They now allow for the earlier looks' other estimator.
    links = dependences(
        archived.primary_estimator,
        archived.secondary,
        fraction_from_se=plan.max_information is not None,
        boundary_from_covariance=archived.look > 1 or len(archived.test.quantities) > 1,
    )
    return explained(changed, direct, list(links))
