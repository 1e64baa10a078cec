"""The survival method against R's survival and rpact, and against SAS's published design."""

import json

import numpy as np
import pytest

from interlook.examples import DEMO, REFERENCES
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.kaplan_meier import KaplanMeier
from interlook.methods.survival.diagnostics import proportional_hazards_test
from interlook.methods.survival.risk_sets import RiskSets
from tests.survival_trials import PLAN, fit, udca_in_steps

R = json.loads((REFERENCES / "survival.json").read_text())
each_fit = pytest.mark.parametrize("r", R["fits"], ids=["days", "heavy ties"])
PLAIN = {"cutoff": 5000, "control": "Placebo", "small_sample": False}


@each_fit
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_log_rank_test_and_coxs_model(r, ties):
    found = fit(udca_in_steps(r["step"]), **PLAIN, strata="stage", ties=ties)
    assert found.statistic == pytest.approx(r["log_rank"], abs=1e-8)
    assert found.table.iloc[0, :2].tolist() == pytest.approx(r[ties], abs=1e-7)
    if ties == "breslow":
        assert np.linalg.norm(found.influence) == pytest.approx(r["robust_se"], abs=1e-7)


@each_fit
def test_the_restricted_mean(r):
    found = fit(udca_in_steps(r["step"]), **PLAIN, effect="restricted-mean", horizon=1095)
    assert found.table["estimate"].item() == pytest.approx(np.diff(r["restricted_means"]).item())
    assert found.table["se"].item() == pytest.approx(r["restricted_se"], rel=0.01)


@each_fit
def test_curves_medians_and_drift(r):
    frame = udca_in_steps(r["step"])
    times = EventTimes(frame["seen"].to_numpy(), frame["event"].notna().to_numpy())
    active = (frame["arm"] == "UDCA").to_numpy()
    for k, curve in enumerate(KaplanMeier.of(times.among(arm)) for arm in (~active, active)):
        assert curve.at(730) == pytest.approx(r["at_730"][k], abs=1e-8)
        assert curve.median == tuple(x or np.inf for x in r["medians"][k])
        assert curve.area(1095) == pytest.approx(r["restricted_means"][k])
    stratum = frame["stage"].to_numpy()
    risk = RiskSets.of(times.time[None], times.event[None], active[None], stratum[None])
    assert proportional_hazards_test(risk.table, times)["p_value"] == pytest.approx(
        r["drift_p"], abs=1e-6
    )


def test_a_trials_course(udca_unsigned):
    udca = udca_unsigned
    udca.edit_plan("seed = 1988", "max_events = 75")
    udca.edit_plan('control = "Placebo"', 'control = "Placebo"\nstrata = "stage"')
    udca.edit_plan('"lagged"', '"survival"\nsmall_sample = false')
    udca.edit_plan('follow_up = 730\neffect = "risk-ratio"', 'effect = "hazard-ratio"')
    udca.edit_plan('"aipw1"', '"unadjusted"')
    looks = [udca.look(cutoff).json for cutoff in DEMO.cutoffs[:2]]
    assert [x["boundary"] for x in looks] == pytest.approx(R["course"]["boundaries"], abs=1e-4)
    assert [x["decision"] for x in looks] == ["continue", "reject"]
    p_value = looks[1]["guidance"]["adjusted"]["p_value"]
    assert p_value == pytest.approx(R["course"]["final_p"], rel=1e-4)


def designed(cli, path, design, *changes):
    text = PLAN.replace("max_events = 200\n", "")
    for old, new in changes:
        text = text.replace(old, new)
    path.write_text(f"{text}beta = 0.1\n[design]\n{design}")
    return cli("design", path, "--json").json


@pytest.mark.parametrize("r", R["designs"], ids=lambda r: str(r["ratio"]))
def test_designs_agree_with_rpact(r, cli, tmp_path):
    design = "effect = {ratio}\nallocation = {allocation}\ndropout_rate = {dropout}\n".format(**r)
    side = '"less"', '"less"' if r["ratio"] < 1 else '"greater"'
    changes = ("300", "600"), ("0.7, 1]", "0.75, 1]"), side
    found = designed(cli, tmp_path / "p.toml", design + "control_median = 12", *changes)
    assert found["max_events"] == pytest.approx(r["events"], abs=0.01)
    assert found["look_times"] == pytest.approx(r["times"], abs=0.005)


def test_the_design_in_the_manual_of_sas_seqdesign(cli, tmp_path):
    rule = 'alpha = 0.025\nalternative = "less"\nlooks = [0.4, 0.7, 1]'
    changes = ("300", "270"), ("24]", "18]"), (rule, "alpha = 0.05\nlooks = [0.25, 0.5, 0.75, 1]")
    design = f"effect = 0.5\ncontrol_median = {np.log(2) / 0.03466}"
    found = designed(cli, tmp_path / "p.toml", design, *changes)
    assert found["max_events"] == pytest.approx(89.078, abs=0.002)
    assert found["look_times"] == pytest.approx([11.263, 16.288, 20.493, 25.133], abs=0.002)
