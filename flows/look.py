"""The steps of a look, in order. The same code runs with and without Prefect."""

from dataclasses import dataclass
from pathlib import Path

from interlook.archive.keys import current_identity
from interlook.archive.store import open_archive
from interlook.flows.steps import StepRunner
from interlook.report.context import Cover
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.results import Results
from interlook.tasks.admit import admit
from interlook.tasks.archive import file_look, now, recording_refusals
from interlook.tasks.collect import evidence
from interlook.tasks.estimate import estimate
from interlook.tasks.guide import guide
from interlook.tasks.history import history_of
from interlook.tasks.impute import impute
from interlook.tasks.monitor import monitor
from interlook.tasks.plan import load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.render import render
from interlook.tasks.sequel import Sequel
from interlook.tasks.sign import sign
from interlook.tasks.validate import validate

_ORDINARY = Sequel()


@dataclass(frozen=True)
class LookRequest:
    """Prefect stores a flow's parameters, so these are paths and flags only."""

    plan: Path
    snapshot: Path
    cutoff: str
    archive: Path
    final: bool = False


@dataclass(frozen=True)
class FiledLook:
    """`head` is the hash of the ledger's last line; `repeated` means that nothing new was filed."""

    results: Results
    folder: Path
    head: str | None
    repeated: bool


def take_look(request: LookRequest, run: StepRunner, sequel: Sequel = _ORDINARY) -> FiledLook:
    cutoff, final = Cutoff.parse(request.cutoff), request.final
    source = run("Load the plan", lambda: load_plan(request.plan))
    plan, identity = source.plan, current_identity()
    with open_archive(request.archive, plan.trial.id) as archive:
        history = history_of(archive)
        with recording_refusals(archive, cutoff, identity):
            files = run("Read the snapshot", lambda: read_snapshot(plan, request.snapshot))
            taken = run(
                "Check the archive", lambda: admit(history, plan, files, cutoff, final, sequel)
            )
            if taken:
                return FiledLook(taken, archive.path(taken.look), archive.head, repeated=True)
            data = run("Validate", lambda: validate(plan, files, cutoff, history.memory))
            imputations = run("Impute", lambda: impute(plan, data)) if plan.imputing else None
            analysis = run("Estimate", lambda: estimate(data, imputations))
            tested = run(
                "Monitor", lambda: monitor(plan, data, analysis, history, cutoff, final, sequel)
            )
        look = run("Guide", lambda: guide(plan, data, analysis, history, tested))
        results = look.results
        cover = Cover(plan.trial, results.look, cutoff, identity.signer.name, now())
        reports = run("Render", lambda: render(cover, plan, data, history.looks, look))
        records = evidence(source.content, files, data, analysis, results)
        signed = run("Sign", lambda: sign(cover, reports, records, archive.head, identity))
        run("Archive", lambda: file_look(archive, signed, identity))
        return FiledLook(results, archive.path(results.look), archive.head, repeated=False)
