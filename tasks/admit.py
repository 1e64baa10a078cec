"""Ask the trial's rules whether its archive can take this look."""

from collections.abc import Mapping

from interlook.archive.store import Archive
from interlook.clock import now
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.record import LookRecord
from interlook.tasks.load_history import load_history
from interlook.trial import admission
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import compile_protocol


def admit(
    archive: Archive, plan: Plan, files: Mapping[str, bytes], cutoff: Cutoff, options: LookOptions
) -> LookRecord | PendingLook:
    history = load_history(archive.folder, archive.manifests)
    return admission.admit(history, compile_protocol(plan), files, cutoff, options, now().date())
