"""A fault of the program is never reported as a bad signature, and real damage always is."""

import asyncio
import base64
import json
import shutil

import pytest
from pyhanko.sign import validation
from pyhanko.sign.timestamps import DummyTimeStamper

from interlook.archive import signatures
from interlook.archive.keys import throwaway_identity
from interlook.archive.signatures import detached_signer, sign_detached
from tests.support import ROOT

CHECKS = ["async_validate_detached_cms", "validate_pdf_signature"]


@pytest.fixture
def archive(tmp_path):
    return shutil.copytree(ROOT / "tests/released/format-2/WATCHED", tmp_path / "WATCHED")


def break_check(monkeypatch, name, fault, times=float("inf")):
    real, calls = getattr(validation, name), []

    def check(*arguments, **keywords):
        calls.append(name)
        if len(calls) <= times:
            raise fault("broken")
        return real(*arguments, **keywords)

    monkeypatch.setattr(validation, name, check)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("fault", [RuntimeError, TypeError, ValueError])
def test_a_broken_library_is_a_fault_of_the_program(archive, cli, monkeypatch, check, fault):
    break_check(monkeypatch, check, fault)
    run = cli("verify", archive)
    assert (run.code, "could not be checked" in run.err) == (1, True)


@pytest.mark.parametrize("fault", [ImportError, MemoryError, OSError])
def test_so_is_a_fault_of_the_machine_that_passes(archive, cli, monkeypatch, fault):
    break_check(monkeypatch, CHECKS[0], fault, times=1)
    assert [cli("verify", archive).code for _ in range(2)] == [1, 0]


def test_so_is_a_check_that_rejects_every_signature(archive, cli, monkeypatch):
    monkeypatch.setattr("interlook.archive.signatures._holder", lambda _: None)
    assert cli("verify", archive).code == 1


def test_a_check_that_fails_only_on_time_stamps_does_not_blame_the_token(monkeypatch):
    signer = signatures._signer(identity := throwaway_identity(by_rsa=True))
    stamper = DummyTimeStamper(signer.signing_cert, signer.signing_key)
    signing = signer.async_sign_general_data(b"content", "sha256", timestamper=stamper)
    signature = asyncio.run(signing).dump()
    found = detached_signer(b"content", signature)
    assert (found.name, bool(found.stamp.time)) == (identity.signer.name, True)

    async def broken(*_, **__):
        raise TypeError("broken")

    monkeypatch.setattr(validation.generic_cms, "validate_tst_signed_data", broken)
    with pytest.raises(signatures.SignatureCheckError):
        detached_signer(b"content", signature)


@pytest.mark.usefixtures("quick")
def test_a_broken_check_files_nothing_and_does_not_blame_the_key(small, monkeypatch):
    break_check(monkeypatch, CHECKS[0], ValueError)
    run = small.look(110)
    assert (run.code, "Check the key" in run.err, small.events) == (1, False, [])


@pytest.mark.usefixtures("quick")
def test_a_fault_before_the_time_stamp_service_is_asked_is_not_the_services(small, monkeypatch):
    monkeypatch.setattr("interlook.archive.signatures._signer", lambda _: int("broken"))
    monkeypatch.setattr("httpx.post", lambda *_, **__: pytest.fail("The service was asked."))
    assert small.look(110, "--timestamp-url", "http://service.invalid").code == 1


def test_damage_anywhere_in_a_signature_never_raises_or_names_another_signer():
    identity = throwaway_identity()
    signature = sign_detached(b"content", identity)
    assert detached_signer(b"content", signature) == identity.signer
    signers = {
        detached_signer(b"content", signature[:place] + b"\xff" + signature[place + 1 :])
        for place in range(0, len(signature), 13)
    }
    assert signers - {identity.signer} == {None}


@pytest.mark.parametrize(
    "signature", [b"", b"junk", b"\x30\x84\xff\xff\xff\xff", b"\x30\x80" * 999], ids=len
)
def test_a_line_whose_signature_cannot_be_parsed_is_changed(archive, cli, signature):
    ledger = archive / "ledger.jsonl"
    entry = json.loads(ledger.read_bytes().splitlines()[0])
    ledger.write_text(json.dumps(entry | {"signature": base64.b64encode(signature).decode()}))
    run = cli("verify", archive)
    assert (run.code, "line 1: changed since it was signed" in run.err) == (5, True)
