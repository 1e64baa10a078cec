"""Run each guide as a reader would: its commands, its Python, and its plan."""

import json
import re
import shlex
from pathlib import Path

import pytest

from interlook.examples import ONCOLOGY
from tests.support import ROOT
from tests.untypeset import UntypesetTrial

OF_ONCOLOGY = ROOT / "docs" / "guides" / "oncology.md"
GUIDES = sorted(set(OF_ONCOLOGY.parent.glob("*.md")) - {OF_ONCOLOGY})


def follow(text, cli):
    runs = []
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if language == "toml":
            Path("plan.toml").write_text(block, "utf-8")
        elif language == "python":
            exec(block, {})
        for program, *words in map(shlex.split, block.splitlines() if language == "sh" else ()):
            if program == "mkdir":
                Path(*words).mkdir()
            else:
                runs.append(cli(*words))
                assert runs[-1].code == 0, runs[-1].err
    assert runs
    return runs


def rows_after(header, text):
    """The cells of the table whose header starts so."""
    table = text[text.index(header) :].partition("\n\n")[0]
    return [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]


def hypotheses_in(archive):
    paths = sorted(Path(archive).glob("*/look-*/closed/results.json"))
    return [json.loads(path.read_bytes())["hypotheses"] for path in paths]


def test_the_oncology_guide_quotes_what_its_commands_give(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    text = OF_ONCOLOGY.read_text("utf-8")
    cli = UntypesetTrial.copy_of(ONCOLOGY, tmp_path, cli).cli
    runs = follow(text, cli)
    printed = [line.split() for line in runs[1].out.splitlines()]
    assert [row for row in rows_after("| Alpha | Look", text) if row not in printed] == []
    looks = hypotheses_in("by-hand")
    for look, name, *quoted in rows_after("| Look | Hypothesis", text):
        found = looks[int(look) - 1][name]
        z, boundary = (f"{found[key]:.2f}".replace("-", "−") for key in ("statistic", "boundary"))
        share, decision = f"{found['information_fraction']:.0%}", f"`{found['decision']}`"
        assert quoted == [share, f"{found['alpha']:g}", z, boundary, decision]
    assert hypotheses_in("watched") == looks[:1]
    # Blinded re-estimation and `validate` take the alpha with which PFS starts, as the design does.
    first = json.loads(next(Path("by-hand").glob("*/look-01/closed/results.json")).read_bytes())
    assert f"events: {first['size_review']['events']} at 0.005;" in " ".join(runs[1].out.split())
    checked = cli("validate", ONCOLOGY.plan, ONCOLOGY.snapshot, "--cutoff", ONCOLOGY.cutoffs[0])
    assert "Alpha is 0.005 at first and at most 0.025, one-sided" in checked.out


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
@pytest.mark.usefixtures("quick")
def test_its_commands_work(guide, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("interlook.methods.gee.imputation._SHIFTS_A_SIDE", 1)
    text = guide.read_text("utf-8")
    runs = follow(text, cli)
    for sentence in re.findall(r"It prints (.*?), as", text):
        assert all(figure in runs[-1].out for figure in re.findall(r"\d\.\d+", sentence))
