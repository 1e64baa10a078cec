import gzip
import io
import os
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook import DataError
from interlook.snapshot.formats.readers import read_table
from interlook.snapshot.formats.sas_stata_spss import isolated
from tests.snapshot.reading import DATES, assert_is_udca, csv, read_udca, udca_frame
from tests.snapshot.sas_files import sas7bcat, sas7bdat

ARMS = {1: "Placebo", 2: "UDCA"}


def by_pyreadstat(write, frame, **options):
    dates = frame.select_dtypes("datetime")
    frame = frame.assign(**{name: dates[name].dt.date.mask(dates[name].isna()) for name in dates})
    with tempfile.TemporaryDirectory() as folder:
        write(frame, f"{folder}/file", **options)
        return Path(folder, "file").read_bytes()


def in_memory(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def coded(frame):
    return frame.assign(arm=frame["arm"].map({label: code for code, label in ARMS.items()}))


def spss(frame):
    frame = coded(frame).assign(bilirubin=frame["bilirubin"].fillna(-1))
    return by_pyreadstat(
        pyreadstat.write_sav,
        frame,
        variable_value_labels={"arm": ARMS, "bilirubin": {1: "upper limit of normal"}},
        missing_ranges={"bilirubin": [-1]},
    )


def workbook(frame):
    def write(buffer):
        with pd.ExcelWriter(buffer) as book:
            frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
            book.sheets["Data"]["A1"] = "Export of 1 July 1993"

    return in_memory(write)


WRITERS = {
    "s.csv": csv,
    "s.tsv.gz": lambda frame: gzip.compress(csv(frame, sep="\t"), mtime=0),
    "s.parquet": lambda frame: frame.astype({"arm": "category"}).to_parquet(),
    "indexed.parquet": lambda frame: frame.set_index("patient").to_parquet(),
    "s.xlsx": workbook,
    "s.xpt": lambda frame: by_pyreadstat(
        pyreadstat.write_xport, frame, variable_format=dict.fromkeys(DATES, "DATE9.")
    ),
    "s.sas7bdat": lambda frame: sas7bdat(frame.rename(columns=str.upper)),
    "s.dta": lambda frame: in_memory(
        frame.astype({"arm": "category"}).to_stata,
        convert_dates={"randomised": "td", "last_contact": "tc", "failure": "td"},
    ),
    "s.sav": spss,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_values(name):
    assert_is_udca(read_udca(WRITERS[name](udca_frame()), name))


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_bytes_give_a_table_or_a_refusal_that_names_the_file(name):
    whole = WRITERS[name](udca_frame().head(12))
    place = st.integers(0, len(whole) - 1)

    @settings(max_examples=40)
    @given(st.dictionaries(place, st.integers(0, 255), max_size=4), st.none() | place)
    def damaged(changes, end):
        content = bytes(changes.get(i, byte) for i, byte in enumerate(whole))[:end]
        try:
            outcome = read_udca(content, name).source
        except DataError as refusal:
            outcome = str(refusal)
        assert outcome.startswith(name)

    damaged()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_in_half_is_refused(name):
    whole = WRITERS[name](udca_frame())
    with pytest.raises(DataError, match=f"^{name}"):
        read_udca(whole[: len(whole) // 2 + 3], name)


def test_a_transport_file_cut_between_its_records_is_refused():
    whole = WRITERS["s.xpt"](udca_frame())
    with pytest.raises(DataError, match="ends"):
        read_udca(whole[:-160], "s.xpt")


def test_a_sas_catalog_gives_the_labels():
    data, catalog = sas7bdat(coded(udca_frame()), {"arm": "ARMF"}), sas7bcat("ARMF", ARMS)
    assert_is_udca(read_udca(data, "s.sas7bdat", {"f.sas7bcat": catalog}, catalog="f.sas7bcat"))


def test_a_plan_may_name_a_code_or_its_label():
    content = spss(udca_frame())
    by_code = read_udca(content, "s.sav", control=1)
    assert set(by_code.values["arm"]) == {"1", "2"}
    assert "'arm' was read by its codes." in by_code.raw.choices
    assert set(read_udca(content, "s.sav", keep={"arm": "Placebo"}).values["arm"]) == {"Placebo"}
    with pytest.raises(DataError, match="nobody is in the arm 'Placebo'"):
        read_udca(content, "s.sav", value_labels=False)
    with pytest.raises(DataError, match="keep leaves no row"):
        read_udca(content, "s.sav", value_labels=False, control=1, keep={"arm": "Placebo"})


def test_a_workbook_of_several_sheets_needs_the_plan_to_name_one():
    book = openpyxl.load_workbook(io.BytesIO(workbook(udca_frame())))
    book.create_sheet("Notes", 0)
    content = in_memory(book.save)
    with pytest.raises(DataError, match=r"which sheet.*'Notes', 'Data'"):
        read_udca(content, "s.xlsx")
    assert_is_udca(read_udca(content, "s.xlsx", sheet="data"))


def test_a_formula_without_a_stored_result_is_not_taken_for_a_blank():
    frame = udca_frame().astype({"bilirubin": object})
    frame.loc[0, "bilirubin"] = "=1+1"
    with pytest.raises(DataError, match="row 4, column 'bilirubin': a formula has no stored"):
        read_udca(workbook(frame), "s.xlsx")


def test_a_sheet_that_declares_too_few_rows_is_read_whole():
    source, buffer = zipfile.ZipFile(io.BytesIO(workbook(udca_frame()))), io.BytesIO()
    assert b'173"' in source.read("xl/worksheets/sheet1.xml")[:600]
    with zipfile.ZipFile(buffer, "w") as target:
        for part in source.namelist():
            target.writestr(part, source.read(part).replace(b'173"', b'20"', 1))
    assert_is_udca(read_udca(buffer.getvalue(), "s.xlsx"))


def test_rows_are_numbered_as_in_an_editor_and_ids_keep_their_zeros():
    cells = read_table("s.csv", b'id, note\n007,"two\nlines"\n\n,\n 08 ,x\n', {"id", "note"}).cells
    assert cells["id"].to_dict() == {2: "007", 6: "08"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", b"\n", "empty"),
        ("s.xlsx", b"", "the file is empty"),
        ("s.xlsx", bytes.fromhex("d0cf11e0a1b11ae1"), "has a password, or is in the old"),
        ("s.csv", b"a,b\n1,x\0\n", "row 2: the text holds a NUL"),
        ("s.csv", b"a,b\n1,2\n3\n4,5,6\n", "rows 3, 4: not the 2 fields"),
        ("s.csv", b"a,b\n1,2\n3,5,\n", "row 3: not the 2 fields"),
        ("s.csv", b'a,b\n1,2\n3,"cut', "row 3"),
        ("s.csv", b"a,a\n1,2\n", "two columns are named 'a', numbers 1 and 2"),
        ("s.csv", b"AB,Ab\n1,2\n", "could both be the plan's 'ab'"),
        ("s.csv", b"1,2,3\na,b,c\n4,5,6\n", "row 1: looks like data"),
        ("s.csv", "a,b\n1,плацебо\n".encode("cp1251"), "row 2: the text is not UTF-8"),
        ("s.csv", "a,b\n1,é\n".encode() + "2,é\n".encode("cp1252"), "row 3: the text is not"),
        ("s.csv.gz", b"a,b\n", "not a whole gzip file"),
        ("s.parquet", b"PAR1", "not a whole Parquet file"),
        ("s.xlsx", b"PK", "not a whole Excel workbook"),
        ("s.xpt", b"HEADER", "not a whole SAS transport file"),
        ("s.xpt", b" " * 160, "cannot be read as SAS transport data"),
        ("s.doc", b"text", "Interlook reads .csv"),
    ],
)
def test_an_unreadable_file_is_refused_by_name(name, content, message):
    with pytest.raises(DataError, match=f"^{name}") as refusal:
        read_table(name, content, {"a", "ab"})
    assert message in str(refusal.value)


@settings(max_examples=100)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_survive_the_way_through_text(numbers):
    content = pd.DataFrame({"x": numbers}).to_parquet()
    assert [float(text) for text in read_table("s.parquet", content, {"x"}).cells["x"]] == numbers


def test_a_reader_that_crashes_is_a_refusal_and_the_next_file_is_read():
    with pytest.raises(DataError, match=r"^s\.sav: the reader gave up"):
        isolated("s.sav", partial(os._exit, 1))
    assert_is_udca(read_udca(spss(udca_frame()), "s.sav"))
