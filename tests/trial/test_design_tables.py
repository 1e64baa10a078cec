"""`design` gives each hypothesis's boundaries, power and dates, at each alpha that it can hold."""

import json
import tomllib
from datetime import date
from math import exp, log, sqrt

import numpy as np
import pytest
from scipy import integrate, stats

import interlook

TRIAL = """format = 1
[trial]
id = "T"
max_subjects = 600
enrolment = [2024-01-01, 2024-12-31]
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
arm = "arm"
control = "control"
[monitoring]
alpha = 0.025
alternative = "less"
boundary = "spending-obrien-fleming"
looks = [0.58, 0.8, 1]
"""
BOTH_WAYS = """[graph]
alpha = { PFS = 0.0095, OS = 0.0155 }
transitions = { PFS = { OS = 1 }, OS = { PFS = 1 } }
"""


def outcome(name, *keys, table="analysis"):
    lines = f"[[{table}]]", f'name = "{name}"', 'method = "survival"', 'effect = "hazard-ratio"'
    return "\n".join([*lines, f'event_date = "{name[:2]}"', 'better = "lower"', *keys, ""])


def follower(name, *keys):
    return outcome(name, "tested = true", *keys, table="secondary")


def dual(*keys, pfs=()):
    first = outcome("PFS", "max_events = 468", "monitoring.looks = [0.79, 1]", *pfs)
    return TRIAL + BOTH_WAYS + first + outcome("OS", "max_events = 416", *keys)


@pytest.fixture
def designed(tmp_path, cli):
    def run(text, *flags):
        (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
        return cli("design", tmp_path / "plan.toml", *flags)

    return run


@pytest.fixture
def tables(designed):
    return lambda text, name="OS": designed(text, "--json").json["hypotheses"][name]


def test_keynote_189(designed):
    figures = designed(dual(), "--json").json
    low, high = figures["hypotheses"]["OS"]["tables"]
    assert (low["alpha"], high["alpha"]) == (0.0155, 0.025)
    assert low["boundaries"] == pytest.approx([-2.9715, -2.4926, -2.2155], abs=2e-4)
    assert high["boundaries"] == pytest.approx([-2.7215, -2.2831, -2.0300], abs=2e-4)
    assert low["effect_boundaries"] is low["cumulative_power"] is None
    assert figures["alpha"] == 0.0095
    assert figures["boundaries"] == figures["hypotheses"]["PFS"]["tables"][0]["boundaries"]


@pytest.mark.parametrize("spending_time", ["planned", "minimum"])
def test_keynote_181(tables, spending_time):
    keys = f'monitoring = {{ looks = [0.76, 1], spending_time = "{spending_time}" }}'
    text = dual(keys, "design = { effect = 0.65, events = [251, 310] }").replace("416", "310")
    found = tables(text.replace("0.0155", "0.008"))
    assert found["tables"][0]["p_value_boundaries"] == pytest.approx([0.0023, 0.0075], abs=1e-4)
    assert (found["spending_times"], found["events"]) == ([0.76, 1], pytest.approx([251, 310]))


def test_monarch_2_as_a_fixed_sequence(tables):
    survival = follower("OS", "max_events = 441", "monitoring.looks = [0.25, 0.5, 0.75, 1]")
    found = tables(TRIAL + outcome("PFS", "max_events = 378") + survival)
    (table,) = found["tables"]
    published = [0.00001, 0.00152, 0.00916, 0.02200]
    assert table["p_value_boundaries"] == pytest.approx(published, abs=1e-5)
    assert (found["initial_alpha"], table["alpha"]) == (0, 0.025)


def test_a_two_sided_graph_has_the_boundaries_of_half_its_alpha(tables):
    text = dual("design.effect = 0.7").replace('"less"', '"two-sided"').replace("0.025", "0.05")
    table = tables(text.replace("0.0095", "0.019").replace("0.0155", "0.031"))["tables"][0]
    assert table["boundaries"] == pytest.approx([2.9715, 2.4926, 2.2155], abs=2e-4)
    assert table["p_value_boundaries"] == pytest.approx(2 * stats.norm.sf(table["boundaries"]))
    assert max(table["effect_boundaries"]) < 0 < min(table["opposite_effect_boundaries"])


def test_effects_and_power_follow_from_the_events_and_the_allocation(tables):
    found = tables(dual("design = { effect = 0.7, allocation = 2, events = [200, 350, 400] }"))
    information = np.array([200, 350, 400]) * 2 / 9
    correlation = np.sqrt(
        np.minimum.outer(*[information] * 2) / np.maximum.outer(*[information] * 2)
    )
    for table in found["tables"]:
        z = np.array(table["boundaries"])
        assert table["effect_boundaries"] == pytest.approx(z / np.sqrt(information))
        for ratio, wanted in ((1, table["alpha"]), (0.7, table["cumulative_power"][-1])):
            law = stats.multivariate_normal(-log(ratio) * np.sqrt(information), correlation, seed=1)
            assert 1 - law.cdf(-z) == pytest.approx(wanted, abs=5e-5)


def events_by(day, participants, ratio, median):
    """With even enrolment over 365 days, and equal arms."""
    hazards = log(2) / median * np.array([1, ratio])
    risk = integrate.quad(
        lambda entry: 1 - np.exp(-hazards * (day - entry)).mean(), 0, min(day, 365)
    )
    return participants * risk[0] / 365


def days_to(written):
    return (date.fromisoformat(written) - date(2024, 1, 1)).days


def test_a_population_has_its_events_from_its_own_participants(tables):
    keys = 'population = "marker == 1"', "design = { effect = 0.7, control_median = 300 }"
    found = tables(dual(*keys, "max_subjects = 500"))
    for events, when in zip(found["events"], map(days_to, found["dates"]), strict=True):
        assert events_by(when - 1, 500, 0.7, 300) < events <= events_by(when, 500, 0.7, 300)
    unknown, few = tables(dual(*keys)), tables(dual(*keys, "max_subjects = 400"))
    assert unknown["dates"] is None
    assert "give this outcome max_subjects" in unknown["notes"][0]
    assert few["dates"][-1] is None
    assert "400 participants cannot be expected ever to have 416" in few["notes"][0]


def test_outcomes_that_would_date_one_look_differently_are_named(designed):
    assumed = "design = {{ effect = 0.7, control_median = {} }}".format
    found = designed(dual(assumed(500), pfs=[assumed(150)]), "--json").json["hypotheses"]
    first = found["PFS"]["dates"][0]
    assert f"Look 1 is expected at {first} by the events of PFS" in found["OS"]["notes"][0]
    said = int(found["OS"]["notes"][0].split("to have ")[1].split()[0])
    assert said == pytest.approx(events_by(days_to(first), 600, 0.7, 500), abs=1)


def test_first_and_final_look_cut_a_schedule(tables):
    found = tables(dual("first_look = 2", "final_look = 3"))
    assert (found["looks"], found["fractions"]) == ([2, 3], [0.58, 0.8])
    rho, bounds = sqrt(0.58 / 0.8), -np.array(found["tables"][0]["boundaries"])
    spent = 1 - stats.multivariate_normal(cov=[[1, rho], [rho, 1]], seed=1).cdf(bounds)
    assert (bounds[0], spent) == (pytest.approx(2.9715, abs=2e-4), pytest.approx(0.0155, abs=2e-5))
    assert "ends it at 80%" in found["notes"][0]


def test_without_events_of_its_own_an_outcome_has_the_first_ones_fractions(tables):
    first = outcome("PFS", "max_events = 400", "monitoring.looks = [0.3, 0.6, 1]")
    found = tables(TRIAL + first + follower("OS", "first_look = 2", "design.effect = 0.7"))
    assert (found["looks"], found["fractions"], found["events"]) == ([2, 3], [0.6, 1], None)
    assert found["tables"][0]["cumulative_power"] is None


def test_events_that_are_left_open_are_those_that_the_starting_alpha_needs(tables):
    found = tables(
        dual("design.effect = 0.7", "monitoring.looks = [1]").replace("max_events = 416", "")
    )
    needed = [4 * (stats.norm.isf([a, 0.2]).sum() / log(0.7)) ** 2 for a in (0.0155, 0.025)]
    assert [table["size_needed"] for table in found["tables"]] == list(np.ceil(needed))
    assert found["events"] == [np.ceil(needed[0])]


@pytest.mark.parametrize(
    ("procedure", "alphas"), [("holm", [0.025 / 3, 0.0125, 0.025]), ("co-primary", [0.025])]
)
def test_ready_made_graphs(designed, procedure, alphas):
    outcomes = "".join(outcome(f"H{k}", "max_events = 300") for k in range(3))
    text = f'{TRIAL}[graph]\nprocedure = "{procedure}"\n{outcomes}{follower("Last")}'
    found = designed(text, "--json").json["hypotheses"]
    assert [table["alpha"] for table in found["H1"]["tables"]] == pytest.approx(alphas)
    assert [table["alpha"] for table in found["Last"]["tables"]] == [0.025]
    assert found["H1"]["has_every_alpha"]


def test_a_large_graph_shows_some_alphas_and_says_so(tables):
    levels = ", ".join(f"H{k} = {0.025 * 2**k / 63}" for k in range(6))
    outcomes = "".join(outcome(f"H{k}", "max_events = 300") for k in range(6))
    text = f'{TRIAL}[graph]\nprocedure = "holm"\nalpha = {{ {levels} }}\n{outcomes}'
    found = tables(text.replace("0.58, 0.8, 1", "1"), "H0")
    alphas = [table["alpha"] for table in found["tables"]]
    assert (len(alphas), alphas[0], alphas[-1]) == pytest.approx((16, 0.025 / 63, 0.025))
    assert not found["has_every_alpha"]
    assert "too large for a table of every alpha" in found["notes"][-1]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (dual("design.effect = 1.3"), "analysis 'OS': design.effect is not on the side"),
        (dual("design = { effect = 0.7, events = [9, 416] }"), "each of the outcome's 3 analyses"),
        (dual("design = { effect = 0.7, events = [9, 416, 420] }"), "earlier one would be final"),
        (dual("design = { effect = 0.7, events = [9, 8, 416] }"), "must be rising"),
        (dual('arm = "high"', "design.effect = [0.7, 0.8]"), "only the arm 'high' is tested"),
        (TRIAL + BOTH_WAYS, "graph needs its outcomes"),
    ],
    ids=range(6),
)
def test_faults_name_the_outcome_and_the_key(designed, text, fault):
    run = designed(text)
    assert run.code == 2
    assert fault in run.err


def test_the_terminal_the_page_and_python_give_the_same(designed, tmp_path):
    text = (
        dual("design.effect = 0.7", "monitoring.futility = [-0.25, -1]")
        .replace('"OS"', '"OS<b>"')
        .replace("OS =", '"OS<b>" =')
    )
    ratio = f"{exp(-2.9715 * 2 / sqrt(0.58 * 416)):.3f}"
    run, page = (
        designed(text, "--page", tmp_path / "a.html"),
        (tmp_path / "a.html").read_text("utf-8"),
    )
    for shown in (run.out, page):
        assert all(
            figure in shown for figure in ("−2.9715", "−0.25", ratio, "PFS passes 1 of its alpha")
        )
    assert "<img" in page
    assert "OS<b>" not in page
    planned = interlook.design(tomllib.loads(text))
    assert planned.figures == json.loads(designed(text, "--json").out)
    assert f"{exp(planned.table['effect']['OS<b>', 0.0155, 1]):.3f}" == ratio
    planned.write_page(tmp_path / "b.pdf")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")
    assert "ends in .html or .pdf" in designed(text, "--page", tmp_path / "a.doc").err
