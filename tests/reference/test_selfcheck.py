"""`selfcheck` makes the comparisons with examples/references."""

import json

from interlook.archive.signatures import detached_signer, pdf_signer
from interlook.flows import selfcheck
from interlook.tasks import references
from tests.support import pdf_text


def test_every_figure_agrees_and_the_record_is_signed(cli, tmp_path):
    run = cli("selfcheck", "--out", tmp_path)
    assert run.code == 0, run.out
    content = (tmp_path / "selfcheck.json").read_bytes()
    assert sum(len(topic["figures"]) for topic in json.loads(content)["topics"]) > 1300
    assert detached_signer(content, (tmp_path / "selfcheck.p7s").read_bytes())
    assert pdf_signer((tmp_path / "selfcheck.pdf").read_bytes())
    assert cli("selfcheck", "--out", tmp_path).code == 2


def test_a_wrong_figure_or_a_crash_fails_it_and_is_on_record(cli, tmp_path, monkeypatch):
    wrong = {"source": "A test", "values": {"A-then-C": 49.0}}
    monkeypatch.setattr(references, "reference", lambda _: wrong)
    monkeypatch.setattr(selfcheck, "TOPICS", {"SMART": references.TOPICS["SMART"]})
    monkeypatch.setattr(selfcheck, "take_look", lambda *_: 1 / 0)
    assert cli("selfcheck", "--out", tmp_path).code == 5
    text = pdf_text(tmp_path / "selfcheck.pdf")
    assert all(
        x in text for x in ("The check has failed", "A-then-C 49.0 48.97", "ZeroDivisionError")
    )
