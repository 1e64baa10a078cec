"""The steps of a look, in order. The same code runs with and without Prefect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from interlook.archive.keys import Identity, current_identity
from interlook.archive.store import Archive, open_archive
from interlook.clock import now
from interlook.errors import without_more_data
from interlook.flows.running.steps import StepRunner
from interlook.methods.contract import Analysis
from interlook.report.context import Cover
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Results
from interlook.tasks.admit import Turn, admit
from interlook.tasks.archive import file_look, recording_refusals
from interlook.tasks.collect import evidence
from interlook.tasks.estimate import estimate
from interlook.tasks.guide import guide
from interlook.tasks.history import History
from interlook.tasks.impute import impute
from interlook.tasks.intent import Intent
from interlook.tasks.monitor import Monitored
from interlook.tasks.plan import PlanFile, load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.render import render
from interlook.tasks.settle import settle
from interlook.tasks.sign import sign
from interlook.tasks.validate import Validated, validate


@dataclass(frozen=True)
class LookRequest:
    """Prefect stores a flow's parameters, so these are paths and flags only."""

    plan: Path
    snapshot: Path
    cutoff: str
    archive: Path
    final: bool = False


@dataclass(frozen=True)
class Private:
    """The rest of a request, which Prefect may not see. The default signer is the user's key."""

    intent: Intent = field(default_factory=Intent)
    identity: Identity | None = None


@dataclass(frozen=True)
class FiledLook:
    """`head` is the hash of the ledger's last line; `repeated` means that nothing new was filed."""

    results: Results
    folder: Path
    head: str | None
    repeated: bool


class Computed(NamedTuple):
    data: Validated
    analysis: Analysis
    look: Monitored


def take_look(request: LookRequest, run: StepRunner, private: Private | None = None) -> FiledLook:
    private = private or Private()
    cutoff, final, intent = Cutoff.parse(request.cutoff), request.final, private.intent
    source = run("Load the plan", lambda: load_plan(request.plan))
    plan, identity = source.plan, private.identity or current_identity()
    with open_archive(request.archive, plan.trial.id) as archive:
        history = History.of(archive.folder, archive.manifests)
        with recording_refusals(archive, cutoff, identity):
            files = run("Read the snapshot", lambda: read_snapshot(plan, request.snapshot))
            turn = run(
                "Check the archive", lambda: admit(history, plan, files, cutoff, final, intent)
            )
            if isinstance(turn, Results):
                return FiledLook(turn, history.path(turn), archive.head, repeated=True)
            computed = compute(
                plan, run("Validate", lambda: validate(plan, files, turn)), turn, run
            )
        publish(archive, source, files, turn, computed, identity, run)
        results = computed.look.results
        return FiledLook(results, history.path(results), archive.head, repeated=False)


def compute(plan: Plan, data: Validated, turn: Turn, run: StepRunner) -> Computed:
    """The steps that make a look's numbers."""
    is_complete = plan.trial.is_complete(len(data.cohort), data.prepared.awaited)
    with without_more_data(turn.final or turn.overrun or is_complete):
        imputations = run("Impute", lambda: impute(plan, data)) if plan.imputing else None
        first = run("Estimate", lambda: estimate(data, imputations))
        analysis, tested = run("Monitor", lambda: settle(plan, data, imputations, first, turn))
    look = run("Guide", lambda: guide(plan, data, analysis, turn.earlier, tested))
    return Computed(data, analysis, look)


def publish(
    archive: Archive,
    source: PlanFile,
    files: Mapping[str, bytes],
    turn: Turn,
    computed: Computed,
    identity: Identity,
    run: StepRunner,
) -> None:
    """The steps that report, sign and file them."""
    plan, (data, analysis, look) = source.plan, computed
    signer, unit = identity.signer.name, data.cohort.unit
    cover = Cover(plan.trial, turn.look, turn.cutoff, signer, now(), turn.revision, unit)
    reports = run("Render", lambda: render(cover, plan, data, turn.earlier.looks, look))
    records = evidence(source.content, files, data, analysis, look.results)
    signed = run("Sign", lambda: sign(cover, reports, records, archive.head, identity))
    run("Archive", lambda: file_look(archive, signed, turn, identity))
