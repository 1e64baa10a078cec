"""Archives written by earlier releases still verify, reproduce and take their next look."""

import shutil

import pytest

from tests.support import ROOT, Trial

NEXT_LOOK = {
    "RECOVERY-90": ["195"],
    "SYMPTOMS-12": ["2025-03-31"],
    "STEPPED-CARE": ["2026-06-30", "--final"],
}


@pytest.mark.parametrize("name", NEXT_LOOK)
def test_format_1(name, tmp_path, cli):
    folder = shutil.copytree(ROOT / "tests/released/format-1" / name, tmp_path / name)
    signed = {path: path.read_bytes() for path in (folder / "look-01").rglob("*.*")}
    for command in (["verify", "--whole"], ["reproduce"]):
        run = cli(*command, folder)
        assert run.code == 0, run.err
    closed = folder / "look-01/closed"
    trial = Trial(closed / "plan.toml", closed / "snapshot", tmp_path, cli)
    results = trial.look(*NEXT_LOOK[name]).json
    assert (results["look"], results["edition"]) == (2, 1)
    assert cli("reproduce", folder, "--look", 2).code == 0
    assert all(path.read_bytes() == content for path, content in signed.items())
