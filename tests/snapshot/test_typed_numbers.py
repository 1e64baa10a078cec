"""What SAS, Stata and SPSS store is read as what was typed."""

import io
import struct
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from interlook.snapshot.formats.readers import read_table, read_tables
from interlook.snapshot.formats.stored_numbers import from_single_precision, from_truncated
from tests.snapshot.assembling import assembled, plan_with

DAY = (date(2024, 3, 15) - date(1960, 1, 1)).days
SPSS_DAY = (date(2024, 3, 15) - date(1582, 10, 14)).days
MARCH_15, HOUR = 19797, 3600
WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


def written(suffix, columns, formats=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        WRITERS[suffix](pd.DataFrame(columns), path, variable_format=formats, **options)
        return path.read_bytes()


def by_pandas(columns, **options):
    pd.DataFrame(columns).to_stata(buffer := io.BytesIO(), write_index=False, **options)
    return buffer.getvalue()


def cells(suffix, content):
    return read_table(f"s.{suffix}", content, {"x"}).cells["x"].tolist()


def two(**columns):
    return {"id": [1, 2], "entry": DAY, "arm": ["a", "b"], "y": np.nan, "day": np.nan} | columns


@given(st.integers(-99_999, 99_999), st.integers(0, 5))
def test_a_decimal_of_five_digits_survives_four_bytes(digits, places):
    typed = float(f"{digits}e-{places}")
    (rounded,) = struct.unpack(">f", struct.pack(">f", typed))
    (cut,) = struct.unpack(">d", struct.pack(">d", typed)[:4] + bytes(4))
    assert from_single_precision(np.array([rounded])) == [typed]
    assert from_truncated(np.array([cut]), 4) == [typed]


def test_a_stata_float_is_what_stata_shows_and_a_double_is_left_alone():
    floats = np.float32([5.6, np.nan, 123456792])
    table = read_table("s.dta", by_pandas({"x": floats}), {"x"})
    assert (table.cells["x"].tolist(), table.corrected) == (
        ["5.6", "", "123456792"],
        {"short-numbers"},
    )
    assert cells("dta", by_pandas({"x": [5.599999904632568]})) == ["5.599999904632568"]
    assert not read_table("s.dta", by_pandas({"x": np.float32([5.5, 2])}), {"x"}).corrected


def test_a_sas_number_of_length_4_is_what_was_typed():
    whole = written("xpt", {"x": [5.6, -0.3]}, file_format_version=5)
    width = whole.index(b"HEADER RECORD*******NAMESTR") + 84
    rows = whole.index(b"HEADER RECORD*******OBS") + 80
    short = (whole[rows : rows + 4] + whole[rows + 8 : rows + 12]).ljust(80)
    content = whole[:width] + struct.pack(">h", 4) + whole[width + 2 : rows] + short
    assert pyreadstat.read_xport(io.BytesIO(content))[0]["x"][0] < 5.6
    assert cells("xpt", content) == ["5.6", "-0.3"]


@pytest.mark.parametrize(
    ("suffix", "shown_as", "stored", "text"),
    [
        *(
            ("dta", x, DAY, "2024-03-15")
            for x in ("%td", "%tdDD/NN/CCYY", "%-tdnn/dd/YY", "%dD_m_Y")
        ),
        *(
            ("dta", x, (DAY * 24 + 10.5) * HOUR * 1000, "2024-03-15 10:30:00")
            for x in ("%tc", "%tcHH:MM", "%tcDDmonCCYY_HH:MM")
        ),
        # 27 leap seconds have been added since 1972.
        ("dta", "%tC", (DAY * 24 * HOUR - 1 + 27) * 1000, "2024-03-14 23:59:59"),
        ("dta", "%tcHH:MM", 30 * HOUR * 1000, "108000"),
        ("dta", "%9.0g", DAY, str(DAY)),
        *(("sav", x, 30 * HOUR, "108000") for x in ("TIME8", "TIME10", "DTIME11")),
        *(("sav", x, SPSS_DAY * 24 * HOUR, "2024-03-15") for x in ("DATE9", "EDATE10", "ADATE10")),
        ("sav", "DATETIME22", (SPSS_DAY * 24 + 10.5) * HOUR, "2024-03-15 10:30:00"),
        ("xpt", "DATE9.", (date(9999, 12, 31) - date(1960, 1, 1)).days, "9999-12-31"),
        ("xpt", "DATE9.", 99_999_999, "99999999"),
    ],
)
def test_display_formats(suffix, shown_as, stored, text):
    content = written(suffix, {"x": [float(stored), np.nan, float(stored)]}, {"x": shown_as})
    assert cells(suffix, content) == [text, "", text]


def test_a_duration_is_in_seconds_whatever_its_unit():
    for unit in ("s", "ns"):
        frame = pd.DataFrame({"x": pd.Series([timedelta(hours=30), None]).dt.as_unit(unit)})
        assert cells("parquet", frame.to_parquet()) == ["108000", ""]


@pytest.mark.parametrize("code", ['"9999-09-09"', "9999-09-09", '"09SEP9999"'])
@pytest.mark.parametrize(("shown_as", "unit"), [("DATE9.", 1), ("DATETIME20.", 24 * HOUR)])
def test_a_placeholder_date_that_the_plan_lists_is_missing(code, shown_as, unit):
    never = (datetime.fromisoformat("9999-09-09").date() - date(1960, 1, 1)).days
    columns = two(y=[np.nan, 1], day=[never * unit, (DAY + 30) * unit])
    content = written("xpt", columns, {"entry": "DATE9.", "day": shown_as})
    plan = f'[subjects]\nfile = "s.xpt"\nmissing_in = {{ day = [{code}] }}'
    found = assembled(plan, cutoff="2024-06-01", s_xpt=content)
    assert found.subjects["day"] == [None, MARCH_15 + 30]
    assert found.snapshot.corrected == {"missing-dates"}


@pytest.mark.parametrize(
    ("cutoff", "keys", "entry"),
    [
        ("2024-06-01", "", MARCH_15),
        ("2024-06-01", "date_origin = 1960-01-01\nmissing = -99", MARCH_15),
        (DAY + 100, "missing = -99", DAY),
    ],
)
def test_a_plan_that_took_statas_dates_for_numbers_goes_on(cutoff, keys, entry):
    columns = two(day=-99 if keys else np.nan)
    content = written("dta", columns, dict.fromkeys(["entry", "day"], "%tdDD/NN/CCYY"))
    found = assembled(f'[subjects]\nfile = "s.dta"\n{keys}', cutoff=cutoff, s_dta=content)
    assert (found.subjects["entry"], found.subjects["day"]) == ([entry] * 2, [None] * 2)


@pytest.mark.parametrize("words", [["Café", "Cafè"], ["Zürich", "Città"]])
def test_stata_13_has_its_accents_in_either_encoding(words):
    assert cells("dta", written("dta", {"x": words}, version=13)) == words  # In UTF-8.
    for version in (114, 117, 118):  # The first two are in Latin-1.
        assert cells("dta", by_pandas({"x": words}, version=version)) == words
    labelled = written("dta", {"x": [1]}, version=13, variable_value_labels={"x": {1: words[0]}})
    assert read_table("s.dta", labelled, {"x"}).value_labels == {"x": {"1": words[0]}}


def test_a_snapshot_that_0_2_0_filed_keeps_the_labels_that_it_saw():
    files = {"s.dta": written("dta", two(arm=["a", "é"]), version=13)}
    tables = read_tables(plan_with('[subjects]\nfile = "s.dta"'), files, methods_version=2)
    assert tables["subjects"].cells["arm"].tolist() == ["a", "Ã©"]


def test_stata_13s_long_strings_have_their_accents():
    content = by_pandas({"x": ["Zürich"], "y": ["Café"]}, version=117, convert_strl=["x"])
    assert read_table("s.dta", content, None).cells.iloc[0].tolist() == ["Zürich", "Café"]


def test_a_long_numeric_id_is_the_same_as_in_text():
    content = written("sav", two(id=[12345678901.0, 12345678900.0], entry=0))
    found = assembled('[subjects]\nfile = "s.sav"', s_sav=content)
    assert found.subjects["id"] == ["12345678900", "12345678901"]
