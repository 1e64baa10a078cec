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
from interlook.tasks.admit import Turn
from interlook.tasks.history import History, read_results
from interlook.tasks.read import read_snapshot
from interlook.tasks.validate import validate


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
    history, archived = History.of(folder, manifests), read_results(folder, manifest)
    plan, path = history.plan(archived), history.path(archived)
    versions = version_differences(environment := (path / layout.ENVIRONMENT).read_bytes())
    files, turn = (
        read_snapshot(plan, path / layout.SNAPSHOT),
        Turn.taken_by(archived, history, plan),
    )
    try:
        now = compute(plan, validate(plan, files, turn), turn, run_directly).look.results
    except InterlookError as refusal:
        numbers, details = [f"The look is now refused: {refusal}"], {"refused": True}
    else:
        stored, details = json.loads((path / layout.RESULTS).read_bytes()), now.details
        numbers = number_differences(stored, now.model_dump(mode="json"))
    errata = errata_since(archived.methods_version, plan, details).values()
    reach = {x.title: "" if archived.primary_estimator in x.moves else x.explains for x in errata}
    return Reproduction(
        numbers,
        versions,
        [title for title, start in reach.items() if any(x.startswith(start) for x in numbers)],
        [each for each in numbers if not each.startswith(tuple(reach.values()))],
        Environment.model_validate_json(environment).interlook,
    )
