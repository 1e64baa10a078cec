import errno
import itertools
import os
import shutil
import signal
from multiprocessing import get_context

import pytest

from interlook.archive import disk, lock
from interlook.archive.keys import current_identity
from interlook.archive.store import open_archive
from interlook.archive.verification import audit
from interlook.clock import now
from interlook.errors import ArchiveError
from interlook.examples import DEMO
from interlook.report.context import Cover
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.trial import Trial
from interlook.tasks.sign import sign

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


class Killed(BaseException):
    """Like a kill, this runs none of the product's clean-up for errors."""


def file_up_to(root, look):
    identity = current_identity()
    with open_archive(root, "T") as archive:
        if len(archive.manifests) < look:
            cover = Cover(Trial(id="T", max_subjects=1), look, Cutoff.parse(look), "", now())
            signed = sign(cover, {"open/a": b"1"}, {"closed/b/c": b"2"}, archive.head, identity)
            archive.file_look(signed.manifest, signed.files, identity)


@pytest.mark.parametrize("look", [1, 2])
@pytest.mark.parametrize("fault", [Killed(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_fault_at_any_write_leaves_a_look_whole_or_absent(tmp_path, monkeypatch, look, fault):
    file_up_to(before := tmp_path / "before", look - 1)
    for failing in itertools.count():
        root, calls = shutil.copytree(before, tmp_path / str(failing)), itertools.count()

        def fsync(_, calls=calls, failing=failing):
            if next(calls) == failing:
                raise fault

        with monkeypatch.context() as patch:
            patch.setattr(disk.os, "fsync", fsync)
            try:
                file_up_to(root, look)
                break
            except (Killed, ArchiveError):
                pass
        after_fault = audit(root / "T")
        assert after_fault.faults == []
        assert len(list(root.glob("T/look-*"))) <= len(after_fault.manifests)
        file_up_to(root, look)
        after_rerun = audit(root / "T")
        assert (after_rerun.faults, len(after_rerun.lines), after_rerun.interrupted) == (
            [],
            look,
            False,
        )
    assert failing > 10


def killed_at(root, write):
    calls = itertools.count()
    disk.os.fsync = lambda _: next(calls) == write and os.kill(os.getpid(), signal.SIGKILL)
    file_up_to(root, 2)


@needs_fork
def test_a_real_kill_at_any_write_loses_and_repeats_nothing(tmp_path):
    file_up_to(before := tmp_path / "before", 1)
    for write in itertools.count():
        root = shutil.copytree(before, tmp_path / str(write))
        (process := get_context("fork").Process(target=killed_at, args=(root, write))).start()
        process.join()
        assert audit(root / "T").faults == []
        file_up_to(root, 2)
        assert [manifest.look for manifest in audit(root / "T").manifests] == [1, 2]
        if process.exitcode != -signal.SIGKILL:
            break
    assert (process.exitcode, write > 10) == (0, True)


@pytest.mark.whole
def test_two_runs_at_once_file_one_look(udca, processes):
    command = ["look", udca.plan, udca.snapshot, "--cutoff", DEMO.cutoffs[0]]
    command += ["--archive", udca.archive, "--direct", "--json"]
    with processes.started(*command) as first, processes.started(*command) as second:
        assert (first.wait(), second.wait(), first.out) == (0, 0, second.out)
    assert len(audit(udca.looks[0].parent).lines) == 1


def test_a_second_run_cannot_enter(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0.05)
    with open_archive(tmp_path, "T"), pytest.raises(ArchiveError, match="another run"):
        file_up_to(tmp_path, 1)


def test_an_archive_that_is_a_file_is_refused(udca):
    udca.archive.write_text("")
    assert udca.look(DEMO.cutoffs[0]).code == 4


def test_the_layout_and_the_inputs_byte_for_byte(finished_archive):
    look = finished_archive / "look-01"
    names = {path.relative_to(look).as_posix() for path in look.rglob("*.*")}
    assert {name for name in names if "/tables/" not in name} == {
        *("manifest.json", "manifest.p7s", "open/report.pdf", "open/report.html"),
        *("closed/report.pdf", "closed/report.html", "closed/results.json", "closed/plan.toml"),
        *("closed/validation.json", "closed/environment.json", "closed/influence.parquet"),
        *("closed/snapshot/subjects.csv", "closed/manifest.json"),
        *("closed/look.json", "closed/state.json", "closed/spellings.json", "closed/overview.html"),
    }
    assert (look / "closed/plan.toml").read_bytes() == DEMO.plan.read_bytes()
    archived = look / "closed/snapshot/subjects.csv"
    assert archived.read_bytes() == (DEMO.snapshot / "subjects.csv").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX")
def test_closed_folders_are_owner_only(finished_archive):
    closed = finished_archive / "look-01/closed"
    assert {path.stat().st_mode & 0o077 for path in [closed, *closed.rglob("*")]} == {0}
