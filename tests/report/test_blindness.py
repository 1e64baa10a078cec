"""Nothing outside the closed folder depends on who is in which arm, or holds a result."""

import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from interlook.examples import DEMO, TEMPLATES
from tests.support import Trial, pdf_text

# Each example, with the columns that make up its arm.
CASES = {
    "udca": (DEMO, ["arm"]),
    "lagged": (TEMPLATES["lagged"], ["arm"]),
    "gee": (TEMPLATES["gee"], ["arm"]),
    "smart": (TEMPLATES["smart"], ["first", "responded", "second"]),
}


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


@pytest.mark.parametrize("case", CASES)
@pytest.mark.whole
def test_permuting_the_arms_changes_nothing_public(case, tmp_path, cli):
    example, columns = CASES[case]
    trial = Trial.copy_of(example, tmp_path, cli)
    if case == "gee":
        trial.edit_plan("# count = 30", "count = 2")
    subjects, cutoff = trial.read(), example.cutoffs[-2]
    trial.look(cutoff)
    expected = public_content(trial)

    @settings(max_examples=2, suppress_health_check=list(HealthCheck))
    @given(st.integers(1, 10_000))
    def check(seed):
        shuffled = subjects.copy()
        shuffled[columns] = np.random.default_rng(seed).permutation(subjects[columns].to_numpy())
        trial.write(shuffled)
        trial.archive = tmp_path / str(seed)
        run = trial.look(cutoff)
        assert public_content(trial) == expected
        assert f"{run.json['test']['statistic']:.2f}" not in run.err

    check()


def test_outcomes_change_nothing_in_the_open_report(udca, tmp_path):
    subjects = udca.read()
    udca.look(DEMO.cutoffs[0])
    expected, udca.archive = public_content(udca), tmp_path / "fewer"
    udca.write(subjects.assign(failure=subjects["failure"].mask(subjects.index % 2 == 0, "")))
    udca.look(DEMO.cutoffs[0])
    assert public_content(udca) == expected


def test_the_decision_changes_nothing_public(udca, tmp_path):
    udca.edit_plan("[monitoring]", "[monitoring]\nfutility = [0, 0]")
    subjects, found = udca.read(), {}
    swapped = subjects.assign(arm=subjects["arm"].map({"UDCA": "Placebo", "Placebo": "UDCA"}))
    spared = subjects["failure"].mask(subjects["arm"].eq("UDCA") & (subjects.index % 4 > 0), "")
    for number, frame in enumerate((subjects, swapped, subjects.assign(failure=spared))):
        udca.write(frame)
        udca.archive = tmp_path / str(number)
        decision = udca.look(DEMO.cutoffs[1]).json["decision"]
        found[decision] = public_content(udca)
    assert found["continue"] == found["futility"] == found["reject"]


def test_a_column_that_would_undo_the_mask_is_refused(udca):
    udca.write(udca.read().assign(actual=lambda frame: frame["arm"]))
    udca.add_to_plan('[report]\nmask_arms = true\nbaseline = ["actual"]')
    assert "would undo the mask" in udca.look(DEMO.cutoffs[0]).err


@pytest.mark.parametrize(("alternative", "kind"), [("two-sided", "full"), ("less", "names")])
@pytest.mark.whole
def test_masked_arms_keep_their_letters_and_the_key_is_a_file_of_its_own(
    udca, cli, alternative, kind
):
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
        pdf_text(closed / "report.pdf"),
        *(p.read_text("utf-8") for p in [closed / "results.json", *closed.glob("tables/*")]),
    ]
    assert re.findall(r"Placebo|UDCA(?!-PBC)", " ".join(texts)) == []
    assert ("shows benefit" in texts[0]) == (kind == "names")
    assert cli("reproduce", closed.parent.parent, "--look", 2).code == 0
