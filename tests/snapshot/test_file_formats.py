import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook import DataError
from interlook.examples import DEMO
from interlook.snapshot.formats import read_table

CUTOFF = DEMO.cutoffs[0]
DATES = ["randomised", "last_contact", "failure"]


def typed_udca():
    return pd.read_csv(DEMO.snapshot / "subjects.csv", parse_dates=DATES)


def write_xpt(frame, path):
    frame = frame.assign(**{name: frame[name].dt.date.mask(frame[name].isna()) for name in DATES})
    pyreadstat.write_xport(frame, str(path), variable_format=dict.fromkeys(DATES, "DATE9."))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.parquet", lambda frame, path: frame.astype({"arm": "category"}).to_parquet(path)),
        ("s.parquet", lambda frame, path: frame.set_index("patient").to_parquet(path)),
        ("s.xpt", write_xpt),
        ("s.csv", lambda f, path: f.to_csv(path, encoding="utf-8-sig", na_rep="NA", quoting=1)),
    ],
    ids=["parquet", "parquet-indexed", "xpt", "csv-from-r"],
)  # fmt: skip
def test_every_format_gives_the_same_result(udca, tmp_path, name, write):
    expected = udca.look(CUTOFF).json
    write(typed_udca(), udca.snapshot / name)
    udca.edit_plan("subjects.csv", name)
    udca.archive = tmp_path / "second"
    assert udca.look(CUTOFF).json["estimates"] == expected["estimates"]


def test_xpt_zeros_are_zeros(tmp_path):
    write_xpt(typed_udca(), tmp_path / "s.xpt")
    cells = read_table("s.xpt", (tmp_path / "s.xpt").read_bytes(), {"stage"}).cells
    assert set(cells["stage"]) == {"0", "1"}


def test_rows_are_numbered_as_in_an_editor_and_ids_keep_their_zeros():
    cells = read_table("s.csv", b'id, note\n007,"two\nlines"\n\n,\n 08 ,x\n', {"id", "note"}).cells
    assert cells["id"].to_dict() == {2: "007", 6: "08"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.csv", b"", "empty"),
        ("s.csv", b"a,b\n1,2\n3\n4,5,6\n", "rows 3, 4: not the 2 fields"),
        ("s.csv", b'a,b\n1,2\n3,"cut', "row 3"),
        ("s.csv", b"a,a\n1,2\n", "two columns are named 'a'"),
        ("s.csv", b"a;b\n1;2\n", "not separated by commas"),
        ("s.csv", "a,b\n1,é\n".encode("cp1252"), "row 2: the text is not UTF-8"),
        ("s.csv", "a,b\n".encode("utf-16-le"), "not UTF-8"),
        ("s.parquet", b"PAR1", "not a whole Parquet file"),
        ("s.xpt", b"HEADER", "not a whole SAS transport file"),
        ("s.xpt", b" " * 160, "cannot be read as a SAS transport file"),
        ("s.doc", b"", "Interlook reads .csv"),
    ],
)
def test_an_unreadable_file_is_refused_by_name(name, content, message):
    with pytest.raises(DataError, match=f"^{name}") as refusal:
        read_table(name, content, {"a"})
    assert message in str(refusal.value)


@settings(max_examples=100)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_survive_the_way_through_text(numbers):
    content = pd.DataFrame({"x": numbers}).to_parquet()
    assert [float(text) for text in read_table("s.parquet", content, {"x"}).cells["x"]] == numbers
