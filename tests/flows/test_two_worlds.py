"""Trials that differ only in their outcomes look alike from outside, from first to last."""

import base64
import hashlib
import json
import re

import pytest

from tests.small_trial import small_trial
from tests.support import pdf_text
from tests.untypeset import UntypesetTrial

DUE = "[due]\nlooks = [{ date = 110 }, { date = 170 }]\nfinal = { outcomes = 200 }"
CUTOFFS = (60, 110, 140, 170, 200, 230, 260)
# Each world's effect, and the decision of its first look.
WORLDS = {"quiet": (0.2, "continue"), "benefit": (2.0, "reject"), "futile": (-1.0, "futility")}
ANSWERS = {
    "quiet": ["continue"],
    "benefit": ["continue", "--reason", "Safety is unclear", "--attach", __file__],
    "futile": ["modify", "--to-sponsor", "Please widen the entry criteria."],
}


def watched(folder, cli, webhook, effect, binding, answer):
    """The committee answers the second look only."""
    trial = small_trial(folder, cli, effect=effect)
    trial.add_to_plan(f"futility = [0, 0]\nbinding = {binding}\n{DUE}")
    webhook.heard.clear()
    runs = []
    cli("register", trial.plan, "--archive", trial.archive)
    for cutoff in CUTOFFS:
        trial.drop(cutoff)
        runs.append(trial.watch("--webhook", webhook.url))
        if cutoff == 170:
            assert cli("record", trial.archive / "SMALL", "--recommendation", *answer).code == 0
    return trial, runs


def public_files(trial):
    files = (path for path in trial.archive.rglob("*") if path.is_file())
    return sorted(path for path in files if "closed" not in path.relative_to(trial.archive).parts)


def outside_view(trial, runs, webhook):
    """Hashes and signatures are random; the next test shows that they tell nothing."""
    files = [path for path in public_files(trial) if path.suffix != ".p7s"]
    texts = [pdf_text(path) if path.suffix == ".pdf" else path.read_text() for path in files]
    texts += [run.out + run.err for run in runs] + [str(path) for path in public_files(trial)]
    random = r'\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?|[0-9a-f]{64}|"signature":"[^"]+"'
    texts = [re.sub(random, "", text.replace(str(trial.plan.parent), "")) for text in texts]
    return texts, [run.code for run in runs], list(webhook.heard)


@pytest.mark.parametrize("binding", ["false", "true"])
@pytest.mark.usefixtures("quick")
def test_a_trial_that_crossed_looks_like_one_that_did_not(tmp_path, cli, webhook, small, binding):
    small.look(100)  # The first use of a key is logged.
    views, trials = [], {}
    for name, (effect, decision) in WORLDS.items():
        trials[name], runs = watched(tmp_path / name, cli, webhook, effect, binding, ANSWERS[name])
        assert trials[name].results[0]["decision"] == decision
        views.append(outside_view(trials[name], runs, webhook))
    assert views[0] == views[1] == views[2]
    events = ["registered", "checked", "look", "checked", "look", "recommendation"]
    events += ["checked", "look", "refused"]
    assert [event for event, _ in trials["benefit"].events] == events
    assert [each["decided_at"] for each in trials["benefit"].results] == [None, 1, 1]
    assert (
        "At look 1, the boundary was crossed, and the rule advised stopping for benefit"
        in trials["benefit"].page_one()
    )
    for name in ("benefit", "futile"):
        assert "What the committee decided then is not on record" in trials[name].page_one(1)


def test_a_trial_that_stopped_looks_like_one_that_went_on(tmp_path, cli, webhook, small):
    """Up to its late data, and also to whoever lists the unit's trials with the closed folders."""
    small.look(100)  # The first use of a key is logged.
    courses = {
        "went on": (0.2, ["continue"], []),
        "was changed": (0.2, ["modify", "--to-sponsor", "Add sites.", "--attach", __file__], []),
        "stopped": (2.0, ["stop", "--reason", "Benefit"], ["--overrun"]),
    }
    views = []
    for name, (effect, answer, flags) in courses.items():
        trial = small_trial(tmp_path / name, cli, UntypesetTrial, effect=effect)
        folder = trial.archive / "SMALL"
        assert cli("register", trial.plan, "--archive", trial.archive).code == 0
        assert [trial.look(cutoff).code for cutoff in (110, 90)] == [0, 4]
        assert cli("record", folder, "--recommendation", *answer).code == 0
        runs = [cli("review", trial.archive), cli("verify", trial.archive), cli("review", folder)]
        assert trial.look(140, *flags).code == 0
        runs.append(cli("review", trial.archive))
        views.append(outside_view(trial, runs, webhook))
    assert views[0] == views[1] == views[2]


@pytest.mark.whole
def test_no_public_byte_can_test_a_guess_at_a_closed_file(tmp_path, cli, webhook):
    """The guess is as good as can be: the very same trial, taken again."""
    trials = [small_trial(tmp_path / name, cli) for name in ("real", "guess")]
    for trial in trials:
        trial.add_to_plan("[report]\nmask_arms = true\n[due]\nlooks = [{ date = 110 }]")
        cli("register", trial.plan, "--archive", trial.archive)
        trial.drop(60), trial.drop(110), (trial.drop(120) / "subjects.csv").write_text("id\n1")
        trial.watch()
        cli("record", trial.archive / "SMALL", "--recommendation", "stop")
        assert trial.look(90).code == 4
        events = ["registered", "checked", "look", "refused", "recommendation", "refused"]
        assert [event for event, _ in trial.events] == events

    def public_bytes(trial):
        ledger = next(trial.archive.glob("*/ledger.jsonl")).read_bytes().splitlines()
        signatures = (base64.b64decode(json.loads(line)["signature"]) for line in ledger)
        return b"".join([*signatures, *(path.read_bytes() for path in public_files(trial))])

    def digests(paths):
        return {hashlib.sha256(path.read_bytes()).hexdigest().encode() for path in paths}

    (real, guess), public = trials, public_bytes(trials[0])
    guessed = digests(path for path in guess.archive.glob("*/*/closed/**/*") if path.is_file())
    assert [x for x in guessed if x in public or bytes.fromhex(x.decode()) in public] == []
    not_of_an_index = rb'(?<!"index.html":")[0-9a-f]{64}'  # Earlier index pages were public.
    listings = ([x for x in public_files(t) if x.suffix in (".json", ".jsonl")] for t in trials)
    texts = (b"".join(path.read_bytes() for path in paths) for paths in listings)
    in_both = set.intersection(*({*re.findall(not_of_an_index, text)} for text in texts))
    assert in_both <= digests(public_files(real))
    salts = [json.loads((t.looks[0] / "closed/manifest.json").read_bytes())["salt"] for t in trials]
    assert (len(set(salts)), len(salts[0])) == (2, 64)


@pytest.mark.usefixtures("quick")
def test_a_person_records_the_decision_after_the_watcher_has_gone_on(tmp_path, cli):
    trial = small_trial(tmp_path, cli, effect=2.0)
    trial.drop(110), trial.drop(140), trial.watch()
    assert "look 1 crossed a stopping boundary" in trial.look(170).err
    assert trial.look(170, "--go-on", "Safety data are needed").json["decided_at"] == 1
    assert "not on record" not in trial.page_one()
    assert trial.look(200).code == 0


@pytest.mark.usefixtures("quick")
def test_an_overrun_follows_a_futility_stop_that_the_watcher_passed(tmp_path, cli):
    trial = small_trial(tmp_path, cli, effect=0.2)
    trial.add_to_plan("futility = [2, -2]")
    trial.drop(110), trial.drop(140), trial.watch()
    assert [each["decision"] for each in trial.results] == ["futility", "continue"]
    overrun = trial.look(170, "--overrun").json
    assert (overrun["decision"], overrun["decided_at"]) == ("futility", 1)
