"""The scripts behind the docs' figures run too seldom to show when the package has moved on.

So each runs here on the first few trials of every row, and must agree with the docs as far as so
few trials can tell.
"""

import pkgutil
import re
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import benchmarks
from benchmarks import lagged_inference, validation
from benchmarks.validation import imputation, runs
from benchmarks.validation.__main__ import PAGE, PAPERS, TABLES, main
from benchmarks.validation.__main__ import paper as one_paper
from benchmarks.validation.tables import published
from interlook.methods.monitoring.adjusted import Stagewise
from interlook.methods.monitoring.group_sequential import GroupSequentialTest

REPLICATES = {
    "level": 3,
    "imputation": 2,
    "sequential_gee": 2,
    "scarce": 20,
    "protocol_tests": 3,
    "survival": 20,
    "cox_models": 4,
    "recurrent": 4,
    "mmrm": 4,
    "stopping_rules": 10,
    "repeated_assumptions": 2,
    "questions": 20,
    "lagged_assumptions": 3,
    "reachable": 3,
    "sizes": 2,
    "smart_course": 2,
    "timeliness": 2,
    "conduct": 2,
    "graphs": 5,
}
# Trials a row, where they are quick.
OF_PAPERS = {"time_lagged": 8, "one_look": 12}
# By how much a trial's standard errors vary together, over the root of the number of trials.
SE_ERRORS = {"time_lagged": 0.01 / 16**0.5, "one_look": 0.19 / 60**0.5, "smart": 0.035 / 6**0.5}
# What the scripts are made of.
PARTS = {"__main__", "runs", "tables", "dropout", "few_clusters", "few_events", "likelihood"}
_SIDES = ["O'Brien–Fleming: lower", "higher", "Pocock: lower", "higher.1"]
# By table: how many columns name a row, and the columns that have a share of trials.
COLUMNS = {
    "resized": (2, ["Raised", "Type I error"]),
    "nominal": (3, ["Type I error"]),
    "level": (1, ["O'Brien–Fleming", "Pocock"]),
    "power": (2, ["Plain", "Default"]),
    "imputation": (4, ["`regression`: rejects", "`forest`: rejects"]),
    "curved": (2, ["Rejects"]),
    "warned": (1, []),
    "precision": (2, []),
    "yardsticks": (1, []),
    "events": (4, ["`greater`", "`less`"]),
    "named": (2, ["Plain: `less`", "`greater`", "`small_sample`: `less`", "`greater`.1"]),
    "clusters": (3, ["Rejects"]),
    "windows": (4, ["Rejects"]),
    "survival": (2, _SIDES),
    "cox": (2, ["Lower", "Higher"]),
    "adjustment": (2, ["`unadjusted`", "`adjusted`"]),
    "blocks": (2, _SIDES),
    "clusters_and_ratios": (1, ["O'Brien–Fleming", "Pocock"]),
    "warnings": (1, ["Rejects without a warning"]),
    "recurrent": (2, ["`negative-binomial`: lower", "higher", "`lwyy`: lower", "higher.1"]),
    "increments": (1, []),
    "mmrm": (2, ["O'Brien–Fleming", "Pocock"]),
    "smarts": (1, ["Rejects"]),
    "reachable": (1, ["Crosses"]),
    "binding": (1, ["Rejects", "Stops for futility"]),
    "sizes": (2, ["Rejects"]),
    "timeliness": (2, ["Warns in any case", "Crosses"]),
    "conduct": (1, ["Rejects", "Warns"]),
    "graphs": (1, ["Family-wise error"]),
    "holm": (2, []),
    "unlike": (3, ["`greater`", "`less`"]),
    "questions": (1, ["Any false rejection"]),
}


def modules_of(package):
    return {module.name for module in pkgutil.iter_modules(package.__path__)}


def tables_in(text):
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text.replace("**", "").replace("−", "-")):
        header, _, *rows = (re.split(r" ?\| ?", line)[1:-1] for line in table.splitlines())
        names = [name + ".1" * (name in header[:place]) for place, name in enumerate(header)]
        yield pd.DataFrame([row for row in rows if row[0] != "Target"], columns=names)


def marked(page, mark):
    (table,) = tables_in(page.read_text("utf-8").split(f"<!-- {mark} -->")[1])
    return table


def numbers(cells):
    return cells[cells != ""].astype(float)


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A copy of the docs' page, without its tables."""
    monkeypatch.setattr(runs, "CACHE", tmp_path / "cache")
    monkeypatch.setenv("INTERLOOK_WORKERS", "1")
    copy = tmp_path / PAGE.name
    copy.write_text(re.sub(r"(?m)^\|.*\n", "", PAGE.read_text("utf-8")), "utf-8")
    return copy


def test_each_script_finds_what_it_imports():
    names = [each.name for each in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.validation.level" in [import_module(name).__name__ for name in names]


def test_no_validation_script_or_table_is_without_a_run():
    assert modules_of(validation) - PARTS == {*TABLES, *PAPERS}
    marks = {mark for tables in TABLES.values() for mark in tables}
    assert set(re.findall(r"<!-- (\w+) -->", PAGE.read_text("utf-8"))) == {*marks, "papers"}
    timings = {name for name in modules_of(benchmarks) if name.endswith("speed")}
    timings |= {"start_up", "safety_tables", "timing"}
    data = {"cohorts", "gee_trials", "lagged_trials", "oncology_trial", "smart_trials"}
    # tests/methods/smart/test_values.py runs smart_numerical.
    assert modules_of(benchmarks) - timings - data - {"write_examples", "write_pictures"} == {
        *("validation", "lagged_inference", "smart_numerical")
    }


def precision_of_more_regressions(replicates):
    """A trial takes a twentieth of the time that it does with forests."""
    rows = [
        (*row, 20 if "regression" in row[1] else replicates) for *row, _ in imputation.early_looks()
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(imputation, "early_looks", lambda: rows)
        return imputation.precision()


@pytest.mark.parametrize("script", TABLES)
def test_a_scripts_first_trials_agree_with_the_docs(script, page, monkeypatch):
    if script == "imputation":
        monkeypatch.setitem(TABLES[script], "precision", precision_of_more_regressions)
    main([script], page, replicates=(replicates := REPLICATES[script]))
    for mark in TABLES[script]:
        found, documented, (naming, shares) = marked(page, mark), marked(PAGE, mark), COLUMNS[mark]
        assert list(found) == list(documented)
        pd.testing.assert_frame_equal(found.iloc[:, :naming], documented.iloc[:, :naming])
        assert not re.search(r"\b(nan|inf)\b", found.to_csv())
        for column in shares:
            rates, usual = numbers(found[column]), numbers(documented[column]).mean()
            test = stats.binomtest(round(rates.sum() * replicates), len(rates) * replicates, usual)
            assert test.pvalue > 1e-4, (mark, column)
        if "Mean SE" in found:  # A trial's own differs by a fifth from the mean.
            ratios = numbers(found["Mean SE"]) / numbers(documented["Mean SE"])
            errors = (ratios - 1) * np.sqrt(numbers(found["Trials"])) / 0.2
            assert max(*errors.abs(), abs(errors.sum()) / len(errors) ** 0.5) < 3, mark
            assert (ratios - 1).abs().max() < 0.3, mark
        # A null scenario whose looks were all refused would not reject either.
        for column in found.filter(like="Refused looks"):
            assert set(found[column][documented[column].isin(["0", "0, 0"])]) <= {"0", "0, 0"}


def figures_of(page, paper):
    """Each cell's column, the paper's figure, and ours."""
    text = (page.parent / f"validation/{paper.replace('_', '-')}.md").read_text("utf-8")
    cells = pd.concat(table.stack() for table in tables_in(text)).droplevel(0)
    theirs, ours = cells.str.extract(r"^(\S+) / (\S+)").dropna().astype(float).T.to_numpy()
    return cells[cells.str.contains(" / ")].index, theirs, ours


def test_the_first_trials_of_each_paper_agree_with_it(page, monkeypatch):
    def fewer_that_impute(file):
        """Such a trial takes half a second. The rows differ only in their parameters."""
        rows = published(file)
        return rows[::5] if "Missing" in rows[0] else rows

    def more_that_are_quick(page, name, replicates):
        return one_paper(page, name, replicates=OF_PAPERS.get(name, replicates))

    monkeypatch.setattr("benchmarks.validation.tables.published", fewer_that_impute)
    monkeypatch.setattr("benchmarks.validation.__main__.paper", more_that_are_quick)
    main(["papers"], page, replicates=2)
    found, documented = marked(page, "papers"), marked(PAGE, "papers")
    pd.testing.assert_frame_equal(found[["Paper", "Table"]], documented[["Paper", "Table"]])
    assert (found["Figures"] == documented["Figures"])[~found["Table"].str.contains("imput")].all()
    for paper in PAPERS:
        (column, theirs, ours), (columns, _, usual) = (figures_of(x, paper) for x in (page, PAGE))
        assert np.isfinite(ours).all(), paper
        rejects = column.str.match("Rejects|Pocock|Wang")
        # Levels and powers apart, lest their errors cancel. Each rests on 24 trials or more.
        for kind in (rejects & (theirs < 0.15), rejects & (theirs >= 0.15)):
            error = np.sqrt(np.mean(theirs[kind] * (1 - theirs[kind])) / 24)
            assert ours[kind].mean() == pytest.approx(theirs[kind].mean(), abs=3 * error), paper
        if (is_se := column == "Mean SE").any():
            ratio = np.mean(ours[is_se] / usual[columns == "Mean SE"])
            assert ratio == pytest.approx(1, abs=3 * SE_ERRORS[paper]), paper


def chance_that_any_crosses(covariance, limits):
    law = stats.multivariate_normal(cov=covariance, seed=0)
    return 1 - law.cdf(limits * np.sqrt(np.diag(covariance)))


def chance_to_cross(fractions, limits):
    return chance_that_any_crosses(np.minimum.outer(fractions, fractions), np.array(limits))


def pocock(fraction):
    return 0.025 * np.log1p((np.e - 1) * min(fraction, 1))


def stagewise_tail(looks, effect):
    """Under the effect, each boundary lies nearer by that many of its look's standard errors."""
    estimate, se, df = np.transpose([(x.pivot.estimate, x.pivot.se, x.pivot.df) for x in looks])
    reached = stats.t.isf(stats.norm.sf([x.stage.critical_value for x in looks]), df)
    reached[-1] = estimate[-1] / se[-1]
    limits = stats.norm.isf(stats.t.sf(reached - effect / se, df))
    return chance_to_cross([x.stage.fraction for x in looks], limits)


def test_each_trial_of_inference_after_repeated_looks_is_judged_rightly(monkeypatch, capsys):
    """Ten trials can show no coverage, so each one's boundaries and tail are worked out again."""
    until_stop, of_three_arms = [], []

    def noting(settings, **keys):
        rule = GroupSequentialTest(settings, **keys)
        if len(looks := keys.get("covariances", ())) == 1:
            of_three_arms.append((*looks, rule.next([], looks[0].fraction, final=False)))
        return rule

    monkeypatch.setattr(lagged_inference, "GroupSequentialTest", noting)
    monkeypatch.setattr(
        lagged_inference, "Stagewise", lambda x: until_stop.append(x) or Stagewise(x)
    )
    lagged_inference.main(trials=10, workers=1)
    assert len(until_stop) == len(of_three_arms) == 10
    effect, verdicts = lagged_inference.EFFECT, []
    for looks in until_stop:
        t, limits = np.transpose([(x.stage.fraction, x.stage.critical_value) for x in looks])
        assert chance_to_cross(t, limits) == pytest.approx(pocock(t[-1]), rel=0.01)
        tail = stagewise_tail(looks, effect)
        assert Stagewise(looks).tail(effect) == pytest.approx(tail, abs=2e-4)
        verdicts.append([0.025 < tail < 0.975, tail < 0.5, looks[-1].pivot.estimate > effect])
    spent = [
        chance_that_any_crosses(look.covariance, boundary.value) / pocock(look.fraction)
        for look, boundary in of_three_arms
    ]
    # The script's few draws leave each with an error of 2%.
    assert spent == pytest.approx([1] * 10, abs=3 * 0.02)
    assert np.mean(spent) == pytest.approx(1, abs=3 * 0.02 / 10**0.5)
    shares = re.findall(r"(?m)^\| .*? \| (\S+) \|", capsys.readouterr().out)
    repeated, *stagewise, crosses = map(float, shares)
    assert stagewise == pytest.approx(np.mean(verdicts, axis=0))
    assert 10 * repeated >= stats.binom.ppf(0.02, 10, 0.95)
    assert crosses <= 0.1
