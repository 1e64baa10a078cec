"""Windows, shares and proxies, as far as Linux can imitate them."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from interlook.archive import disk
from interlook.archive.signer import _passphrase
from tests.support import BIN, free_port


@pytest.mark.usefixtures("quick")
def test_output_in_cp1252(small, monkeypatch, tmp_path):
    monkeypatch.setenv("INTERLOOK_HOME", str(tmp_path / "home"))
    small.cli("keygen", "--name", "Łukasz")
    small.look(110)
    commands = {
        b"\\u0141ukasz": ["verify", small.looks[0].parent],
        b"-0.": ["simulate", "lagged-binary", "--replicates", "3", "--workers", "1"],
    }
    for shown, words in commands.items():
        settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
        run = subprocess.run(
            [BIN / "interlook", *words], capture_output=True, env=settings, check=True
        )
        assert shown in run.stdout


@pytest.mark.parametrize(("number", "code"), [(errno.EINVAL, 0), (errno.EIO, 4)])
@pytest.mark.usefixtures("quick")
def test_a_share_that_cannot_sync_a_folder(small, monkeypatch, number, code):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))

    small.look(100)
    monkeypatch.setattr(os, "fsync", fsync)
    assert small.look(130).code == code


def test_a_closed_folder_that_only_trying_shows_to_be_barred(archive_copy, cli, monkeypatch):
    def scandir(path, real=os.scandir):
        if str(path).endswith("closed"):
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)
    assert "The open parts" in cli("verify", archive_copy).out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "p").write_bytes("żółw\r\n".encode(encoding))
    assert _passphrase(tmp_path, tmp_path / "p") == "żółw".encode()


@pytest.mark.parametrize(
    ("version", "ignores"),
    [((3, 11, 9), True), ((3, 11, 10), False), ((3, 12, 3), True), ((3, 13, 0), False)],
)
def test_which_pythons_cannot_make_a_private_folder_on_windows(monkeypatch, version, ignores):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32"), patch.setattr(sys, "version_info", version)
        found = disk.python_ignores_modes()
    assert found == ignores


@pytest.mark.usefixtures("quick")
def test_time_stamps_go_through_the_proxy_and_name_the_cause(small, webhook, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    service = f"http://127.0.0.1:{free_port()}/secret"
    assert "refused" in small.look(110, "--timestamp-url", service).err
    webhook.status = 407
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{webhook.server_port}")
    run = small.look(110, "--timestamp-url", service)
    assert (run.code, "status 407" in run.err, "secret" in run.err) == (4, True, False)
