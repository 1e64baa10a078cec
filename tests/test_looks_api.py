"""interlook.look and interlook.read_archive."""

import json
import pickle

import pandas as pd
import pytest

import interlook
from interlook import looks
from interlook.examples import DEMO


def look(trial, cutoff, **options):
    keys = {"cutoff": cutoff, "archive": trial.archive, "direct": True} | options
    return interlook.look(str(trial.plan), trial.snapshot, **keys)


@pytest.mark.whole
def test_a_look_is_the_commands_and_the_archive_reads_back(small):
    review, found = look(small, 10, no_test=True), look(small, 110)
    assert (review.statistic, review.estimates.empty, found.look) == (None, True, 2)
    assert found.results == small.look(110).json
    assert look(small, 110).repeated
    assert found.closed_report.is_file()
    assert repr(found) == "<Look 2 of SMALL at 110>"
    frame = interlook.read_archive(small.looks[0].parent, head=found.head)
    assert list(frame["review"]) == [True, False]
    assert list(frame.loc[2, ["statistic", "boundary"]]) == [found.statistic, found.boundary]
    assert list(frame.loc[2, "estimate":]) == list(found.estimates.loc["aipw1", "active"])
    with pytest.raises(interlook.ArchiveError, match="not later"):
        look(small, 100)
    with pytest.raises(
        interlook.ArchiveError, match="2020-01-31 is not a number, as that of look 2"
    ):
        look(small, "2020-01-31")
    with pytest.raises(interlook.PlanError, match="trial is of the type Look"):
        interlook.read_archive(found)


def test_an_altered_archive_is_not_read(archive_copy):
    assert list(interlook.read_archive(archive_copy)["cutoff"]) == list(DEMO.cutoffs)
    (path := archive_copy / "look-01/closed/results.json").chmod(0o600)
    path.write_text(path.read_text().replace("continue", "reject"))
    with pytest.raises(interlook.VerificationError, match=r"results\.json"):
        interlook.read_archive(archive_copy)


def test_within_a_flow_an_error_keeps_its_message_out_of_prefects_reach(small, monkeypatch):
    monkeypatch.setattr(looks, "is_within_a_flow", lambda: True)
    small.write(small.read().replace({"entry": {"3": "secret"}}))
    with pytest.raises(interlook.DataError) as caught:
        look(small, 110)
    assert "secret" in caught.value.detail
    assert caught.value.__context__ is None
    assert b"secret" not in str(caught.value).encode() + pickle.dumps(caught.value)


@pytest.mark.usefixtures("quick")
def test_a_look_says_when_a_package_has_changed(small, monkeypatch):
    first = look(small, 110)
    packages = json.loads((small.looks[0] / "closed/environment.json").read_bytes())["packages"]
    assert {"pytest", "numpy"} <= set(packages)
    assert "software" not in " ".join(first.warnings + look(small, 140).warnings)
    monkeypatch.setattr(
        "interlook.archive.environment._packages", lambda: packages | {"pytest": "0"}
    )
    assert f"pytest was {packages['pytest']} and is now 0" in " ".join(look(small, 170).warnings)


@pytest.mark.parametrize(
    "slip",
    [
        {"final": "False"},
        {"no_test": "no"},
        {"direct": "no"},
        {"acknowledge": True},
        {"archive": None},
        {"note": pd.DataFrame()},
        {"figures": 3},
        {"key": b"key.pem"},
        {"cutoff": pd.NaT},
    ],
)
def test_an_option_of_the_wrong_type_files_nothing(small, slip):
    with pytest.raises(interlook.PlanError, match=next(iter(slip))):
        look(small, **{"cutoff": 110} | slip)
    assert small.looks == []


@pytest.mark.usefixtures("quick")
def test_a_trials_own_folder_is_refused_as_the_archive(small):
    folder = look(small, 110).closed_report.parents[2]
    for inside in (folder, folder / "look-01" / "more"):
        with pytest.raises(interlook.PlanError, match="Give the folder above"):
            look(small, 140, archive=inside)
    assert len(interlook.read_archive(folder)) == 1
