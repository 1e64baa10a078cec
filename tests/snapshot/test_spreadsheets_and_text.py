"""Failed formulas, strict workbooks, repeated names, long cells, spaces and stray punctuation."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest

from interlook.errors import DataError
from interlook.snapshot.formats.readers import read_table
from interlook.snapshot.values.near_duplicates import spelled_twice
from tests.snapshot.assembling import assembled

THREE = "id,entry,arm,y,day,x 1,0,a,5,30,{} 2,0,b,6,30,{} 3,0,b,7,30,{}"
STRATA = '[subjects]\nstrata = "x"\n'


def workbook(rows):
    book = openpyxl.Workbook(iso_dates=True)
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def rows_of(content, wanted=("a", "b", "c"), name="s.txt"):
    return read_table(name, content, wanted).cells.to_numpy().tolist()


@pytest.mark.parametrize("mark", ["#REF!", "#N/A", "#DIV/0!", "#NAME?", "#NV", "#¡VALOR!", "####"])
@pytest.mark.parametrize("site", ["Leeds", "7"])
def test_a_failed_formula_is_no_label(mark, site):
    found = assembled(STRATA, s=THREE.format(site, mark, site))
    assert [value is None for value in found.subjects["x"]] == [False, True, False]
    assert found.finding("spreadsheet-error").participants == ("2",)
    assert not assembled(f'{STRATA}missing = "{mark}"', s=THREE.format(site, mark, site)).codes


def test_nor_is_a_workbooks_error_cell_and_a_label_may_start_with_a_hash():
    rows = [row.split(",") for row in THREE.format("#12", "#REF!", "#A").split()]
    found = assembled(f'{STRATA}file = "s.xlsx"', s_xlsx=workbook(rows))
    assert found.subjects["x"] == ["#12", None, "#A"]
    assert found.snapshot.corrected == {"spreadsheet-errors"}


@pytest.mark.parametrize("row", ["#REF!,0,b,7,30,", "4,0,#N/A,7,30,", "4,0,b,#REF!,30,"])
def test_a_failed_formula_for_an_id_an_arm_or_a_number_is_refused(row):
    with pytest.raises(DataError, match="formula that failed"):
        assembled("", s=f"{THREE} {row}")


def test_rows_that_keep_drops_for_a_failed_formula_are_named():
    found = assembled('[subjects]\nkeep = { x = "Y" }', s=THREE.format("Y", "Y", "#N/A"))
    assert "row 4" in found.finding("spreadsheet-error").text


def test_a_strict_open_xml_workbook_is_read():
    usual = zipfile.ZipFile(io.BytesIO(workbook([list("abc"), [5.6, "x", date(2024, 3, 15)]])))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as strict:
        for part in usual.namelist():
            xml = usual.read(part).decode().replace("<workbook ", '<workbook conformance="strict" ')
            for kind, end in (("spreadsheetml", "main"), ("officeDocument", "relationships")):
                xml = xml.replace(
                    f"schemas.openxmlformats.org/{kind}/2006/{end}",
                    f"purl.oclc.org/ooxml/{kind}/{end}",
                )
            strict.writestr(part, xml)
    assert rows_of(buffer.getvalue(), name="s.xlsx") == [["5.6", "x", "2024-03-15"]]


def test_a_name_may_repeat_among_the_unused_columns():
    content = b"a,Complete?,b,Complete?\n1,x,2,y\n"
    assert rows_of(content) == rows_of(content, None) == [["1", "2"]]


def test_a_cell_may_be_long_up_to_the_limit():
    note = "x" * 200_000
    assert rows_of(f'a,b\n1,"{note}"\n'.encode()) == [["1", note]]
    with pytest.raises(DataError, match="row 2: a cell has more than 1,000,000 characters"):
        rows_of(('a,b\n1,"' + f"{note}\n" * 6).encode())


@pytest.mark.parametrize(
    ("text", "blank"),
    [
        ('a b c\n1 "New York" 5.6\n20  7\n', ""),
        ('a b c \r\n1 "New York" 5.6 \r\n20 . 7 \r\n', "."),
        ('  a          b    c\n  1 "New York"  5.6\n 20         NA    7', "NA"),
        ('"a" "b" "c"\n"1" 1 "New York" 5.6\n"2" 20 NA 7\n', "NA"),
        ('"a"\t"b"\t"c"\n"1"\t1\t"New York"\t5.6\n"2"\t20\tNA\t7\n', "NA"),
    ],
)
@pytest.mark.parametrize("wanted", [("a", "b", "c"), None])
def test_spaces_separate_columns_and_r_numbers_its_rows(text, blank, wanted):
    assert rows_of(text.encode(), wanted) == [["1", "New York", "5.6"], ["20", blank, "7"]]


@pytest.mark.parametrize(
    "text",
    [
        "a   b   c\n1   x   5\n2       7\n",
        "a b c\n1 New York 5\n2 New Delhi 7\n",
        '"a" "b" "c"\n"1" 2024-03-15 10:30:00 5\n',
    ],
)
def test_spaces_that_leave_the_columns_in_doubt_are_refused(text):
    with pytest.raises(DataError, match="not the 3 fields"):
        rows_of(text.encode())


def test_a_stratum_with_a_stray_full_stop_is_pointed_out_and_can_be_pooled():
    rows = THREE.format("IV", "IV.", "III")
    assert "'IV' and 'IV.'" in assembled(STRATA, s=rows).finding("similar-labels").text
    pooled = assembled(STRATA + 'recode = { x = { IV = ["IV."] } }', s=rows)
    assert (pooled.subjects["x"], pooled.codes) == (["IV", "IV", "III"], [])


def test_signs_and_decimal_points_tell_labels_apart():
    different = [
        "A+",
        "A-",
        "A",
        "<65",
        ">65",
        "1.2",
        "12",
        ".5",
        "5",
        "-5",
        "Aa",
        "AA",
        "?",
    ]
    assert spelled_twice(different) == []
    assert spelled_twice(["Stage-IV", "stage IV", "St. Mary's", "St Marys"]) == [
        ["St Marys", "St. Mary's"],
        ["Stage-IV", "stage IV"],
    ]
