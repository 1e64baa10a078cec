import json
import re
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook import DataError, PlanError
from interlook.examples import TEMPLATES
from interlook.schemas.plan.loading import parse_plan
from interlook.snapshot.values.spelling import respellings
from tests.snapshot.reading import (
    DATES,
    AtCutoff,
    assert_is_udca,
    checked,
    csv,
    read_example,
    read_udca,
    text_frames,
    udca_frame,
    udca_snapshot,
)
from tests.support import Trial, pdf_text

DATE_FORMATS = [
    *("%Y-%m-%d", "%Y-%m-%dT08:30:00Z", "%Y/%m/%d", "%d%b%Y", "%d%b%Y:08:30:00", "%d-%b-%Y"),
    *("%B %d, %Y", "%d/%m/%Y", "%d.%m.%Y 08:30", "%m/%d/%Y", "%m/%d/%Y 8:30 PM"),
]


def with_text(column, values):
    """The demo's file with its first values in a column replaced."""
    frame = udca_frame().astype("str").fillna("")
    frame.loc[: len(values) - 1, column] = values
    return csv(frame)


@settings(max_examples=80)
@given(
    sep=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    lineterminator=st.sampled_from(["\n", "\r\n", "\r"]),
    date_format=st.sampled_from(DATE_FORMATS),
    na_rep=st.sampled_from(["", "NA", ".", "NULL"]),
    quoting=st.sampled_from([0, 1]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    header=st.sampled_from([str, str.upper, " {} ".format]),
    label=st.sampled_from([str, " {}\xa0".format, lambda arm: arm.replace("Placebo", "PLACEBO")]),
    title=st.sampled_from(["", "Données, version 2; 1993\n\n", "sep=;\n"]),
    padded=st.booleans(),
)
def test_a_table_in_any_dialect_reads_back_the_same(
    encoding, header, label, title, padded, **options
):
    frame = udca_frame()
    frame = frame.assign(arm=frame["arm"].map(label), note='é "x", y; z').rename(columns=header)
    if padded:
        frame.insert(2, "", "")
    text = title + frame.to_csv(index=False, **options) + "\n\n" * padded
    assert_is_udca(read_udca(text.encode(encoding)))


def as_a_german_spreadsheet_saves(example):
    files = {}
    for name, frame in text_frames(example).items():
        text = frame.rename(columns=str.title).to_csv(index=False, sep=";")
        text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", text)
        text = text.replace(".", ",").replace(";yes;", ";1;").replace(";no;", ";0;")
        files[name.upper()] = f"Übersicht\r\n{text}".encode("cp1252")
    return files


@pytest.mark.parametrize("method", TEMPLATES)
def test_the_examples_as_a_german_spreadsheet_saves_them(method):
    example = TEMPLATES[method]
    plan, cutoff = parse_plan(example.plan.read_bytes(), "plan"), example.cutoffs[0]
    found = AtCutoff(checked(plan, as_a_german_spreadsheet_saves(example), cutoff))
    expected = read_example(example, cutoff)
    assert (found.subjects, found.visits) == (expected.subjects, expected.visits)
    assert found.cohort.followed_until.tolist() == expected.cohort.followed_until.tolist()
    assert "Read for 'subjects.csv'." in found.choices
    assert "Numbers have decimal commas." in found.choices
    assert "Text in WINDOWS-1252, separated by semicolons" in found.choices


@pytest.mark.usefixtures("quick")
def test_a_look_at_such_files_says_how_they_were_read_and_is_reproduced(tmp_path, cli):
    example = TEMPLATES["lagged"]
    trial, cutoff = Trial.copy_of(example, tmp_path, cli), example.cutoffs[0]
    expected = trial.look(cutoff).json
    for path in list(trial.snapshot.iterdir()):
        path.unlink()
    for name, content in as_a_german_spreadsheet_saves(example).items():
        (trial.snapshot / name).write_bytes(content)
    trial.plan.write_text(trial.plan.read_text("utf-8"), encoding="utf-8-sig", newline="\r\n")
    trial.archive = tmp_path / "second"
    assert trial.look(cutoff).json["test"] == expected["test"]
    assert trial.look(cutoff).json["look"] == 1
    closed = trial.looks[0] / "closed"
    choices = json.loads((closed / "validation.json").read_bytes())["tables"][0]["choices"]
    assert "Read for 'subjects.csv'." in choices
    report = pdf_text(closed / "report.pdf")
    assert "Numbers have decimal commas." in report
    assert "Text in WINDOWS-1252, separated by semicolons" in report
    assert cli("reproduce", closed.parent.parent).code == 0


def early_in_the_month():
    """Dates that could be read in either order."""
    frame = udca_frame().head(3).assign(arm=["Placebo", "UDCA", "UDCA"], failure=pd.NaT)
    return frame.assign(
        randomised=pd.Timestamp("1988-02-01"), last_contact=pd.Timestamp("1990-4-3")
    )


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_order_of_a_date_comes_from_its_table_or_from_the_plan(pattern):
    frame, day = early_in_the_month(), (date(1988, 2, 1) - date(1970, 1, 1)).days
    with pytest.raises(DataError, match=r"(?s)row 2.*order of day and month.*date_format"):
        read_udca(csv(frame, date_format=pattern))
    stated = read_udca(csv(frame, date_format=pattern), date_format=pattern)
    assert set(stated.values["randomised"]) == {day}
    frame.loc[0, "last_contact"] = pd.Timestamp("1990-04-13")
    assert set(read_udca(csv(frame, date_format=pattern)).values["randomised"]) == {day}


@pytest.mark.parametrize("origin", ["1960-01-01", "1899-12-30"])
def test_day_numbers_need_their_origin(origin):
    frame = udca_frame()
    content = csv(frame.assign(**{n: (frame[n] - pd.Timestamp(origin)).dt.days for n in DATES}))
    with pytest.raises(DataError, match="date_origin"):
        read_udca(content)
    assert_is_udca(read_udca(content, date_origin=date.fromisoformat(origin)))


@pytest.mark.parametrize(
    ("column", "values", "keys", "message"),
    [
        ("randomised", ["21/04/1988"], {}, "order of day and month"),
        ("randomised", ["1988-04"], {}, "part of one"),
        ("randomised", ["UNAPR1988"], {}, "part of one"),
        ("randomised", ["21-Apr-88"], {}, "four-digit year"),
        ("randomised", ["31APR1988"], {}, "not a date such as"),
        ("randomised", ["10338"], {"date_origin": date(1960, 1, 1)}, "mix dates and numbers"),
        ("bilirubin", ["<0.5"], {}, "'<0.5' is not a number"),
        ("bilirubin", ["12 mg"], {}, "'12 mg' is not a number"),
        ("bilirubin", ["1,234"], {}, "thousands separator"),
        ("bilirubin", ["1,5"], {}, "decimal mark"),
        ("bilirubin", ["999"], {"ranges": {"bilirubin": [0, 50]}}, "range of 0 to 50"),
        ("patient", ["2"], {}, "The id '2' is in two arms"),
    ],
)
def test_a_doubtful_value_is_refused_with_its_row_and_cause(column, values, keys, message):
    with pytest.raises(DataError, match=rf"(?s)^s\.csv, row 2 .*{column}.*{message}"):
        read_udca(with_text(column, values), **keys)


def test_a_column_with_both_orders_is_refused():
    frame = early_in_the_month().assign(randomised=["13/02/1988", "02/13/1988", "01/02/1988"])
    with pytest.raises(DataError, match=r"(?s)row 2.*row 3.*row 4.*order of day and month"):
        read_udca(csv(frame))


def test_a_point_that_may_group_thousands_needs_the_plan():
    content = csv(udca_frame().assign(bilirubin="1.234"), sep=";")
    with pytest.raises(DataError, match="thousands separator"):
        read_udca(content)
    assert set(read_udca(content, decimal=".").values["bilirubin"]) == {1.234}


def test_missing_codes_spare_the_id_and_the_plans_levels():
    content = with_text("bilirubin", ["99.0", ".A", "-1"]).replace(b"Placebo", b"NA")
    table = read_udca(content, control="NA", missing=[99, "NA"], missing_in={"bilirubin": -1})
    assert table.values["bilirubin"].head(4).isna().tolist() == [True, True, True, False]
    assert table.values[["patient", "arm"]].notna().all(axis=None)


def test_a_likely_missing_code_is_warned_of_unless_a_range_allows_it():
    def read(**keys):
        content = with_text("stage", ["999", "-99"])
        return AtCutoff(udca_snapshot(content, cutoff="1990-12-31", **keys))

    (found,) = read().with_code("possible-missing-code")
    assert "rows 2, 3: -99 and 999 in 'stage'" in found.text
    assert "possible-missing-code" not in read(ranges={"stage": [-99, 999]}).codes
    with pytest.raises(DataError, match=r"row 3 \(id '2'\), column 'stage': '-99' is outside"):
        read(ranges={"stage": [0, 999]})


def test_an_id_may_span_columns_and_joins_across_tables():
    example = TEMPLATES["lagged"]
    frames = text_frames(example)
    for name, ending in (("subjects.csv", ""), ("discharges.csv", ".0")):
        ids = frames[name].pop("id").str
        frames[name] = frames[name].assign(site=ids[1] + ending, number=ids[2:])
    found = read_example(example, 150, frames, ('id = "id"', 'id = ["site", "number"]'))
    expected = read_example(example, 150)
    for ours, theirs in ((found.subjects, expected.subjects), (found.visits, expected.visits)):
        ids = ours.pop(found.snapshot.plan.subjects.id_column)
        assert ids == [f"{whole[1]}-{whole[2:]}" for whole in theirs.pop("id")]
        assert ours == theirs
    assert found.cohort.visits.owner.tolist() == expected.cohort.visits.owner.tolist()


@pytest.mark.parametrize(
    ("found", "known", "changes"),
    [
        (["Male", "Male", "MALE", "female"], [], {"MALE": "Male"}),
        (["low  dose"], ["Low dose"], {"low  dose": "Low dose"}),
        (["TRUE", "0"], ["yes", "no"], {"TRUE": "yes", "0": "no"}),
        (["1", "2"], ["yes", "no"], {}),
        (["AA", "Aa", "aa"], [], {}),
        (["a", "A"], ["a", "A"], {}),
    ],
)
def test_one_spelling_a_label(found, known, changes):
    assert respellings(pd.Series(found), known) == changes


def test_labels_that_were_merged_are_warned_of_and_the_plan_can_forbid_it():
    content = with_text("arm", ["placebo"])
    assert AtCutoff(udca_snapshot(content)).finding("spellings-merged").columns == ("arm",)
    with pytest.raises(DataError, match="'placebo' is so rare, or so like another"):
        read_udca(content, match_case=True)


def test_the_plan_can_name_an_encoding_and_a_header_row():
    text = "1,2,3,4\n" + csv(udca_frame().assign(note="плацебо")).decode()
    assert_is_udca(read_udca(text.encode("cp1251"), encoding="windows-1251", header_row=2))


def test_a_last_row_without_its_line_ending_is_warned_of():
    (finding,) = read_udca(csv(udca_frame()).rstrip()).raw.findings
    assert finding.code == "file-may-be-truncated"


@pytest.mark.parametrize(
    "keys",
    [
        {"date_format": "%m/%Y"},
        {"date_format": "%d%d%m%Y"},
        {"encoding": "zip"},
        {"ranges": {"stage": [2, 1]}},
        {"ranges": {"stag": [0, 1]}},
        {"missing_in": {"stag": 9}},
    ],
)
def test_a_wrong_key_is_named(keys):
    with pytest.raises(PlanError, match=f"subjects.{next(iter(keys))}"):
        read_udca(b"", **keys)
