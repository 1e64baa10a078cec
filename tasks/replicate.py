"""Run a scenario's replicates in blocks, keeping each on disk so that a run can be resumed."""

import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

from joblib import cpu_count

from interlook.archive.disk import sha256
from interlook.archive.environment import environment
from interlook.errors import PlanError
from interlook.methods.numerics.workers import in_workers
from interlook.progress import count_progress, progress
from interlook.simulation.engine import replicate
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario

# Gives each block's replicates with its numbers, in any order.
BlockRunner = Callable[[Scenario, int, Sequence[range]], Iterable[tuple[range, Replicates]]]

# About a second's work, or the least there is.
_BLOCK = {None: 50, "regression": 5, "forest": 1}
_BLOCK_IN_BULK = 2500


@dataclass(frozen=True)
class Checkpoints:
    """The folder's name covers all that a block's numbers depend on, the libraries included."""

    folder: Path

    @classmethod
    def of(cls, root: Path, scenario: Scenario, seed: int) -> "Checkpoints":
        identity = f"{scenario.identity} {seed} {environment().model_dump_json()}"
        return cls(root / sha256(identity.encode())[:24])

    def read(self, block: range) -> Replicates | None:
        """None for a block that is absent or damaged, which is then run again."""
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
            return Replicates.from_bytes(self._path(block).read_bytes())
        return None

    def write(self, block: range, trials: Replicates) -> None:
        draft = self.folder / f"{os.getpid()}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(trials.to_bytes())
            draft.replace(self._path(block))
        except OSError as error:
            raise PlanError(
                f"{self.folder}: cannot keep the replicates ({error.strerror}). Free space, or set "
                "INTERLOOK_HOME to a folder that you can write to."
            ) from None

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, block: range) -> Path:
        return self.folder / f"{block.start}-{block.stop}.npz"


def run_replicates(
    scenario: Scenario, seed: int, count: int, checkpoints: Checkpoints, runner: BlockRunner
) -> Replicates:
    size = _BLOCK[scenario.plan.imputing.method if scenario.plan.imputing else None]
    size = _BLOCK_IN_BULK if scenario.in_bulk else size
    blocks = [range(count)[first : first + size] for first in range(0, count, size)]
    done = {block: kept for block in blocks if (kept := checkpoints.read(block))}
    finished = sum(map(len, done))
    if done:
        progress.info("Resume after %d replicates", finished)
    count_progress(finished, count)
    if todo := [block for block in blocks if block not in done]:
        for block, trials in runner(scenario, seed, todo):
            checkpoints.write(block, trials)
            done[block], finished = trials, finished + len(block)
            count_progress(finished, count)
    return Replicates.joined([done[block] for block in blocks])


def on_this_machine(workers: int | None) -> BlockRunner:
    def run(
        scenario: Scenario, seed: int, blocks: Sequence[range]
    ) -> Iterable[tuple[range, Replicates]]:
        processes = min(workers or cpu_count(), len(blocks))
        return in_workers(partial(run_block, scenario, seed), blocks, processes, ordered=False)

    return run


def run_block(scenario: Scenario, seed: int, block: range) -> tuple[range, Replicates]:
    return block, replicate(scenario, seed, block)
