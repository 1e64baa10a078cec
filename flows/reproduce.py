"""Compute a look again from the archive alone, and compare."""

import json
from dataclasses import dataclass
from pathlib import Path

from interlook.archive import layout
from interlook.errors import InterlookError
from interlook.flows.look import compute
from interlook.flows.steps import run_directly
from interlook.schemas.manifest import Manifest
from interlook.tasks.admit import Turn
from interlook.tasks.compare import number_differences, version_differences
from interlook.tasks.history import History, read_results
from interlook.tasks.read import read_snapshot
from interlook.tasks.validate import validate


@dataclass(frozen=True)
class Reproduction:
    numbers: list[str]
    versions: list[str]


def reproduce(folder: Path, manifests: list[Manifest], manifest: Manifest) -> Reproduction:
    """`manifests` are all those of the verified trial in `folder`."""
    history, archived = History.of(folder, manifests), read_results(folder, manifest)
    plan, path = history.plan(archived), history.path(archived)
    versions = version_differences((path / layout.ENVIRONMENT).read_bytes())
    files, turn = (
        read_snapshot(plan, path / layout.SNAPSHOT),
        Turn.taken_by(archived, history, plan),
    )
    try:
        look = compute(plan, validate(plan, files, turn), turn, run_directly).look
    except InterlookError as refusal:
        return Reproduction([f"The look is now refused: {refusal}"], versions)
    stored = json.loads((path / layout.RESULTS).read_bytes())
    return Reproduction(number_differences(stored, look.results.model_dump(mode="json")), versions)
