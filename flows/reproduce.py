"""Compute a look again from the archive alone, and compare."""

import json
from dataclasses import dataclass
from pathlib import Path

from interlook.archive import layout
from interlook.archive.comparison import number_differences, version_differences
from interlook.errors import InterlookError
from interlook.flows.look import compute
from interlook.flows.running.steps import run_directly
from interlook.schemas.stored.errata import errata_since
from interlook.schemas.stored.manifest import Environment, Manifest
from interlook.schemas.stored.results import Results
from interlook.tasks.recall import read_results, recall
from interlook.tasks.validate import validate
from interlook.trial.pending import PendingLook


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
    history, archived = recall(folder, manifests), read_results(folder, manifest)
    path = folder / layout.look_folder(manifest.look, manifest.revision)
    versions = version_differences(environment := (path / layout.ENVIRONMENT).read_bytes())
    plan, files = history.evidence.plan(archived), history.evidence.snapshot(archived)
    try:
        look = PendingLook.again(archived, history, plan)
        now = compute(plan, look, validate(plan, files, look), run_directly).results
    except InterlookError as refusal:
        numbers, details = [f"The look is now refused: {refusal}"], {"refused": True}
    else:
        stored, details = json.loads((path / layout.RESULTS).read_bytes()), now.details
        numbers = number_differences(stored, now.model_dump(mode="json"))
    errata = errata_since(
        archived.methods_version, plan, details, amended=bool(archived.amendments)
    ).values()
    primary = archived.primary_estimator if isinstance(archived, Results) else None
    reach = {x.title: "" if primary in x.moves else x.explains for x in errata}
    return Reproduction(
        numbers,
        versions,
        [title for title, start in reach.items() if any(x.startswith(start) for x in numbers)],
        [each for each in numbers if not each.startswith(tuple(reach.values()))],
        Environment.model_validate_json(environment).interlook,
    )
