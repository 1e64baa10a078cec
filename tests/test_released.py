"""Archives written by earlier releases still verify, reproduce and take their next look."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from scipy import stats

import interlook
from interlook.schemas.stored.versions import METHODS_VERSION, RELEASES
from interlook.trial.errata import CORRECTED_IN, ERRATA
from tests.released.questions import ask
from tests.small_trial import small_trial
from tests.support import ROOT, Trial, pdf_text

pytestmark = pytest.mark.usefixtures("quick")

# The next look, the edition, and the corrections that change the archived one.
ARCHIVES = {
    "RECOVERY-90": (["195"], 1, []),
    "SYMPTOMS-12": (["2025-03-31"], 1, ["imputation", "few-clusters"]),
    "STEPPED-CARE": (["2026-06-30", "--final"], 1, []),
    "WINDOW-12": (["400", "--final"], 2, ["visit-window"]),
}
# Each trial, with the folder of the release that filed it.
TRIALS = {plan.stem: plan.parents[1] for plan in sorted(ROOT.glob("tests/released/*/plans/*.toml"))}
WITHOUT_FILING = {"estimates", "analyse", "boundaries", "design", "simulate"}
# A later release may word these otherwise. The last two rise with its corrections.
MAY_CHANGE = {"boundary_note", "words", "label", "largest_difference", "methods_version", "errata"}
# The figures that a later correction changes, by trial, with its name.
CORRECTED = {
    "MULTI-ARM": ("/secondary/Score/boundary was", "secondary-closed-arms"),
    "LATE-ARM": ("/secondary/Relapse/boundary was", "secondary-closed-arms"),
}
# These have dropout, so their conditional power now ends short of the planned information.
WITH_DROPOUT, OUT_OF_REACH = {"IMPUTED", "MASKED"}, "information-that-cannot-come"
# Its fraction came from its five imputations, and is now that of the available data.
FEW_IMPUTATIONS, OF_THE_FRACTION = "IMPUTED", "effective_n|information_fraction|fraction_reached"
# Of these only the number of messages must stay, besides the new ones.
MESSAGES = {"warnings", "notes", "omitted", "cause"}
NEW_MESSAGES = ("software", "by Interlook", "no planned events of its own", "overrun analysis ends")
NEW_MESSAGES += ("measured once the arm was known", "compared with a fixed value")
# Its size was not that of the score test; tests/trial/test_sizes.py holds today's.
SIZED_FOR_WALD = "MASKED"


def differences(then, now, path=""):
    """Yield where today's answer differs from a release's. An added key is no difference."""
    if path.rpartition("/")[2] in MESSAGES:
        if count_messages(then) != count_messages(now):
            yield f"{path} was {then} and is now {now}"
    elif isinstance(then, dict) and isinstance(now, dict):
        now = without_repeated_warnings(now)
        for key in (key for key in then if key not in MAY_CHANGE):
            yield from differences(then[key], now.get(key, "absent"), f"{path}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}/{position}")
    elif now != (pytest.approx(then, rel=1e-6, abs=1e-12) if isinstance(then, float) else then):
        yield f"{path} was {then!r} and is now {now!r}"


def without_repeated_warnings(answer):
    """The top level now repeats those of each tested secondary outcome, after its title."""
    results = answer.get("results", answer)
    if not ("secondary" in results and "warnings" in answer):
        return answer
    titles = tuple(f"{title}: " for title in results["secondary"])
    return answer | {"warnings": [w for w in answer["warnings"] if not w.startswith(titles)]}


def count_messages(messages):
    listed = [messages] if isinstance(messages, str) else messages or []
    return sum(not any(words in text for words in NEW_MESSAGES) for text in listed)


def copy_of(archive, folder):
    copy = shutil.copytree(archive, folder / archive.name)
    for closed in copy.glob("*/closed"):
        closed.chmod(0o700)  # Git keeps no folder's permissions.
    return copy


def continued(name, folder, cli):
    """Return a release's trial with the plan and the snapshot of its last look."""
    closed = max(copy_of(TRIALS[name] / name, folder / "out").glob("look-*")) / "closed"
    snapshot = shutil.copytree(closed / "snapshot", folder / "snapshot")
    return Trial(Path(shutil.copy(closed / "plan.toml", folder)), snapshot, folder / "out", cli)


def answers_of(name):
    lines = (TRIALS[name] / f"answers/{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


def asked_without_filing(name):
    return sorted(WITHOUT_FILING & {record["question"]["ask"] for record in answers_of(name)})


def changed_answers(name, trial, asks):
    records = [record for record in answers_of(name) if record["question"]["ask"] in asks]
    assert records
    return [
        f"{record['question']}: {difference}"
        for record in records
        for difference in differences(record["answer"], ask(record["question"], trial, trial.cli))
    ]


@pytest.mark.parametrize("name", TRIALS)
def test_an_archive_of_a_release_verifies_and_reproduces(name, tmp_path, cli):
    trial = continued(name, tmp_path, cli)
    assert changed_answers(name, trial, {"read_archive"}) == []
    run = cli("reproduce", trial.archive / name)
    if name == "MULTI-ARM":  # An arm was decided at its second look.
        assert (run.code, run.out.count(": reproduced.")) == (5, 1)
        assert ERRATA[CORRECTED[name][1]].title in " ".join(run.err.split())
        assert set(re.findall(r"results\.json: (\S+) was", run.err)) == {"secondary/Score/boundary"}
        assert "other differences" not in run.err
    elif name in WITH_DROPOUT:
        assert (run.code, ERRATA[OUT_OF_REACH].title in " ".join(run.err.split())) == (5, True)
        assert "other differences" not in run.err
    else:
        assert (run.code, run.out.count(": reproduced.")) == (0, len(trial.looks)), run.err


@pytest.mark.parametrize("name", TRIALS)
def test_its_next_looks_are_those_of_its_release(name, tmp_path, cli):
    trial = continued(name, tmp_path, cli)
    signed = {path: path.read_bytes() for path in trial.archive.glob("*/look-*/**/*.*")}
    changed = changed_answers(name, trial, {"look"})
    assert cli("record", trial.archive / name, "--recommendation", "stop").code == 0
    if name in WITH_DROPOUT:
        changed = [text for text in changed if not re.search("/guidance/(power|next_look)/", text)]
    if name == FEW_IMPUTATIONS:
        assert "fraction-from-few-imputations" in trial.results[-1]["errata"]
        changed = [text for text in changed if not re.search(OF_THE_FRACTION, text)]
    if name == SIZED_FOR_WALD:
        changed = [text for text in changed if "/size_review/subjects " not in text]
    if name in CORRECTED:
        (figure, erratum), difference = CORRECTED[name], changed.pop()
        assert (figure in difference, erratum in trial.results[-1]["errata"]) == (True, True)
    assert changed == []
    assert cli("verify", "--whole", trial.archive / name).code == 0
    assert all(path.read_bytes() == content for path, content in signed.items())


@pytest.mark.parametrize(
    ("name", "asked"), [(name, asked) for name in TRIALS for asked in asked_without_filing(name)]
)
def test_its_plan_gets_the_answers_of_its_release(name, asked, tmp_path, cli, monkeypatch):
    trial = continued(name, tmp_path, cli)
    if TRIALS[name].name != "0.2.0":
        assert changed_answers(name, trial, {asked}) == []
        return
    if (name, asked) == ("IMPUTED", "simulate"):
        # One trial's first look was refused for a thin visit, and is now taken.
        changed = changed_answers(name, trial, {asked})
        assert any("/looks/0/refused was 1 and is now 0" in text for text in changed)
        return
    if (name, asked) != ("LATE-ARM", "estimates"):
        # The effects of 0.2.0's designs were wrong; tests/trial/test_effect_scale.py holds today's.
        changed = changed_answers(name, trial, {asked})
        wrong = "effect_boundaries"
        if name == FEW_IMPUTATIONS:
            wrong += "|table/effective_n/gee/"
        if name == SIZED_FOR_WALD:
            wrong += "|max_subjects|max_information|power_at_planned_size|.*/expected_subjects"
        assert [text for text in changed if not re.search(f"}}: /({wrong})", text)] == []
        return
    # There `lagged` used all controls without a word. That now takes a plan, and gets a warning.
    with pytest.raises(interlook.DataError, match="opened late"):
        changed_answers(name, trial, {asked})
    trial.edit_plan('controls = "concurrent"', 'controls = "all"')

    def by_the_plan(*frames, cutoff, **keywords):
        return interlook.analyse(trial.plan, trial.snapshot, cutoff=cutoff)["Primary outcome"]

    monkeypatch.setattr(interlook, "lagged", by_the_plan)
    (difference,) = changed_answers(name, trial, {asked})
    assert re.search("/warnings was .* yet all controls are used", difference)


@pytest.mark.parametrize("name", TRIALS)
def test_each_archive_was_filed_by_the_release_that_messages_name(name):
    """When a correction raises METHODS_VERSION, RELEASES must gain the last release before it."""
    release = TRIALS[name]
    for closed in (release / name).glob("look-*/closed"):
        software, results = (
            json.loads((closed / file).read_bytes())
            for file in ("environment.json", "results.json")
        )
        assert software["interlook"] == release.name
        if (version := results["methods_version"]) != METHODS_VERSION:
            assert Version(RELEASES[version]) >= Version(release.name)


def test_the_archives_of_0_3_0_hold_what_they_are_kept_for():
    """Filing them again must not lose the courses that their seeds were chosen to give."""

    def results(name, look):
        return json.loads((TRIALS[name] / f"{name}/look-0{look}/closed/results.json").read_bytes())

    statuses = [results("GRAPH", look)["hypotheses"] for look in (1, 2)]
    assert [each["Relapse"]["decision"] for each in statuses] == ["continue", "reject"]
    assert [each["Relapse, early stage"]["alpha"] for each in statuses] == pytest.approx(
        [0.005, 0.025]
    )
    assert results("RESIZED", 1)["reestimation"]["size"] == 240
    final = answers_of("RESIZED")[-1]["answer"]["results"]
    assert (final["enrolled"], final["final"]) == (200, True)
    held_back = results("RECURRENT", 1)
    assert held_back["test"]["statistic"] < held_back["boundary"]
    assert held_back["decision"] == "continue"


def test_a_changed_answer_is_found():
    then = {"z": 1.0, "arms": [{"n": 3}], "warnings": ["Old words."], "harm": None}
    assert list(differences(then, then | {"warnings": ["New words."], "added": 1})) == []
    now = {"z": 1.00001, "arms": [{"n": 4}], "warnings": []}
    paths = [difference.split()[0] for difference in differences(then, now)]
    assert paths == ["/z", "/arms/0/n", "/warnings", "/harm"]


def released(name, folder, cli, version=1):
    archive = copy_of(ROOT / f"tests/released/format-{version}" / name, folder)
    closed = archive / "look-01/closed"
    return archive, Trial(closed / "plan.toml", closed / "snapshot", folder, cli)


@pytest.mark.parametrize("name", ARCHIVES)
def test_format_1(name, tmp_path, cli):
    (folder, trial), (next_look, edition, errata) = released(name, tmp_path, cli), ARCHIVES[name]
    signed = {path: path.read_bytes() for path in (folder / "look-01").rglob("*.*")}
    assert cli("verify", "--whole", folder).code == 0
    run = cli("reproduce", folder)
    assert run.code == (5 if errata else 0), run.err
    assert all(ERRATA[each].title in run.err for each in errata)
    assert ("Interlook 0.1.0 gives the archived figures" in run.err) == bool(errata)
    assert "other differences" not in run.err
    assert "install the versions" not in run.err
    assert cli("record", folder, "--recommendation", "continue").code == 0
    results = trial.look(*next_look).json
    assert (results["look"], results["edition"]) == (2, edition)
    assert set(errata) <= set(results["errata"])
    assert cli("reproduce", folder, "--look", 2).code == 0
    assert all(path.read_bytes() == content for path, content in signed.items())


def test_format_2_with_a_review_a_secondary_outcome_and_a_dropped_arm(tmp_path, cli):
    folder, trial = released("THREE-ARMS", tmp_path, cli, version=2)
    assert (cli("verify", "--whole", folder).code, cli("reproduce", folder).code) == (0, 0)
    results = trial.look(60, "--final").json
    assert (results["look"], results["comparisons"]["other"]["decision"]) == (3, "dropped")
    assert list(results["secondary"]) == ["Score at month 3"]
    assert list(interlook.read_archive(folder)["review"]) == [True, False, False]


def test_survival_that_0_2_0_ended_too_soon_can_go_on(tmp_path, cli):
    folder, trial = released("ENDED-TOO-SOON", tmp_path, cli, version=2)
    assert trial.results[0]["secondary"]["Overall survival"]["decision"] == "reject"
    run = cli("reproduce", folder)
    assert (run.code, ERRATA["own-final-analysis"].title in " ".join(run.err.split())) == (5, True)
    assert "other differences" not in run.err
    assert "--final-for" in trial.look(200).err
    again = trial.look(36, "--correct", "Survival goes on", "--final-for", "Primary outcome").json
    survival = again["hypotheses"]["Overall survival"]
    assert (again["decision"], survival["decision"], again["ended"]) == (
        "reject",
        "continue",
        False,
    )
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / survival["information_fraction"] ** 0.5)
    assert survival["boundary"] == pytest.approx(stats.norm.ppf(spent))
    assert "changes the decision on Overall survival" in pdf_text(
        trial.looks[-1] / "closed/report.pdf"
    )
    assert trial.look(200).json["hypotheses"]["Overall survival"]["final"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_watchers_archive_of_each_format(version, tmp_path, cli):
    """It checked the snapshot of day 60, took a look at 110, and refused that of 120."""
    trial = small_trial(tmp_path, cli)
    folder = shutil.copytree(
        ROOT / f"tests/released/format-{version}/WATCHED", trial.archive / "WATCHED"
    )
    shutil.copy(folder / "look-01/closed/plan.toml", trial.plan)
    shutil.copy(folder / "look-01/closed/snapshot/subjects.csv", trial.snapshot)
    ledger = (folder / "ledger.jsonl").read_bytes()
    trial.drop(60), trial.drop(110), (trial.drop(120) / "subjects.csv").write_bytes(b"id\n1\n")
    assert (trial.watch().code, len(trial.events)) == (0, 3)
    trial.drop(170), trial.watch()
    assert trial.events[3:] == [("look", "170")]
    assert (folder / "ledger.jsonl").read_bytes().startswith(ledger)
    run = cli("verify", folder, "--whole")
    assert (run.code, cli("reproduce", folder).code) == (0, 0)
    assert ("stay blind: look-01/manifest.json, ledger.jsonl." in run.err) == (version == 1)


def test_the_boundary_after_a_correction_takes_the_estimators_real_correlation(tmp_path, cli):
    folder, trial = released("WINDOW-12", tmp_path, cli)
    results = trial.look("400", "--final").json
    first, second = (
        pd.read_parquet(look / "closed/influence.parquet").set_index("id")["test/active"]
        for look in trial.looks
    )
    correlation = (first * second).sum() / np.linalg.norm(first) / np.linalg.norm(second)
    limits = np.array([2.712, results["boundary"]])
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    assert 1 - law.cdf(limits, lower_limit=-limits) == pytest.approx(0.05, abs=1e-4)
    assert results["boundary_error"] is not None
    page = pdf_text(folder / "look-02/closed/report.pdf")
    assert "Look 1 was computed by Interlook 0.1.0" in page
    assert "allows for the change of estimator" in page


def test_an_old_look_can_be_taken_again_under_the_corrections(tmp_path, cli):
    _, trial = released("WINDOW-12", tmp_path, cli)
    assert trial.look("260").json["information_fraction"] < 0.1
    again = trial.look("260", "--correct", "Release 0.1.1").json
    assert (again["revision"], again["information_fraction"] > 0.4) == (2, True)
    assert trial.look("260", "--correct", "Release 0.1.1").json == again


def test_the_changelog_has_every_correction():
    """Since release 0.3.0, an entry opens with the words by which `reproduce` names it."""
    changelog = " ".join((ROOT / "CHANGELOG.md").read_text("utf-8").lower().split())
    entries = [
        f"| `{name}` |" if CORRECTED_IN[name] == 2 else f"- **{erratum.title}** (`{name}`)"
        for name, erratum in ERRATA.items()
    ]
    assert [entry for entry in entries if entry.lower() not in changelog] == []
