"""Nothing outside the closed folder depends on who is in which arm, or holds a result."""

import json
import re

import numpy as np
import pytest

from interlook.examples import DEMO, TEMPLATES
from tests.support import pdf_text
from tests.untypeset import UntypesetTrial

# The columns that make up the arm, where that is not just "arm".
TREATMENTS = {"smart": ["first", "responded", "second"]}


@pytest.fixture
def udca_untypeset(tmp_path, cli):
    return UntypesetTrial.copy_of(DEMO, tmp_path, cli)


def public_content(trial):
    """Everything that is not closed, without the times, hashes and signatures."""
    look = trial.looks[0]
    files = [
        *sorted((look / "open").rglob("*.*")),
        *look.parent.glob("*.*"),
        look / "manifest.json",
    ]
    texts = (pdf_text(path) if path.suffix == ".pdf" else path.read_text("utf-8") for path in files)
    changing = r'\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?|"[0-9a-f]{64}"|"signature":"[^"]+"'
    return [re.sub(changing, "", text) for text in texts]


def public_content_and_figures(trial):
    """An untypeset look files no figure, so those of its open report are drawn here."""
    return [*public_content(trial), trial.drawn(side="open")]


def assert_blind(trial, cutoff, columns, content_of):
    subjects, statistics = trial.read(), {trial.look(cutoff).json["test"]["statistic"]}
    expected = content_of(trial)
    for seed in (1, 2):
        shuffled = subjects.copy()
        shuffled[columns] = np.random.default_rng(seed).permutation(subjects[columns].to_numpy())
        trial.write(shuffled)
        trial.archive = trial.archive.with_name(f"permuted-{seed}")
        run = trial.look(cutoff)
        assert content_of(trial) == expected
        assert f"{run.json['test']['statistic']:.2f}" not in run.err
        statistics.add(run.json["test"]["statistic"])
    assert len(statistics) == 3


@pytest.mark.parametrize("method", TEMPLATES)
def test_permuting_the_arms_changes_nothing_public(method, tmp_path, cli):
    trial = UntypesetTrial.copy_of(TEMPLATES[method], tmp_path, cli)
    if method == "gee":
        trial.edit_plan("# count = 30", "count = 2")
    cutoff, columns = TEMPLATES[method].cutoffs[-2], TREATMENTS.get(method, ["arm"])
    assert_blind(trial, cutoff, columns, public_content_and_figures)


@pytest.mark.whole
def test_permuting_the_arms_changes_no_public_pdf_html_or_csv_file(udca):
    assert_blind(udca, DEMO.cutoffs[-2], ["arm"], public_content)
    assert {path.suffix for path in udca.looks[0].glob("open/**/*.*")} == {".pdf", ".html", ".csv"}


def test_outcomes_change_nothing_in_the_open_report(udca_untypeset, tmp_path):
    udca = udca_untypeset
    subjects = udca.read()
    udca.look(DEMO.cutoffs[0])
    expected, udca.archive = public_content_and_figures(udca), tmp_path / "fewer"
    udca.write(subjects.assign(failure=subjects["failure"].mask(subjects.index % 2 == 0, "")))
    udca.look(DEMO.cutoffs[0])
    assert public_content_and_figures(udca) == expected


def test_the_decision_changes_nothing_public(udca_untypeset, tmp_path):
    udca = udca_untypeset
    udca.edit_plan("[monitoring]", "[monitoring]\nfutility = [0, 0]")
    subjects, found = udca.read(), {}
    swapped = subjects.assign(arm=subjects["arm"].map({"UDCA": "Placebo", "Placebo": "UDCA"}))
    spared = subjects["failure"].mask(subjects["arm"].eq("UDCA") & (subjects.index % 4 > 0), "")
    for number, frame in enumerate((subjects, swapped, subjects.assign(failure=spared))):
        udca.write(frame)
        udca.archive = tmp_path / str(number)
        decision = udca.look(DEMO.cutoffs[1]).json["decision"]
        found[decision] = public_content_and_figures(udca)
    assert found["continue"] == found["futility"] == found["reject"]


def test_a_column_that_would_undo_the_mask_is_refused(udca_unsigned):
    udca_unsigned.write(udca_unsigned.read().assign(actual=lambda frame: frame["arm"]))
    udca_unsigned.add_to_plan('[report]\nmask_arms = true\nbaseline = ["actual"]')
    assert "would undo the mask" in udca_unsigned.look(DEMO.cutoffs[0]).err


@pytest.mark.parametrize(("alternative", "kind"), [("two-sided", "full"), ("less", "names")])
def test_masked_arms_keep_their_letters_and_the_key_is_a_file_of_its_own(
    udca_untypeset, alternative, kind
):
    udca = udca_untypeset
    udca.edit_plan('"less"', f'"{alternative}"')
    unmasked = udca.look(DEMO.cutoffs[1]).json["estimates"]["ipw"]["UDCA"]["estimate"]
    udca.archive = udca.archive.with_name("masked")
    udca.add_to_plan("[report]\nmask_arms = true")
    _, results, _ = (
        udca.look(cutoff, *["--final"] * (cutoff > "1993")).json for cutoff in DEMO.cutoffs
    )
    first, *later = (json.loads((look / "closed/arm-key.json").read_text()) for look in udca.looks)
    assert (later, sorted(first["letters"].values())) == ([first, first], ["A", "B"])

    ((letter, fit),) = results["estimates"]["ipw"].items()
    assert fit["estimate"] == pytest.approx(
        unmasked if letter == first["letters"]["UDCA"] else -unmasked
    )
    assert (results["masking"], letter) == (
        kind,
        "B" if kind == "full" else first["letters"]["UDCA"],
    )
    closed = udca.looks[2] / "closed"
    texts = [
        udca.text(),
        udca.drawn(),
        *(path.read_text("utf-8") for path in [closed / "results.json", *closed.glob("tables/*")]),
    ]
    assert re.findall(r"Placebo|UDCA(?!-PBC)", " ".join(texts)) == []
    assert ("shows benefit" in texts[0]) == (kind == "names")
    assert udca.cli("reproduce", closed.parent.parent, "--look", 2).code == 0
