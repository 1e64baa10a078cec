import numpy as np
import pytest
from scipy import stats

from benchmarks.cohorts import prepared_smart
from benchmarks.smart_trials import smart
from interlook.examples import DEMO, TEMPLATES
from interlook.methods.registry import expected
from interlook.schemas.plan.design import Assumptions
from tests.support import Trial

RULE = '[monitoring]\nalpha = 0.025\nalternative = "less"\nboundary = "spending-obrien-fleming"\n'
FIXED = (stats.norm.isf(0.025) + stats.norm.isf(0.2)) ** 2


@pytest.fixture
def designed(tmp_path, cli):
    def run(text, *flags):
        (tmp_path / "design.toml").write_text(text, encoding="utf-8")
        return cli("design", tmp_path / "design.toml", *flags)

    return run


def udca_with(design, **changes):
    text = DEMO.plan.read_text().replace("[0.4, 0.75, 1.0]", "[1]")
    for old, new in changes.items():
        text = text.replace(old.replace("_", "-"), new)
    return f"{text}\n[design]\n{design}"


def test_monitoring_alone_is_enough(designed, tmp_path):
    text = RULE + 'looks = [0.3333333333, 0.6666666667, 1]\nfutility = "spending-obrien-fleming"'
    figures = designed(text, "--power", 0.8, "--json", "--plot", tmp_path / "b.svg").json
    assert figures["boundaries"] == pytest.approx([-3.7103, -2.51143, -1.99305], abs=1e-4)
    assert figures["futility_boundaries"] == pytest.approx([0.23614, -1.17037], abs=1e-4)
    assert figures["p_value_boundaries"] == pytest.approx(stats.norm.cdf(figures["boundaries"]))
    assert "<svg" in (tmp_path / "b.svg").read_text()
    assert "Inflation factor at 80% power: 1.1043" in designed(text).out


@pytest.mark.parametrize(
    ("effect", "design", "beta", "variance"),
    [
        ("risk-difference", "effect = -0.1", -0.1, 2 * 0.3 * 0.7 + 2 * 0.2 * 0.8),
        (
            "risk-ratio",
            "effect = 0.5\nallocation = 2",
            np.log(0.5),
            3 * 0.7 / 0.3 + 1.5 * 0.85 / 0.15,
        ),
        ("odds-ratio", "effect = 0.25925925925926", np.log(7 / 27), 2 / 0.21 + 2 / 0.09),
    ],
)
def test_one_look_has_the_textbook_sample_size(designed, effect, design, beta, variance):
    """For Wald's test. `test_sizes` has the score test."""
    text = udca_with(f"{design}\ncontrol_risk = 0.3", risk_ratio=effect)
    text = text.replace("[analysis]", "[analysis]\nsmall_sample = false")
    figures = designed(text, "--json").json
    assert figures["max_subjects"] == np.ceil(FIXED * variance / beta**2)
    assert figures["max_information"] == pytest.approx(FIXED / beta**2)
    power = stats.norm.cdf(abs(beta) * np.sqrt(170 / variance) - stats.norm.isf(0.025))
    assert figures["power_at_planned_size"] == pytest.approx(power)


def test_the_ordinal_example_needs_about_what_its_trial_planned(designed):
    text = TEMPLATES["lagged"].plan.read_text("utf-8").replace("[0.45, 0.65, 0.85, 1.0]", "[1]")
    # TESICO planned 602 for 80% power at an odds ratio of 1.5 (Tsiatis and Davidian, 2022).
    assert designed(text, "--json").json["max_subjects"] == pytest.approx(602, rel=0.01)


def test_two_active_arms_get_dunnetts_boundary(designed):
    text = udca_with("effect = [-0.1, -0.1]\ncontrol_risk = 0.55", risk_ratio="risk-difference")
    assert designed(text, "--json").json["boundaries"] == pytest.approx([-2.212], abs=0.002)


def test_a_chi_square_sample_size(designed):
    text = '[monitoring]\nalpha = 0.05\nlooks = [1]\nboundary = "pocock"\n'
    figures = designed(
        text + "[design]\neffect = [1, 2]\nvariance = [[400, 0], [0, 400]]", "--json"
    ).json
    powers = stats.ncx2.sf(
        stats.chi2.isf(0.05, 2), 2, (figures["max_subjects"] - np.array([1, 0])) / 80
    )
    assert powers[0] < 0.8 <= powers[1]
    assert designed(text, "--df", 2, "--json").json["boundaries"] == figures["boundaries"]


@pytest.mark.parametrize("name", ["single-option", "two-stage", "control-arm"])
def test_a_smarts_planned_covariance_is_that_of_ipw_in_a_large_trial(name):
    rng = np.random.default_rng(1)
    trial = smart(rng, name, 60_000)
    data = prepared_smart(trial.subjects.assign(y=rng.normal(50, 3, 60_000)), 2000, trial.keys)
    found = data.estimates[0]["ipw"].covariance * 60_000
    assumptions = Assumptions(
        effect=[51] * len(found), sd=3, response_shares={"yes": 0.4, "no": 0.6}
    )
    np.testing.assert_allclose(
        expected(data.settings, assumptions, {}).covariance, found, rtol=0.06, atol=0.01
    )


@pytest.mark.parametrize("method", TEMPLATES)
def test_each_example_has_a_design(method, tmp_path, cli):
    figures = cli("design", Trial.copy_of(TEMPLATES[method], tmp_path, cli).plan, "--json").json
    assert sum(figures["under_effect"]["crossing"]) == pytest.approx(figures["power"], abs=0.001)
    assert sum(figures["under_null"]["crossing"]) == pytest.approx(figures["alpha"], abs=0.001)
    assert (
        figures["under_effect"]["expected_fraction"]
        < 1
        < (figures["max_subjects"] or figures["max_events"])
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RULE + "looks = [0.5, 1]\nfutility = [0, 1]", "one futility value for each"),
        (RULE + 'looks = [0.5, 1]\nfutility = "spending-pokock"', "Did you mean 'spending-pocock'"),
        (RULE + 'looks = [0.5, 1]\nfutility = "spending-hsd"', "needs futility_parameter"),
        (RULE + "looks = [0.5, 1]\nfutility = [-2.5]\nbinding = true", "alpha cannot be spent"),
        (RULE + "looks = [0.5, 1]\nbinding = true", "needs futility"),
        (
            RULE.replace('"less"', '"two-sided"')
            + "looks = [0.5, 1]\nfutility = 0.1\nbinding = true",
            "one-sided",
        ),
        (udca_with("effect = 1.5\ncontrol_risk = 0.3"), "no sample size gives power"),
        (udca_with("effect = -0.5\ncontrol_risk = 0.3"), "must be a ratio"),
        (udca_with("effect = 0.5"), "needs control_risk or variance"),
        (udca_with("effect = [0.5, 0.6]\nvariance = 3"), "matrix with 2 rows"),
    ],
    ids=range(10),
)
def test_a_faulty_design_is_refused(designed, text, message):
    run = designed(text)
    assert run.code == 2
    assert message in run.err
