import re
import tomllib

import pandas as pd
import pytest

from interlook.examples import DEMO, TEMPLATES
from tests.support import SHARED, needs_shared


def draft(cli, method, snapshot, folder):
    run = cli("init", method, folder, "--from", snapshot)
    assert run.code == 0, run.err
    return (folder / "plan.toml").read_text("utf-8")


def with_examples(text):
    return re.sub(r"(?m)^# (\w+ = .*# FILL IN)", r"\1", text)


@pytest.mark.parametrize(("method", "example"), [*TEMPLATES.items(), ("lagged", DEMO)])
def test_the_columns_guessed_are_those_of_the_examples_own_plan(method, example, tmp_path, cli):
    text = draft(cli, method, example.snapshot, tmp_path)
    drafted, real = tomllib.loads(text), tomllib.loads(example.plan.read_text("utf-8"))
    assert drafted["subjects"] == real["subjects"]
    for key in ("outcome", "outcome_date", "event_date"):
        assert drafted["analysis"].get(key) == real["analysis"].get(key)
    settings = [line for line in text.splitlines() if re.match(r"(?!format|method)\w+ =", line)]
    assert all("# GUESS" in line for line in settings)


@pytest.mark.parametrize(("method", "example"), [("gee", TEMPLATES["gee"]), ("lagged", DEMO)])
def test_a_draft_is_refused_until_it_is_filled_in(method, example, tmp_path, cli):
    text, plan = draft(cli, method, example.snapshot, tmp_path), tmp_path / "plan.toml"
    command = ["validate", plan, example.snapshot, "--cutoff", example.cutoffs[0]]
    assert "monitoring.alpha is missing" in cli(*command).err
    plan.write_text(with_examples(text), encoding="utf-8")
    assert cli(*command).code == 0
    assert cli("init", method, tmp_path, "--from", example.snapshot).code == 2


def test_adam_names_are_recognised_and_users_text_stays_text(tmp_path, cli):
    odd = 'Drug "x"\n[trial]\x7f'
    ids, entry = ["01-1", "01-2"], "01JAN2024"
    subjects = {"USUBJID": ids, "TRT01P": ["Placebo", odd], "RANDDT": entry, "ITTFL": "Y", odd: 1}
    visits = {"USUBJID": ids * 2, "AVISITN": [0, 0, 4, 4], "AVAL": 1, "PARAMCD": "SBP", "DTYPE": ""}
    visits["ADT"] = [entry, entry, "28JAN2024", "30JAN2024"]
    pd.DataFrame(subjects).to_csv(tmp_path / "adsl.csv", index=False)
    pd.DataFrame(visits).to_parquet(tmp_path / "advs.parquet")
    plan = tomllib.loads(draft(cli, "gee", tmp_path, tmp_path / "new"))
    assert plan["subjects"]["keep"] == {"ITTFL": "Y"}
    assert plan["visits"]["keep"] == {"PARAMCD": "SBP", "DTYPE": ""}
    assert plan["visits"]["schedule"] == {"0": 0, "4": 28}
    assert plan["analysis"]["formula"] == "AVAL ~ TRT01P * C(AVISITN)"


@needs_shared("cdisc-pilot")
def test_the_cdisc_pilot_study_validates_from_its_draft(tmp_path, cli):
    (snapshot,) = {path.parent for path in (SHARED / "cdisc-pilot").rglob("adsl.xpt")}
    text = with_examples(draft(cli, "gee", snapshot, tmp_path))
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    run = cli("validate", tmp_path / "plan.toml", snapshot, "--cutoff", "2015-12-31")
    assert "254 of the planned" in run.out, run.err
    assert tomllib.loads(text)["adverse_events"]["term"] == "AEDECOD"
