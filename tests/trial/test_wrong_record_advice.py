"""What a look says, and keeps from the public, about records that are wrong."""

import pytest

from interlook.errors import DataError
from tests.small_trial import small_trial
from tests.snapshot.assembling import GEE, assembled
from tests.trial.test_overrides import override
from tests.unsigned import UnsignedTrial


def test_a_public_reason_may_not_hold_an_overridden_id(tmp_path, cli):
    trial = small_trial(tmp_path, cli, UnsignedTrial)
    frame = trial.read()
    frame.loc[0, "id"] = "E-1071"
    trial.write(frame)
    trial.look(120)
    for row in (0, 12):
        override(trial, frame.id[row], column="y", was=frame.y[row], now="0.5")
    for flags in (["--correct", "e-1071's value"], ["--correct", "Wrong", "--amend", "(E-1071)"]):
        refusal = trial.look(120, *flags).err
        assert f"{flags[-2]} goes into the public ledger" in refusal
        assert "1071" not in refusal
    assert trial.look(120, "--correct", f"Queries {frame.id[12]} and E-10712").out
    trial.look(150)
    assert "The last contact and the end of treatment move on, and are not compared" in trial.text()


def test_a_refusal_names_the_files_column_before_one_derived_from_it():
    method = {"method": "survival", "effect": "hazard-ratio", "event_date": "first"}
    plan = "[trial]\nmax_events = 5\n[subjects.derive]\nfirst = 'min(ill, died)'\n"
    rows = "id,entry,arm,ill,died 1,10,a,,5 2,10,b,30,"
    with pytest.raises(DataError, match=r"(?s)column 'died'.*no column 'first'.* from 'died'"):
        assembled(plan + "[conduct]\ndeath = 'died'", method, s=rows)


def test_someone_set_aside_in_one_file_is_to_be_set_aside_in_the_others():
    files = {
        "s": "id,entry,arm 1,0,a 2,0,b TEST,0,a",
        "v": "id,week,day,y 1,4,28,1 2,4,28,2 TEST,4,28,3",
    }
    aside = "[[override]]\nfile = '{}.csv'\nid = 'TEST'\nrows = 'all'\nreason = 'A test'\n"
    with pytest.raises(DataError, match='give this file such an override too, with rows = "all"'):
        assembled(aside.format("s"), GEE, **files)
    assert len(assembled(aside.format("s") + aside.format("v"), GEE, **files).cohort) == 2
