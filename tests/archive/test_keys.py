import os

import pytest

from interlook.examples import DEMO
from tests.support import pdf_text

pytestmark = pytest.mark.usefixtures("quick")

FIRST, SECOND, _ = DEMO.cutoffs


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("INTERLOOK_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def test_the_first_use_makes_a_private_key_and_says_so(udca, home):
    assert "Made a signing key" in udca.look(FIRST).err
    assert "Made a signing key" not in udca.look(SECOND).err
    if os.name == "posix":
        assert (home / "key/signing-key.pem").stat().st_mode & 0o077 == 0


def test_a_key_is_replaced_only_on_request_and_both_signers_verify(udca, home, cli):
    assert cli("keygen", "--name", "Independent Statistician").code == 0
    udca.look(FIRST)
    key = (home / "key/signing-key.pem").read_bytes()
    assert cli("keygen", "--name", "Deputy Statistician").code == 2
    assert cli("keygen", "--name", "Deputy Statistician", "--replace").code == 0
    assert [path.read_bytes() for path in home.glob("key-retired-*/signing-key.pem")] == [key]
    assert "another key" in udca.look(SECOND).err
    said = cli("verify", udca.looks[0].parent).out
    assert "Signed by Independent Statistician" in said
    assert "Signed by Deputy Statistician" in said
    assert "Prepared by Deputy Statistician" in pdf_text(udca.looks[1] / "closed/report.pdf")


def test_a_damaged_key_is_reported_not_replaced(udca, home, cli):
    cli("keygen")
    (home / "key/signing-key.pem").write_text("damaged")
    run = udca.look(FIRST)
    assert (run.code, (home / "key/signing-key.pem").read_text()) == (2, "damaged")
    assert "signing-key.pem: not the key" in run.err
