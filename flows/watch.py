"""One pass over the inbox. Nobody is at the terminal, so only what a log may hold comes out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from interlook.archive import layout
from interlook.archive.keys import Identity
from interlook.archive.store import Archive, open_archive
from interlook.clock import now
from interlook.errors import InterlookError, PassingError, place_of
from interlook.flows.look import compute, publish
from interlook.flows.running.steps import Result, StepRunner, run_directly
from interlook.flows.running.stopping import pause
from interlook.progress import progress
from interlook.schemas.stored.results import Results
from interlook.tasks.admit import admit
from interlook.tasks.archive import record_refusal
from interlook.tasks.due import due, require_no_futility_stop
from interlook.tasks.history import History
from interlook.tasks.inbox import Delivery, deliveries
from interlook.tasks.intent import Intent
from interlook.tasks.notify import notify
from interlook.tasks.plan import PlanFile, load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.validate import validate

BACKOFF_SECONDS = (2.0, 4.0, 8.0, 16.0, 32.0)


class RecordedError(InterlookError):
    """A refusal that is now in the ledger. It fails its flow run, and not the pass."""

    def __init__(self, summary: str) -> None:
        self.summary = summary


@dataclass(frozen=True)
class Watcher:
    plan: Path
    inbox: Path
    archive: Path
    identity: Identity
    webhook: str | None = None
    direct: bool = False

    def cycle(self) -> None:
        """A fault that is not a snapshot's own ends the pass, so that none is taken out of turn."""
        source = load_plan(self.plan)
        waiting = _retrying(lambda: self._waiting(source))
        if self.direct or not waiting:
            self._take_each(source, waiting, lambda _, work: work(run_directly))
            return
        from interlook.flows.orchestration.runs import server
        from interlook.flows.orchestration.snapshot import run_as_flow

        with server():
            self._take_each(source, waiting, run_as_flow)

    def _waiting(self, source: PlanFile) -> list[Delivery]:
        ready = deliveries(self.inbox)
        with open_archive(self.archive, source.plan.trial.id) as archive:
            return [each for each in ready if not each.is_settled(archive, source.content)]

    def _take_each(
        self,
        source: PlanFile,
        waiting: list[Delivery],
        start: Callable[[str, Callable[[StepRunner], None]], None],
    ) -> None:
        for delivery in waiting:
            pause(0)
            progress.info("%s: taking up %s", delivery.cutoff, delivery.folder)
            work = partial(self._take_up, source, delivery)
            try:
                _retrying(partial(start, str(delivery.cutoff), work))
            except RecordedError:
                continue
            except InterlookError:
                raise
            except Exception as error:  # Its message may quote data.
                raise InterlookError(
                    f"{delivery.folder}: Interlook failed unexpectedly, {place_of(error)}. This "
                    "snapshot and later ones wait. Run its look by hand to see more, or remove "
                    "its READY."
                ) from None

    def _take_up(self, source: PlanFile, delivery: Delivery, run: StepRunner) -> None:
        trial, cutoff, refusal = source.plan.trial.id, delivery.cutoff, None
        with open_archive(self.archive, trial) as archive:
            if delivery.is_settled(archive, source.content):  # By another run, meanwhile.
                return
            try:
                if (look := self._look_if_due(archive, source, delivery, run)) is None:
                    return
            except PassingError:
                raise
            except InterlookError as error:
                look, refusal, inputs = None, error.summary, delivery.inputs(source.content)
                record_refusal(archive, cutoff, error, self.identity, inputs)
                reason = archive.folder / layout.refusal_file(len(archive.lines))
                progress.warning("%s: %s. The cause and the fix are in %s", cutoff, refusal, reason)
        if self.webhook:
            run("Notify", partial(notify, self.webhook, trial, cutoff, look))
        if refusal:
            raise RecordedError(refusal)

    def _look_if_due(
        self, archive: Archive, source: PlanFile, delivery: Delivery, run: StepRunner
    ) -> int | None:
        """The number of the look that this files, if any."""
        plan, cutoff = source.plan, delivery.cutoff
        history = History.of(archive.folder, archive.manifests)
        files = run("Read the snapshot", lambda: read_snapshot(plan, delivery.folder))
        turn = run(
            "Check the archive", lambda: admit(history, plan, files, cutoff, False, Intent())
        )
        if isinstance(turn, Results):
            return None
        require_no_futility_stop(history)
        data = run("Validate", partial(validate, plan, files, turn))
        if (kind := run("See whether a look is due", partial(due, plan, data, turn))) is None:
            archive.record_check(now(), str(cutoff), self.identity, delivery.inputs(source.content))
            progress.info("%s: passes its checks; no look is due", cutoff)
            return None
        turn = replace(turn, final=kind == "final")
        publish(archive, source, files, turn, compute(plan, data, turn, run), self.identity, run)
        folder = archive.folder / layout.look_folder(turn.look)
        progress.info("%s: filed as %s; ledger head %s", cutoff, folder, archive.head)
        return turn.look


def _retrying(work: Callable[[], Result]) -> Result:
    for seconds in BACKOFF_SECONDS:
        try:
            return work()
        except PassingError as fault:
            progress.warning("%s Trying again in %g seconds.", fault, seconds)
        pause(seconds)
    return work()
