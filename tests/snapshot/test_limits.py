import gzip
import io
import subprocess
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from interlook import DataError
from interlook.methods.numerics.formulas import design
from interlook.methods.records import Records
from interlook.schemas.plan.formula import variables_of
from interlook.snapshot.formats.limits import MOST_BYTES, MOST_COLUMNS, MOST_ROWS

CAPPED = """
import pathlib, resource, sys
import openpyxl, pyarrow.compute, pyarrow.parquet
from interlook.snapshot.formats.readers import read_table
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_table(path.name, path.read_bytes(), {"a"})
    except Exception as error:
        print(error)
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def write_oversized(folder):
    block, blocks = b"0" * 10_000_000, MOST_BYTES // 10_000_000 + 1
    (folder / "bytes.csv.gz").write_bytes(gzip.compress(block) * blocks * 20)
    (folder / "rows.csv").write_bytes(b"a\n" + b"1\n" * MOST_ROWS)
    (folder / "columns.csv").write_bytes(b"a" + b",x" * MOST_COLUMNS)
    (folder / "line.csv").write_bytes(b"a\n" + b"," * 20_000_000)
    text = pa.DictionaryArray.from_arrays([0] * 100_000, ["x" * 100_000])
    pyarrow.parquet.write_table(pa.table({"a": text}), folder / "text.parquet", store_schema=False)
    pd.DataFrame({"a": [0] * (MOST_ROWS + 1)}).to_parquet(folder / "rows.parquet")
    pd.DataFrame({"a": [1]}).to_excel(buffer := io.BytesIO())
    with (
        zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/worksheets/sheet2.xml", "w") as part,
    ):
        part.writelines([block] * blocks)
    (folder / "bytes.xlsx").write_bytes(buffer.getvalue())


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_files_past_a_limit_are_refused_before_they_are_unpacked(tmp_path):
    write_oversized(tmp_path)
    run = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    *refusals, peak_kilobytes = run.stdout.splitlines()
    refused = {line.partition(": more than the limit")[0] for line in refusals}
    assert refused == {path.name for path in tmp_path.iterdir()}
    assert int(peak_kilobytes) * 1000 < MOST_BYTES


@pytest.mark.parametrize("formula", ["*".join("abcdefghijklmnopqrstuvwxyz"), "(a+b+c+d)**30"])
def test_a_formula_that_multiplies_out_too_far_is_refused(formula):
    with pytest.raises(ValueError, match="more than 2000 terms"):
        variables_of(formula)


def test_categories_that_make_too_many_columns_are_refused():
    frame = pd.DataFrame({"site": range(50), "note": list(map("n{}".format, range(50)))})
    with pytest.raises(DataError, match="more than 2000 columns"):
        design("C(site):note", Records.of("subjects", frame))


def test_an_oversized_file_or_plan_is_not_read(udca):
    with (udca.snapshot / "subjects.csv").open("ab") as file:
        file.truncate(MOST_BYTES + 1)
    assert "limit of 500 MB" in udca.validate("1990-12-31").err
    udca.add_to_plan("#" * 1_000_000)
    assert "limit of 1 MB" in udca.validate("1990-12-31").err


def test_a_link_cannot_lead_out_of_the_snapshot(udca, tmp_path):
    inside = udca.snapshot / "subjects.csv"
    inside.symlink_to(inside.rename(tmp_path / "outside.csv"))
    assert "not a file within the snapshot folder" in udca.validate("1990-12-31").err


@pytest.mark.usefixtures("quick")
def test_looks_are_limited(udca, monkeypatch):
    monkeypatch.setattr("interlook.trial.state._MOST_LOOKS", 1)
    udca.look("1990-12-31")
    run = udca.look("1991-12-31")
    assert (run.code, "limit of 1 looks" in run.err) == (4, True)
