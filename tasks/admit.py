"""Ask the trial's rules whether its archive can take this look."""

import os
from collections.abc import Mapping
from dataclasses import replace

from interlook.archive.keys import Identity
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
    archive: Archive,
    plan: Plan,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    options: LookOptions,
    identity: Identity,
) -> LookRecord | PendingLook:
    history = load_history(archive.folder, archive.manifests, archive.entries)
    look = admission.admit(history, compile_protocol(plan), files, cutoff, options, now().date())
    if isinstance(look, LookRecord):
        return look
    # A first look that is lost after the committee has read it must get the same letters again.
    if history.registered:
        return replace(look, mask_secret=history.registered[-1].registration.mask_secret.encode())
    return replace(look, mask_secret=identity.secret_for(os.fsencode(archive.folder.resolve())))
