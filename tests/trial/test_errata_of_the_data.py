"""The errata of the timeline and of derived columns excuse only what they can have changed."""

from types import SimpleNamespace

import numpy as np
import pytest

from interlook.trial.errata import ERRATA
from interlook.trial.errata.erratum import Circumstances
from interlook.trial.protocol import compile_protocol
from tests.snapshot.assembling import assembled
from tests.snapshot.test_timeline import CUTOFF, EXITS, FLAGGED, PLAN, RISK, SCORE, people
from tests.unsigned import UnsignedTrial, load_plan

OF_REFUSALS = ("at-risk-after-exit", "finished-trial", "reversed-censoring")


def excusing(folder, frame, analysis, subjects=""):
    """Those errata that would excuse the refusal of this look."""
    size = "max_events = 110" if "hazard" in analysis else ""
    plan = PLAN.format(size=size, subjects=subjects, analysis=analysis, conduct=EXITS)
    trial = UnsignedTrial.with_plan(plan, folder, None)
    trial.write(frame)
    run, protocol = trial.look(CUTOFF), compile_protocol(load_plan(trial.plan).plan)
    assert run.code
    look = SimpleNamespace(protocol=protocol)
    refused = Circumstances(look, protocol.primary.spec, is_refused=True, refusal=run.err)
    return [name for name in OF_REFUSALS if ERRATA[name].affects(refused)]


def refused_trials():
    frame = people()
    entry, is_lost = frame["entry"], frame.index == 3
    early = frame.assign(left=entry + 100, why="Sponsor decision", death=np.nan)
    early["event"] = frame["event"].where(frame["event"] < early["left"])
    scored = frame.assign(y=np.sin(entry), y_on=entry + 200, left=np.nan, death=np.nan, why="")
    scored = scored.assign(seen=np.where(is_lost, entry + 5, CUTOFF))
    scored.loc[is_lost, ["y", "y_on"]] = np.nan
    return {
        "at-risk-after-exit": (early, RISK),
        "finished-trial": (scored, SCORE, 'last_contact = "seen"'),
        "reversed-censoring": (frame.assign(time=frame["seen"], flag=-1), FLAGGED),
    }


@pytest.mark.parametrize("name", OF_REFUSALS)
def test_an_erratum_excuses_its_own_refusal_and_no_other(name, tmp_path):
    frame, *plan = refused_trials()[name]
    assert excusing(tmp_path / "own", frame, *plan) == [name]
    assert excusing(tmp_path / "other", frame.assign(id="twice"), *plan) == []


@pytest.mark.parametrize(
    ("use", "excused"),
    [
        ("[report]\nsubgroups = ['z']", {"subgroups"}),
        ("[analysis]\noutcome = 'z'", {"subgroups", "estimates"}),
        ("[subjects.keep]\nz = 1", {"subgroups", "estimates", "safety", "enrolled"}),
    ],
)
def test_a_derived_column_excuses_only_the_figures_that_it_reaches(use, excused):
    rows = "id,entry,arm,y,day,u,v 1,0,a,1,30,1, 2,0,b,1,30,1,0"
    marks = assembled(f"[subjects.derive]\nz = 'u > 0 or v > 0'\n{use}", s=rows).snapshot.corrected
    keys = ERRATA["derive-blanks"].keys_explained({"reading": marks})
    assert {"subgroups", "estimates", "safety", "enrolled"}.intersection(keys) == excused
