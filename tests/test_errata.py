"""`reproduce` puts down to a correction only the figures that it can change."""

import copy
import re
from dataclasses import replace

import pytest

from interlook.archive.comparison import number_differences
from interlook.schemas.stored.dependence import dependences, explained, patterns
from interlook.trial.errata import ERRATA
from tests.support import ROOT

RELEASED = ROOT / "tests/released"
ARCHIVES = sorted(str(path.parent.relative_to(RELEASED)) for path in RELEASED.rglob("ledger.jsonl"))
# Besides the number enrolled, figures that lie near those which the archive's errata do change.
BEYOND_THE_ERRATA = {
    "format-1/SYMPTOMS-12": [
        "estimates/gee/age/effective_n",
        "estimates/gee-available/age/estimate",
        "information_fraction",
        "boundary",
        "alpha_spent",
        "guidance/level",
        "details/profiles/0/mean",
    ],
    "format-1/WINDOW-12": ["guidance/level", "details/arms/0/known"],
    "format-1/STEPPED-CARE": ["test/statistic"],
}


def raised(results, keys):
    results = copy.deepcopy(results)
    for *steps, last in patterns(keys):
        holder = results
        for step in steps:
            holder = holder[int(step) if isinstance(holder, list) else step]
        holder[last] += 1
    return results


@pytest.mark.parametrize("archive", ARCHIVES)
@pytest.mark.usefixtures("quick")
def test_other_differences_are_found_in_every_archive(archive, cli, monkeypatch):
    keys = ["enrolled", *BEYOND_THE_ERRATA.get(archive, [])]
    monkeypatch.setattr(
        "interlook.flows.reproduce.number_differences",
        lambda archived, now: number_differences(archived, raised(now, keys)),
    )
    run = cli("reproduce", RELEASED / archive, "--look", 1)
    assert (run.code, set(re.findall(r"results\.json: (\S+) was", run.err))) == (5, set(keys))
    assert "install the versions" in run.err
    assert ("other differences" in run.err) == ("corrections since then" in run.err)


def explained_among(changed, direct, **changes):
    look = {"fraction_from_se": False, "boundary_from_covariance": False} | changes
    links = list(dependences("aipw2", ["First", "Second"], **look))
    found = explained(patterns(changed), patterns(direct), links)
    return ["/".join(path) for path in patterns(changed) if path in found]


def test_the_tested_estimate_explains_what_follows_from_it_and_another_does_not():
    following = ["test/statistic", "decision", "secondary/Second/reached"]
    changed = ["estimates/ipw/A/estimate", "estimates/aipw2/A/estimate", *following, "enrolled"]
    assert explained_among(changed, ["estimates/aipw2"]) == changed[1:-1]
    assert explained_among(changed, ["estimates/ipw"]) == changed[:1]


def test_a_cause_that_did_not_change_explains_nothing():
    assert explained_among(["test/statistic", "decision"], ["estimates/aipw2"]) == []


def test_a_subgroup_s_estimate_explains_the_test_of_interaction():
    changed = ["subgroups/sex/F/A/estimate", "interactions/sex"]
    assert explained_among(changed, ["subgroups"]) == changed
    assert explained_among(changed[1:], ["subgroups"]) == []


def test_a_key_is_matched_whole():
    changed = ["estimates/gee/A/se", "estimates/gee-available/A/se", "estimates/gee/A/estimate"]
    assert explained_among(changed, ["estimates/gee/*/se"]) == changed[:1]


@pytest.mark.parametrize(
    ("condition", "changed"),
    [
        ("fraction_from_se", ["test/quantities/A/se", "information_fraction", "final", "boundary"]),
        ("boundary_from_covariance", ["test/covariance/0/0", "boundary", "alpha_spent"]),
    ],
)
def test_precision_explains_a_boundary_only_where_that_rests_on_it(condition, changed):
    assert explained_among(changed, ["test"]) == changed[:1]
    assert explained_among(changed, ["test"], **{condition: True}) == changed


def test_a_secondary_outcome_explains_only_the_decisions_after_it():
    changed = [
        f"secondary/{name}/{key}"
        for name in ("First", "Second")
        for key in ("boundary", "decision")
    ]
    assert explained_among([*changed, "decision"], changed[:1]) == [*changed[:2], changed[3]]
    assert explained_among([*changed, "decision"], changed[2:3]) == changed[2:]


@pytest.mark.parametrize("explains", [(), ("",), ("boundary", "*")])
def test_an_erratum_must_name_what_it_explains(explains):
    with pytest.raises(ValueError, match="must name the keys"):
        replace(ERRATA["completers"], explains=explains)


def test_few_events_explain_an_estimate_only_where_an_arm_has_none():
    keys = ERRATA["few-events"].keys_explained
    assert "estimates/aipw2/*/estimate" in set(keys({"unvarying": True})) - set(keys({}))


def test_added_keys_and_a_later_methods_version_are_no_difference():
    archived = {"methods_version": 2, "errata": [], "harm": [{"arm": "A"}], "boundary": 2.0}
    now = {"methods_version": 3, "errata": ["new"], "harm": [{"arm": "A", "added": 1}]}
    assert number_differences(archived, now | {"boundary": 2.5, "hypotheses": {}}) == {
        ("boundary",): "boundary was 2 and is now 2.5"
    }
