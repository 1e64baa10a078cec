import shutil
import subprocess

import pytest

from interlook.archive.keys import certificate_path, current_identity
from interlook.archive.signatures import pdf_signer
from tests.support import needs, take_demo_looks


def test_a_change_to_any_file_is_found_and_named(archive_copy, cli):
    assert cli("verify", archive_copy).code == 0
    for path in sorted(path for path in archive_copy.rglob("*") if path.is_file()):
        name, content = path.relative_to(archive_copy).as_posix(), path.read_bytes()
        if name.startswith(("look-01", "look-03")):
            continue
        middle = len(content) // 2
        flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
        for damaged in (flipped, content + b"\n", None):
            path.unlink() if damaged is None else path.write_bytes(damaged)
            run = cli("verify", archive_copy)
            assert (run.code, name in run.err) == (5, True), name
        path.write_bytes(content)


def rewrite_ledger(folder, order):
    lines = (folder / "ledger.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "ledger.jsonl").write_bytes(b"".join(lines[i] for i in order))


def swap(first, second):
    first.rename(spare := first.with_name("spare"))
    second.rename(first)
    spare.rename(second)


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda f: (f / "look-02/open/extra.txt").touch(), "look-02/open/extra.txt"),
        (lambda f: shutil.rmtree(f / "look-02"), "look-02/manifest.json: missing"),
        (lambda f: swap(f / "look-01", f / "look-02"), "look-01/manifest.json: changed"),
        (lambda f: swap(f / "look-01/manifest.p7s", f / "look-02/manifest.p7s"), "manifest.p7s"),
        (lambda f: rewrite_ledger(f, [0, 1]), "look-03/manifest.json: not in ledger.jsonl"),
        (lambda f: rewrite_ledger(f, [0, 2]), "ledger.jsonl, line 2: does not follow"),
        (lambda f: rewrite_ledger(f, [1, 0, 2]), "ledger.jsonl, line 1: does not follow"),
        (lambda f: rewrite_ledger(f, []), "ledger.jsonl"),
    ],
)
def test_added_removed_and_reordered_parts_are_found(archive_copy, cli, damage, named):
    damage(archive_copy)
    run = cli("verify", archive_copy)
    assert run.code == 5
    assert named in run.err


def test_the_open_parts_verify_without_the_closed_folders(archive_copy, cli):
    first, *others = sorted(archive_copy.glob("*/closed"))
    shutil.rmtree(first)
    assert "look-01/closed/manifest.json: missing" in cli("verify", archive_copy).err
    for folder in others:
        shutil.rmtree(folder)
    run = cli("verify", archive_copy)
    assert (run.code, run.out.startswith("The open parts")) == (0, True)
    assert cli("verify", archive_copy, "--whole").code == 5
    (archive_copy / "look-02/open/report.html").write_text("")
    assert cli("verify", archive_copy).code == 5


def test_review_gives_each_looks_status_and_opens_the_index(archive_copy, cli, monkeypatch):
    opened = []
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr("webbrowser.open", opened.append)
    assert cli("review", archive_copy).out.count(": verified") == 3
    assert opened == [(archive_copy / "index.html").as_uri()]
    (archive_copy / "look-02/open/report.html").write_text("")
    run = cli("review", archive_copy)
    assert [line.rpartition(": ")[2] for line in run.out.splitlines()] == [
        "verified",
        "FAILED",
        "verified",
    ]
    assert (run.code, len(opened)) == (5, 1)


def test_an_empty_folder_does_not_verify(tmp_path, cli):
    assert cli("verify", tmp_path).code == 5


@pytest.mark.usefixtures("quick")
def test_trust_and_head_catch_an_archive_made_again(finished_archive, tmp_path, cli, monkeypatch):
    certificate = certificate_path()
    head = cli("verify", finished_archive).out.split("Ledger head: ")[1].split()[0]
    monkeypatch.setenv("INTERLOOK_HOME", str(tmp_path / "other"))
    forged = take_demo_looks(tmp_path)
    assert cli("verify", finished_archive, "--trust", certificate, "--head", head).code == 0
    assert cli("verify", forged).code == 0
    assert cli("verify", forged, "--trust", certificate).code == 5
    assert cli("verify", forged, "--head", head).code == 5


def test_a_pdf_signature_must_cover_the_whole_file(finished_archive):
    pdf = (finished_archive / "look-01/open/report.pdf").read_bytes()
    assert pdf_signer(pdf) == current_identity().signer
    assert pdf_signer(pdf + b"\n% more") is None
    assert pdf_signer(pdf.replace(b"/Catalog", b"/Catalob")) is None


@needs("pdfsig")
@pytest.mark.parametrize("side", ["open", "closed"])
def test_pdfsig_accepts_each_pdf(finished_archive, side):
    pdf = finished_archive / "look-02" / side / "report.pdf"
    said = subprocess.run(["pdfsig", "-nocert", pdf], capture_output=True, text=True).stdout
    for line in ("ETSI.CAdES.detached", "Total document signed", "Signature is Valid"):
        assert line in said
