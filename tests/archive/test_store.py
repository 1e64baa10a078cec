import errno
import itertools
import os

import pytest

from interlook.archive import disk, store
from interlook.archive.keys import current_identity
from interlook.archive.store import open_archive
from interlook.archive.verification import audit
from interlook.errors import ArchiveError
from interlook.examples import DEMO
from interlook.report.context import Cover
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan import Trial
from interlook.tasks.archive import now
from interlook.tasks.sign import sign


class Killed(BaseException):
    """Like a kill, this runs none of the product's clean-up for errors."""


def file_up_to(root, look):
    identity = current_identity()
    with open_archive(root, "T") as archive:
        if len(archive.looks) < look:
            cover = Cover(Trial(id="T", max_subjects=1), look, Cutoff.parse(look), "", now())
            signed = sign(cover, {"open/a": b"1"}, {"closed/b/c": b"2"}, archive.head, identity)
            archive.file_look(signed.manifest, signed.files, identity)


@pytest.mark.parametrize("look", [1, 2])
@pytest.mark.parametrize("fault", [Killed(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_fault_at_any_write_leaves_a_look_whole_or_absent(tmp_path, monkeypatch, look, fault):
    current_identity()
    for failing in itertools.count():
        root, calls = tmp_path / str(failing), itertools.count()
        file_up_to(root, look - 1)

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


def test_a_second_run_cannot_enter(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "LOCK_SECONDS", 0.05)
    with open_archive(tmp_path, "T"), pytest.raises(ArchiveError, match="another run"):
        file_up_to(tmp_path, 1)


def test_an_archive_that_is_a_file_is_refused(udca):
    udca.archive.write_text("")
    assert udca.look(DEMO.cutoffs[0]).code == 4


def test_the_layout_and_the_inputs_byte_for_byte(finished_archive):
    look = finished_archive / "look-01"
    assert {path.relative_to(look).as_posix() for path in look.rglob("*.*")} == {
        *("manifest.json", "manifest.p7s", "open/report.pdf", "open/report.html"),
        *("closed/report.pdf", "closed/report.html", "closed/results.json", "closed/plan.toml"),
        *("closed/validation.json", "closed/environment.json", "closed/influence.parquet"),
        "closed/snapshot/subjects.csv",
    }
    assert (look / "closed/plan.toml").read_bytes() == DEMO.plan.read_bytes()
    archived = look / "closed/snapshot/subjects.csv"
    assert archived.read_bytes() == (DEMO.snapshot / "subjects.csv").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX")
def test_closed_folders_are_owner_only(finished_archive):
    closed = finished_archive / "look-01/closed"
    assert {path.stat().st_mode & 0o077 for path in [closed, *closed.rglob("*")]} == {0}
