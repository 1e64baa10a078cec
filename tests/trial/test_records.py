"""A look's stored record and state, and results.json as it is derived from them."""

import json

import pytest

from interlook.archive.verification import audit
from interlook.schemas.stored.results import filed_from
from interlook.tasks.load_history import load_history
from interlook.trial.results_json import results_of
from tests.decisions import LAGGED, secondary
from tests.small_trial import small_trial, subjects
from tests.support import ROOT
from tests.unsigned import UnsignedTrial

RELEASED = ROOT / "tests/released"
ARCHIVES = sorted(str(path.parent.relative_to(RELEASED)) for path in RELEASED.rglob("ledger.jsonl"))


@pytest.mark.parametrize("archive", ARCHIVES)
def test_an_older_looks_record_gives_its_results_back(archive):
    folder = RELEASED / archive
    manifests = audit(folder, check_pdf_signatures=False).manifests
    paths = sorted(folder.glob("look-*/closed/results.json"), key=lambda path: path.parts[-3])
    for record, path in zip(load_history(folder, manifests).filings, paths, strict=True):
        filed, derived = filed_from(path.read_bytes()).model_dump(), results_of(record).model_dump()
        if filed["test"] and b'"comparisons"' not in path.read_bytes():  # The oldest lack them.
            filed["comparisons"] = derived["comparisons"]
        added = {key: derived[key] for key in ("hypotheses", "harm_by_outcome", "ended")}
        for name, outcome in filed["secondary"].items():
            outcome["comparisons"] = derived["secondary"][name]["comparisons"]
        # The top level now repeats the warnings on tested secondary outcomes.
        for warning in filed["warnings"]:
            assert any(now.endswith(warning) for now in derived["warnings"])
        assert derived == filed | added | {"warnings": derived["warnings"]}


def take_an_eventful_course(trial):
    frame = subjects()
    frame["arm"] = frame["id"].map(lambda k: ["placebo", "low", "high"][k % 3])
    frame["y"] += 3 * (frame["arm"] == "high")
    trial.write(frame)
    trial.add_to_plan(secondary("Primary outcome") + secondary("Other", LAGGED, tested=False))
    assert trial.look(60, "--no-test").code == trial.look(110).code == 0
    trial.edit_plan("max_subjects = 200", "max_subjects = 250")
    assert trial.look(150, "--go-on", "High stops", "--drop", "high", "--amend", "Larger").code == 0
    trial.write(frame.assign(y=frame["y"] + 0.01 * frame["x"]))
    return trial.look(150, "--correct", "Slips").json


def test_the_filed_state_is_the_fold_of_the_events_in_the_archive(small_unsigned):
    results = take_an_eventful_course(small_unsigned)
    filed = json.loads((small_unsigned.looks[-1] / "closed/state.json").read_bytes())
    assert [(event["look"], event["revision"], event["event"]) for event in filed["events"]] == [
        (1, 1, "reviewed"),
        (2, 1, "looked"),
        *((3, 1, event) for event in ("went-on", "arm-dropped", "amended", "looked")),
        *((3, 2, event) for event in ("corrected", "went-on", "arm-dropped", "looked")),
    ]
    assert (filed["events"][4]["keys"], filed["events"][1]["decision"]) == (
        ["trial.max_subjects"],
        "reject",
    )
    primary = filed["hypotheses"]["Primary outcome"]
    assert (filed["dropped"], primary["rule_since"], primary["estimator_since"]) == (["high"], 3, 1)
    assert primary["analyses"][-1]["boundary"] == results["boundary"]
    first = small_unsigned.results[1]
    assert primary["analyses"][0]["fraction"] == pytest.approx(first["fraction_reached"] * 0.8)
    assert primary["analyses"][0]["fraction_as_filed"] == first["fraction_reached"]
    small_unsigned.look(170, "--no-test")
    later = json.loads((small_unsigned.looks[-1] / "closed/state.json").read_bytes())
    assert later["events"][:-1] == filed["events"]
    assert later["hypotheses"]["Primary outcome"] == primary
    # A secondary outcome may have the name that the primary one has by default.
    assert list(results["secondary"]) == ["Primary outcome", "Other"]
    assert results["secondary"]["Primary outcome"]["boundary"] == results["boundary"]


def test_an_unsigned_look_has_the_results_and_the_words_of_a_filed_one(tmp_path, cli):
    filed = small_trial(tmp_path / "filed", cli, effect=0.6)
    unsigned = small_trial(tmp_path / "unsigned", cli, UnsignedTrial, effect=0.6)
    for arguments in ([110], [300, "--final"]):
        assert unsigned.look(*arguments).json == filed.look(*arguments).json
    advice = unsigned.report().sections[0].blocks[0]
    assert f"{advice.headline} {advice.text}" in filed.page_one()
    assert unsigned.look(400).code == filed.look(400).code == 4
