"""The steps of a look, in order. The same code runs with and without Prefect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from interlook.archive import layout
from interlook.archive.keys import Identity, current_identity
from interlook.archive.store import Archive, open_archive, warn_if_modes_are_ignored
from interlook.clock import now
from interlook.errors import DataError, pointing_to_a_review, without_more_data
from interlook.flows.running.steps import StepRunner
from interlook.report.context import Cover
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Filed
from interlook.tasks.admit import admit
from interlook.tasks.archive import file_look, recording_refusals
from interlook.tasks.collect import evidence
from interlook.tasks.estimate import estimate
from interlook.tasks.guide import guide
from interlook.tasks.impute import impute
from interlook.tasks.monitor import Described, Found, Monitored, monitor, unestimated
from interlook.tasks.plan import PlanFile, load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.render import render
from interlook.tasks.secondary import secondary
from interlook.tasks.sign import SignedLook, sign
from interlook.tasks.subgroups import subgroups
from interlook.tasks.validate import Validated, validate
from interlook.trial.finality import all_data_in
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook


@dataclass(frozen=True)
class LookRequest:
    """Prefect stores a flow's parameters, so these are paths and the cutoff only."""

    plan: Path
    snapshot: Path
    cutoff: str
    archive: Path


@dataclass(frozen=True)
class Confidential:
    """The rest of a request, which Prefect may not see. The default signer is the user's key."""

    options: LookOptions = field(default_factory=LookOptions)
    identity: Identity | None = None


@dataclass(frozen=True)
class FiledLook:
    """`head` is the hash of the ledger's last line; `repeated` means that nothing new was filed."""

    results: Filed
    folder: Path
    head: str | None
    repeated: bool

    @classmethod
    def of(cls, results: Filed, archive: Archive, *, repeated: bool) -> "FiledLook":
        folder = archive.folder / layout.look_folder(results.look, results.revision)
        return cls(results, folder, archive.head, repeated)


def take_look(request: LookRequest, run: StepRunner, rest: Confidential | None = None) -> FiledLook:
    rest, cutoff = rest or Confidential(), Cutoff.parse(request.cutoff)
    source = run("Load the plan", lambda: load_plan(request.plan))
    plan, identity = source.plan, rest.identity or current_identity()
    warn_if_modes_are_ignored(request.archive)
    with open_archive(request.archive, plan.trial.id) as archive:
        with recording_refusals(archive, cutoff, identity), pointing_to_a_review():
            files = run("Read the snapshot", lambda: read_snapshot(plan, request.snapshot))
            look = run(
                "Check the archive", lambda: admit(archive, plan, files, cutoff, rest.options)
            )
            if isinstance(look, Filed):
                return FiledLook.of(look, archive, repeated=True)
            data = run("Validate", lambda: validate(plan, files, look))
            found = compute(plan, look, data, run)
        signed = report_and_sign(source, files, look, data, found, archive.head, identity, run)
        run("Archive", lambda: file_look(archive, signed, look, identity))
        return FiledLook.of(found.results, archive, repeated=False)


def compute(plan: Plan, look: PendingLook, data: Validated, run: StepRunner) -> Found:
    """The steps that make a look's numbers."""
    if look.review:  # One step, so that no log shows whether there was an estimate.
        return run("Review", lambda: _review(plan, look, data))
    is_complete = all_data_in(plan.trial, len(data.cohort), data.prepared.currency)
    with without_more_data(look.final or look.overrun or is_complete):
        monitored = _estimated(plan, look, data, run)
    return run("Guide", lambda: guide(plan, data, look.earlier, monitored))


def _estimated(plan: Plan, look: PendingLook, data: Validated, run: StepRunner) -> Monitored:
    imputations = run("Impute", lambda: impute(plan, data)) if plan.imputing else None
    analysis = run("Estimate", lambda: estimate(data, imputations))
    found = run("Monitor", lambda: monitor(plan, look, data, imputations, analysis))
    if plan.secondary:
        found = run("Secondary outcomes", partial(secondary, plan, look, data, found))
    if plan.report.subgroups:
        found = run("Subgroups", partial(subgroups, plan, look, data, found))
    return found


def _review(plan: Plan, look: PendingLook, data: Validated) -> Found:
    try:
        return _estimated(plan, look, data, lambda _, step: step())
    except DataError as refusal:
        return Described(unestimated(plan, look, data, refusal))


def report_and_sign(
    source: PlanFile,
    files: Mapping[str, bytes],
    look: PendingLook,
    data: Validated,
    found: Found,
    ledger_head: str | None,
    identity: Identity,
    run: StepRunner,
) -> SignedLook:
    plan, signer, unit = source.plan, identity.signer.name, data.cohort.unit
    cover = Cover(
        plan.trial,
        look.look,
        look.cutoff,
        signer,
        now(),
        look.revision,
        unit,
        is_review=look.review,
    )
    reports = run("Render", lambda: render(cover, plan, data, look, found))
    records = run(
        "Collect the evidence",
        lambda: evidence(source.content, files, look.own_words, data, found),
    )
    return run("Sign", lambda: sign(cover, reports, records, ledger_head, identity))
