"""Archives on shares, in group folders, and after a visit from a file manager."""

import os
import shutil
import stat
import tempfile
import unicodedata
from multiprocessing import get_context
from pathlib import Path

import pytest

from interlook.archive import lock
from interlook.archive.countersign import countersign
from interlook.archive.keys import current_identity, generate_identity
from interlook.archive.verification import audit
from interlook.errors import PassingError

pytestmark = pytest.mark.usefixtures("quick")

posix = pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX")
as_root = pytest.mark.skipif(
    os.name != "posix" or os.geteuid(), reason="only root has two accounts"
)


@posix
@pytest.mark.parametrize("command", ["look", "watch"])
def test_a_share_that_ignores_modes_is_warned_of_before_anything_is_filed(
    small, monkeypatch, command
):
    current_identity(), small.drop(110)
    mkdir = Path.mkdir
    monkeypatch.setattr(Path, "mkdir", lambda path, _=0, **keys: mkdir(path, 0o777, **keys))
    run = small.look(110) if command == "look" else small.watch()
    said = run.out + run.err
    assert (run.code, said.count("ignores file permissions")) == (0, 1)
    assert said.index("ignores file permissions") < said.index("Read the snapshot")
    run = small.cli("verify", small.looks[0].parent)
    assert (run.code, "readable by other accounts" in run.err) == (0, True)


def test_an_ordinary_archive_gets_no_warning(small):
    assert "other accounts" not in small.look(110).err
    assert small.cli("verify", small.looks[0].parent).err == ""


@pytest.mark.parametrize("name", [".DS_Store", "look-01/Thumbs.db", "look-01/closed/Desktop.ini"])
def test_a_file_managers_litter_is_a_warning(small, name):
    small.look(110)
    (small.looks[0].parent / name).write_text("x")
    run = small.cli("verify", small.looks[0].parent, "--whole")
    assert (run.code, name in run.err) == (0, True)
    assert (small.look(170).code, len(small.looks)) == (0, 2)
    (small.looks[0].parent / f"{name}.txt").write_text("x")
    assert small.cli("verify", small.looks[0].parent).code == 5


def test_names_survive_a_copy_that_decomposes_their_accents(small):
    small.edit_plan('"SMALL"', '"Étude"'), small.edit_plan("subjects.csv", "données.csv")
    (small.snapshot / "subjects.csv").rename(small.snapshot / "données.csv")
    small.drop(110), small.watch()
    for path in sorted(small.archive.rglob("*"), reverse=True):
        path.rename(path.with_name(unicodedata.normalize("NFD", path.name)))
    small.drop(170), small.watch()
    assert [each["look"] for each in small.results] == [1, 2]
    assert small.cli("reproduce", small.looks[0].parent).code == 0
    twin = small.looks[0] / "closed/snapshot/données.csv"
    if not twin.exists():  # Where the file system tells the two apart.
        shutil.copy(next(twin.parent.iterdir()), twin)
        assert "here twice" in small.cli("verify", small.looks[0].parent).err


def countersign_as(account, folder, identity):
    os.setgroups([]), os.setgid(4242), os.setuid(account)
    lock.LOCK_SECONDS = 0.1
    try:
        countersign(folder, 1, "reviewed", identity)
    except PassingError as error:
        os._exit(7 if "another run" in str(error) else 8)


@as_root
@pytest.mark.parametrize("lock_mode", [None, 0o644])
def test_a_second_account_countersigns_in_a_group_folder(small, monkeypatch, tmp_path, lock_mode):
    with tempfile.TemporaryDirectory() as shared:  # Other accounts cannot enter tmp_path.
        small.archive = Path(shared)
        os.chown(shared, 0, 4242), small.archive.chmod(0o770 | stat.S_ISGID)
        small.look(110)
        folder, lock_file = small.looks[0].parent, small.archive / ".SMALL.lock"
        if lock_mode:  # As release 0.1.0 left it.
            lock_file.chmod(lock_mode)
        monkeypatch.setenv("INTERLOOK_HOME", str(tmp_path / "second"))
        identity = generate_identity("Second statistician", replace=False)
        # That account may not be able to read the installed package either.
        monkeypatch.setattr("interlook.archive.store.index_page", lambda *_: b"The index")

        def attempt():
            process = get_context("fork").Process(
                target=countersign_as, args=(4243, folder, identity)
            )
            process.start(), process.join()
            return process.exitcode

        assert attempt() == 0
        with lock.locked(lock_file):
            lock_file.chmod(lock_mode or 0o666)
            assert attempt() == 7
        assert small.look(170).code == 0
        assert (audit(folder).faults, len(audit(folder).lines)) == ([], 3)
