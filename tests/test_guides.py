"""Run each guide as a reader would: its commands, its Python, and its plan."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT

GUIDES = sorted((ROOT / "docs" / "guides").glob("*.md"))


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_its_commands_work(guide, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    text, runs = guide.read_text("utf-8"), []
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
    for sentence in re.findall(r"It prints (.*?), as", text):
        assert all(figure in runs[-1].out for figure in re.findall(r"\d\.\d+", sentence))
