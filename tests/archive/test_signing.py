"""Users' own certificates, time stamps and countersignatures."""

import json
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

from interlook.examples import DEMO
from tests.support import needs

FIRST = DEMO.cutoffs[0]
LOCKED = serialization.BestAvailableEncryption(b"open sesame")
KEY = rsa.generate_private_key(65537, 2048)


def certificate(name, days=30):
    subject, now = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.now(UTC)
    period = now - timedelta(days=60), now + timedelta(days=days)
    return x509.CertificateBuilder(subject, subject, KEY.public_key(), 1, *period).sign(
        KEY, hashes.SHA256()
    )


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
            self.wfile.write(
                b"junk" if self.path == "/junk" else stamper.request_tsa_response(request).dump()
            )

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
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
