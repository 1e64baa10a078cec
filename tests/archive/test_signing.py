"""Users' own certificates, time stamps and countersignatures."""

import json
import re
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from asn1crypto import keys, tsp
from asn1crypto import x509 as asn1_x509
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    pkcs12,
)
from pyhanko.sign.timestamps import DummyTimeStamper

from interlook.archive.keys import certificate_path, current_identity
from interlook.clock import now
from interlook.examples import DEMO
from interlook.flows import watch
from interlook.schemas.stored.manifest import Entry
from tests.support import ROOT, needs

pytestmark = pytest.mark.usefixtures("quick")

FIRST = DEMO.cutoffs[0]
LOCKED = serialization.BestAvailableEncryption(b"open sesame")
KEY = rsa.generate_private_key(65537, 2048)


def certificate(name, days=90, issuer_key=None):
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    period = now() - timedelta(days=60), now() + timedelta(days=days)
    issuer = x509.Name.from_rfc4514_string("CN=Authority") if issuer_key else subject
    builder = x509.CertificateBuilder(issuer, subject, KEY.public_key(), 1, *period)
    if issuer_key:  # As a document-signing certificate is, it is not meant for mail.
        builder = builder.add_extension(
            x509.ExtendedKeyUsage([x509.OID_CLIENT_AUTH]), critical=False
        )
    return builder.sign(issuer_key or KEY, hashes.SHA256())


def write_p12(path, name="Second Statistician", encryption=LOCKED, **keys):
    path.write_bytes(
        pkcs12.serialize_key_and_certificates(b"", KEY, certificate(name, **keys), None, encryption)
    )
    return path


@pytest.fixture
def time_stamp_service():
    der = KEY.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    own = asn1_x509.Certificate.load(certificate("Local Clock").public_bytes(Encoding.DER))
    stamper = DummyTimeStamper(own, keys.PrivateKeyInfo.load(der))

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            request = tsp.TimeStampReq.load(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.send_header("Content-Type", "application/timestamp-reply")
            self.end_headers()
            stamper.fixed_dt = datetime.now(UTC) + timedelta(days=400 * (self.path == "/ahead"))
            if self.path == "/imprint":
                request["message_imprint"]["hashed_message"] = bytes(32)
            answer, server.asked = stamper.request_tsa_response(request).dump(), server.asked + 1
            if self.path == f"/forged-{server.asked}":
                answer = answer[:-1] + bytes([answer[-1] ^ 1])
            self.wfile.write(b"junk" if self.path == "/junk" else answer)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked = 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("source", ["file", "environment", "prompt"])
def test_a_pkcs12_key_with_its_passphrase(archive_copy, tmp_path, cli, monkeypatch, source):
    flags = ["--key", write_p12(tmp_path / "k.p12")]
    if source == "file":
        (tmp_path / "secret").write_text("open sesame\n")
        flags += ["--passphrase-file", tmp_path / "secret"]
    elif source == "environment":
        monkeypatch.setenv("INTERLOOK_PASSPHRASE", "open sesame")
    else:
        monkeypatch.setattr("sys.stdin.isatty", lambda: True)
        monkeypatch.setattr("getpass.getpass", lambda _: "open sesame")
    run = cli("countersign", archive_copy, "--look", 1, "--meaning", "reviewed", *flags)
    assert "reviewed by Second Statistician" in run.out


@pytest.mark.parametrize(
    ("passphrase", "keys", "message"),
    [
        ("", {}, "needs a passphrase"),
        ("wrong", {}, "wrong passphrase"),
        ("open sesame", {"days": -1}, "expired"),
    ],
)
def test_a_key_that_cannot_sign_files_nothing(
    udca, tmp_path, monkeypatch, passphrase, keys, message
):
    monkeypatch.setenv("INTERLOOK_PASSPHRASE", passphrase)
    run = udca.look(FIRST, "--key", write_p12(tmp_path / "k.p12", **keys))
    assert (run.code, message in run.err, udca.archive.exists()) == (2, True, False)


@needs("pdfsig")
def test_a_look_with_a_pem_key_and_a_time_stamp(udca, tmp_path, cli, time_stamp_service):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    key.write_bytes(KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    cert.write_bytes(certificate("Own Certificate").public_bytes(Encoding.PEM))
    assert "Give it with --cert" in udca.look(FIRST, "--key", key).err
    flags = ["--key", key, "--cert", cert, "--timestamp-url"]
    assert (udca.look(FIRST, *flags, f"{time_stamp_service}/junk").code, udca.looks) == (4, [])
    assert udca.look(FIRST, *flags, time_stamp_service).json["look"] == 1

    run = cli("verify", udca.looks[0].parent, "--trust", cert)
    assert (run.code, "Time-stamped by Local Clock" in run.out) == (0, True)
    manifest = json.loads((udca.looks[0] / "manifest.json").read_text())
    assert (manifest["signer"], manifest["meaning"]) == ("Own Certificate", "authored")
    said = subprocess.run(
        ["pdfsig", "-nocert", udca.looks[0] / "open/report.pdf"], capture_output=True, text=True
    )
    assert "Signature is Valid" in said.stdout


def test_a_countersignature_changes_no_signed_file_and_is_verified(archive_copy, tmp_path, cli):
    signed = {path: path.read_bytes() for path in archive_copy.glob("look-*/**/*.*")}
    command = ["countersign", archive_copy, "--look", 2, "--meaning", "approved"]
    second = ["--key", write_p12(tmp_path / "k.p12", encryption=NoEncryption())]
    assert "another person's" in cli(*command).err
    assert [cli(*command, *second).code for _ in range(2)] == [0, 4]
    assert all(path.read_bytes() == content for path, content in signed.items())
    assert "look-02  approved by Second Statistician" in cli("review", archive_copy).out
    statement = archive_copy / "signature-04/statement.json"
    statement.write_text(statement.read_text().replace("approved", "reviewed"))
    assert "signature-04/statement.json: changed" in cli("verify", archive_copy).err


# Each PDF asks twice, first for the size; then come the manifest and the ledger's line.
@pytest.mark.parametrize(
    "fault", ["forged-2", "forged-4", "forged-5", "forged-6", "imprint", "ahead"]
)
def test_a_bad_token_files_nothing(small, time_stamp_service, fault):
    run = small.look(110, "--timestamp-url", f"{time_stamp_service}/{fault}")
    assert (run.code, "time stamp" in run.err, small.events) == (4, True, [])
    assert small.look(110, "--timestamp-url", time_stamp_service).code == 0
    run = small.cli("verify", small.looks[0].parent)
    assert (run.code, bool(re.search(r"Local Clock at \d{4}-.* UTC: entry 1, dated", run.out))) == (
        0,
        True,
    )


def test_a_back_dated_countersignature_fails_but_ends_no_trial(
    small, tmp_path, monkeypatch, time_stamp_service
):
    small.look(110)
    command = ["countersign", small.looks[0].parent, "--look", 1, "--meaning", "approved"]
    command += ["--key", write_p12(tmp_path / "k.p12", encryption=NoEncryption())]
    command += ["--timestamp-url", time_stamp_service]
    with monkeypatch.context() as patch:
        patch.setattr("interlook.archive.countersign.now", lambda: now() - timedelta(days=400))
        assert small.cli(*command).code == 4
        patch.setattr("interlook.archive.store._require_sound", lambda *_: None)
        assert small.cli(*command).code == 0
    run = small.cli("verify", small.looks[0].parent)
    assert (run.code, "line 2: dated" in run.err) == (5, True)
    assert small.look(170).code == 0


def test_a_bad_token_that_release_0_1_0_filed_is_a_warning(small, monkeypatch, time_stamp_service):
    with monkeypatch.context() as patch:
        patch.setattr("interlook.archive.store._require_sound", lambda *_: None)
        patch.setattr("interlook.archive.store.Entry", FormatOne)
        assert small.look(110, "--timestamp-url", f"{time_stamp_service}/imprint").code == 0
    run = small.cli("verify", small.looks[0].parent)
    assert (run.code, run.err.count("does not verify"), "Time-stamped" in run.out) == (0, 4, False)
    assert small.look(170).code == 0


class FormatOne(Entry):
    format: int = 1


def test_a_certificate_is_checked_at_each_signing_and_warned_of(small, tmp_path, monkeypatch):
    flags = ["--key", write_p12(tmp_path / "k.p12", encryption=NoEncryption(), days=20)]
    assert small.look(110, *flags).err.count("expires on") == 1
    real = watch.validate

    def three_weeks_pass(*arguments):
        monkeypatch.setattr("interlook.clock.now", lambda: now() + timedelta(days=21))
        return real(*arguments)

    monkeypatch.setattr(watch, "validate", three_weeks_pass)
    small.drop(170)
    run = small.watch(*flags)
    assert (run.code, "expired on" in run.err, len(small.events)) == (2, True, 1)


def test_the_author_cannot_countersign_under_another_certificate(small, tmp_path):
    author, alias = (
        write_p12(tmp_path / f"{x}.p12", x, NoEncryption()) for x in ("Author", "Alias")
    )
    small.look(110, "--key", author)
    run = small.cli(
        "countersign", small.looks[0].parent, "--look", 1, "--meaning", "approved", "--key", alias
    )
    assert (run.code, "another person's" in run.err) == (4, True)


@needs("openssl")
@pytest.mark.parametrize("kind", ["own", "issued", "expired"])
def test_the_recipe_in_the_docs(small, tmp_path, monkeypatch, kind):
    issuer = rsa.generate_private_key(65537, 2048) if kind == "issued" else None
    signer = certificate("Signer", -1 if kind == "expired" else 90, issuer)
    key = tmp_path / "key.pem"
    key.write_bytes(KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    (cert := tmp_path / "cert.pem").write_bytes(signer.public_bytes(Encoding.PEM))
    monkeypatch.setattr("interlook.clock.now", lambda: now() - timedelta(days=2))
    assert small.look(110, "--key", key, "--cert", cert).code == 0
    (recipe,) = re.findall(
        r"(?m)^openssl cms(?:.*\\\n)*.*", (ROOT / "docs/archive.md").read_text("utf-8")
    )

    def passes(trusted):
        command = recipe.replace("certificate.pem", str(trusted))
        return not subprocess.run(
            command, shell=True, cwd=small.looks[0], capture_output=True
        ).returncode

    current_identity()
    assert (passes(cert), passes(certificate_path())) == (True, False)
    (small.looks[0] / "manifest.json").write_text("{}")
    assert not passes(cert)
