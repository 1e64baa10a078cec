"""`preview` and `validate`: what can be seen before a look counts."""

import json
import re

import numpy as np
import pytest
from pypdf import PdfReader

from interlook.examples import SLOPE, TEMPLATES, Example
from tests.small_trial import subjects
from tests.support import Trial, pdf_text

SMART = TEMPLATES["smart"]


def preview(trial, cutoff, *flags):
    out = trial.plan.parent / "preview"
    run = trial.cli("preview", trial.plan, trial.snapshot, "--cutoff", cutoff, "--out", out, *flags)
    assert run.code == 0, run.err
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*.*")}
    texts = {
        name: pdf_text(x) if x.suffix == ".pdf" else x.read_text("utf-8")
        for name, x in files.items()
    }
    return {name: re.sub(r"\d\d:\d\d UTC", "", text) for name, text in texts.items()} | {
        "terminal": run.out + run.err
    }


def results(seen):
    return json.loads(seen["closed/results.json"])


def test_it_depends_on_nothing_about_the_true_arms_but_their_names(small):
    small.add_to_plan('[report]\nbaseline = ["actual"]')
    frame, seen = subjects(effect=2), []
    for arms in (frame["arm"], np.where(frame["id"] < 7, "active", "placebo")):
        small.write(frame.assign(arm=arms, actual=arms))
        seen.append(preview(small, 170))
    assert seen[0] == seen[1]
    assert results(seen[0])["decision"] == "continue"
    small.edit_plan("max_subjects = 200", "max_subjects = 200\nseed = 1")
    small.write(frame.assign(actual="x"))
    assert results(preview(small, 170))["test"] != results(seen[0])["test"]


def test_every_page_says_so_and_nothing_is_signed_or_filed(small, monkeypatch, tmp_path):
    monkeypatch.setenv("INTERLOOK_HOME", str(tmp_path / "home"))
    seen = preview(small, 230)
    assert (results(seen)["preview"], results(seen)["final"]) == (True, True)
    for name in seen.keys() - {"closed/results.json", "closed/validation.json"}:
        assert "dummy arms" in seen[name].lower()
    for path in (tmp_path / "preview").glob("*/report.pdf"):
        assert all("DUMMY ARMS" in page.extract_text() for page in PdfReader(path).pages)
        assert b"/ByteRange" not in path.read_bytes()
    assert (small.archive.exists(), (tmp_path / "home").exists()) == (False, False)
    assert (tmp_path / "preview/closed").stat().st_mode & 0o077 == 0


@pytest.mark.usefixtures("quick")
def test_it_works_before_the_allocation_list_has_arrived(tmp_path, cli):
    trial = Trial.copy_of(Example("redcap", ()), tmp_path, cli)
    trial.add_to_plan('[imputation]\nmethod = "none"')
    before = results(preview(trial, "2025-03-31"))
    (trial.snapshot / "allocation.csv").unlink()
    after = results(preview(trial, "2025-03-31"))
    assert after["estimates"] == before["estimates"]
    assert "allocation.csv is not in the snapshot" in after["warnings"][0]
    assert trial.look("2025-03-31").code == 3


@pytest.mark.usefixtures("quick")
def test_with_an_archive_it_shows_no_earlier_result(small, tmp_path):
    seen = []
    for effect in (0, 2):
        small.archive = tmp_path / f"archive-{effect}"
        small.write(subjects(effect)), small.look(110)
        ledger = small.events
        small.write(subjects(0.1))
        seen.append(preview(small, 170, "--archive", small.archive))
    assert (small.results[0]["decision"], small.events) == ("reject", ledger)
    assert seen[0] == seen[1]
    assert (results(seen[0])["look"], results(seen[0])["decided_at"]) == (2, None)
    for out in (small.looks[0], small.looks[0].parent / "new"):
        assert (
            small.cli("preview", small.plan, small.snapshot, "--cutoff", 170, "--out", out).code
            == 2
        )


@pytest.mark.usefixtures("quick")
def test_a_smart_gets_dummy_treatments(tmp_path, cli):
    trial = Trial.copy_of(SMART, tmp_path, cli)
    frame, first = trial.read(), preview(trial, SMART.cutoffs[0])
    trial.write(frame.drop(columns=["first", "second"]))
    assert results(preview(trial, SMART.cutoffs[0]))["estimates"] == results(first)["estimates"]
    trial.write(frame)
    real = trial.look(SMART.cutoffs[0]).json
    assert real["estimates"] != results(first)["estimates"]
    assert real["details"]["tree"]["outcome"] == results(first)["details"]["tree"]["outcome"]


def test_validate_names_the_arms_and_the_test_and_compares_nothing(small):
    said = []
    for effect in (0, 3):
        small.write(subjects(effect))
        said.append(small.validate(170))
    assert said[0] == said[1]
    assert "Arms: placebo (control), active" in said[0].out
    assert "Difference in means, active against placebo. The outcome is “y” at 30" in said[0].out
    assert said[0].err == ""


@pytest.mark.parametrize(
    ("change", "cutoff"),
    [
        (lambda x: x, 20),
        (lambda x: x.assign(arm=np.where(x["id"] < 120, "placebo", "active")), 110),
        (
            lambda x: x.assign(
                y=x["y"].mask(x["id"] % 2 == 1), y_day=x["y_day"].mask(x["id"] % 2 == 1)
            ),
            170,
        ),
        (lambda x: x.assign(y=1.0), 170),
    ],
)
def test_validate_warns_of_what_a_look_refuses(small, change, cutoff):
    small.write(change(subjects()))
    run, refused = small.validate(cutoff), small.look(cutoff)
    assert (run.code, refused.code) == (0, 3)
    assert f"A look would be refused. {refused.err.splitlines()[-1]}" in run.err


@pytest.mark.usefixtures("quick")
def test_validate_with_an_archive_lists_changes_and_refusals(small):
    def validate(cutoff):
        return small.cli(
            "validate", small.plan, small.snapshot, "--cutoff", cutoff, "--archive", small.archive
        )

    small.look(110)
    assert "Look 1 was taken with these same inputs" in validate(110).out
    assert ("Changes since the last look: none" in validate(170).out, validate(170).err) == (
        True,
        "",
    )
    frame = subjects().iloc[1:]
    small.write(frame.assign(y=frame["y"].mask(frame["id"] == 5, 99.5)))
    small.edit_plan("alpha = 0.025", "alpha = 0.02")
    run = validate(170)
    assert ("0: no longer enrolled" in run.out, "is 99.5" in run.out) == (True, True)
    assert ("--acknowledge" in run.err, "--amend" in run.err, len(small.events)) == (True, True, 1)
    assert "not later than" in validate(100).err


def test_a_regime_is_defined_wherever_it_is_first_named(tmp_path, cli):
    trial = Trial.copy_of(SMART, tmp_path, cli)
    text = trial.plan.read_text()
    stages = """regimes = "all"
        [[analysis.stages]]
        treatment = "first"
        options = FIRST
        [[analysis.stages]]
        treatment = "second"
        date = "reviewed"
        response = "responded"
        options = SECOND
    """
    frame = trial.read()
    second = sorted(set(frame["second"]) - {""})
    stages = stages.replace("FIRST", str(sorted(set(frame["first"])))).replace(
        "SECOND", f"{{ yes = ['continue'], no = {second} }}"
    )
    head = text[: text.index("[analysis]")]
    analysis = '[analysis]\nmethod = "smart"\noutcome = "function"\n'
    analysis += 'outcome_date = "assessed"\ncontrol_value = 0\n'
    trial.plan.write_text(
        f'{head}{analysis}{stages}[monitoring]\nalpha = 0.05\nlooks = [1.0]\nboundary = "pocock"'
    )
    run = trial.validate(frame["assessed"].replace("", None).dropna().min())
    assert "Regime R2: first = " in run.out
    assert re.search(r"completed the regime R\d \(first = ", run.err)


@pytest.mark.parametrize(
    ("column", "words"),
    [("given", ""), ("dose", "tells the true arms apart"), ("age", "tests nothing")],
)
@pytest.mark.usefixtures("quick")
def test_it_never_shows_the_true_test_through_another_column(tmp_path, cli, column, words):
    trial = Trial.copy_of(SLOPE, tmp_path, cli)
    arm = trial.read("visits.csv")["id"].map(trial.read().set_index("id")["arm"])
    trial.write(
        trial.read("visits.csv").assign(given=arm, dose=(arm == "active") * 50), "visits.csv"
    )
    trial.edit_plan("tipping_point =", "#"), trial.edit_plan('"regression"', '"none"')
    dummy = results(preview(trial, "2025-03-31"))["test"]["statistic"] if not words else None
    trial.edit_plan("~ arm *", f"~ {column} *"), trial.edit_plan('["arm:', f'["{column}:')
    if words:
        run = cli(
            "preview", trial.plan, trial.snapshot, "--cutoff", "2025-03-31", "--out", tmp_path / "p"
        )
        assert (run.code, words in run.err) == (2, True)
    else:
        assert results(preview(trial, "2025-03-31"))["test"]["statistic"] == pytest.approx(dummy)
