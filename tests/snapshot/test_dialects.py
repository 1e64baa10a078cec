import json
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook import DataError, PlanError
from interlook.examples import TEMPLATES
from interlook.snapshot.values.spelling import respellings
from tests.snapshot.reading import DATES, assert_is_udca, csv, read_udca, udca_frame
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


@pytest.mark.parametrize("method", TEMPLATES)
def test_the_examples_as_a_german_spreadsheet_saves_them(method, tmp_path, cli):
    trial = Trial.copy_of(TEMPLATES[method], tmp_path, cli)
    cutoff = TEMPLATES[method].cutoffs[0]
    expected = trial.look(cutoff).json
    for path in list(trial.snapshot.iterdir()):
        text = trial.read(path.name).rename(columns=str.title).to_csv(index=False, sep=";")
        text = pd.Series([text]).str.replace(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", regex=True)[0]
        text = text.replace(".", ",").replace(";yes;", ";1;").replace(";no;", ";0;")
        path.unlink()
        path.with_name(path.name.upper()).write_bytes(f"Übersicht\r\n{text}".encode("cp1252"))
    trial.plan.write_text(trial.plan.read_text("utf-8"), encoding="utf-8-sig", newline="\r\n")
    trial.archive = tmp_path / "second"
    assert trial.look(cutoff).json["test"] == expected["test"]
    assert trial.look(cutoff).json["look"] == 1
    closed = trial.looks[0] / "closed"
    choices = json.loads((closed / "validation.json").read_bytes())["tables"][0]["choices"]
    assert "Read for 'subjects.csv'." in choices
    assert "Numbers have decimal commas." in pdf_text(closed / "report.pdf")
    assert "Text in WINDOWS-1252, separated by semicolons" in pdf_text(closed / "report.pdf")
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


def test_a_likely_missing_code_is_warned_of_unless_a_range_allows_it(udca):
    (udca.snapshot / "subjects.csv").write_bytes(with_text("stage", ["999", "-99"]))
    warnings = udca.validate("1990-12-31").err
    assert "row 2: 999 in 'stage' may be a code" in warnings
    assert "row 3: -99 in 'stage' may be a code" in warnings
    udca.edit_plan("[subjects]", "[subjects]\nranges = { stage = [-99, 999] }")
    assert "may be a code" not in udca.validate("1990-12-31").err
    udca.edit_plan("[-99, 999]", "[0, 999]")
    assert "row 3 (id '2'), column 'stage': '-99' is outside" in udca.validate("1990-12-31").err


def test_an_id_may_span_columns_and_joins_across_tables(tmp_path, cli):
    trial = Trial.copy_of(TEMPLATES["lagged"], tmp_path, cli)
    expected = trial.look(150).json["test"]
    for name, ending in (("subjects.csv", ""), ("discharges.csv", ".0")):
        frame = trial.read(name)
        ids = frame.pop("id").str
        trial.write(frame.assign(site=ids[1] + ending, number=ids[2:]), name)
    trial.edit_plan('id = "id"', 'id = ["site", "number"]')
    trial.archive = tmp_path / "second"
    assert trial.look(150).json["test"] == expected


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
    assert "count as one" in read_udca(content).raw.findings[0].text
    with pytest.raises(DataError, match="'placebo' is so rare, or so like another"):
        read_udca(content, match_case=True)


def test_the_plan_can_name_an_encoding_and_a_header_row():
    text = "1,2,3,4\n" + csv(udca_frame().assign(note="плацебо")).decode()
    assert_is_udca(read_udca(text.encode("cp1251"), encoding="windows-1251", header_row=2))


def test_a_last_row_without_its_line_ending_is_warned_of():
    assert "cut off" in read_udca(csv(udca_frame()).rstrip()).raw.findings[0].text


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
