"""What a user wrote reaches the report as it was written."""

import csv
import io

from PIL import Image

from interlook.report.model import Report, Section, Table
from interlook.report.render.csv_tables import to_csv_files
from interlook.report.sections.commentary import commentary_sections
from interlook.tasks.commentary import read_commentary


def test_a_csv_table_rewrites_figures_but_not_labels():
    labels = ["1,2", "1,200", "+5", "-1", "−7", "007"]
    table = Table("Sites", ["1,000", "+10"], [[label, "−1,234.5", "1,2"] for label in labels])
    (content,) = to_csv_files(Report("", "", "", "", True, [Section("", [table])])).values()
    _, header, *rows, _ = csv.reader(io.StringIO(content.decode("utf-8-sig")))
    assert header == table.header
    assert rows == [[label, "-1234.5", "1,2"] for label in labels]


def test_a_figure_is_captioned_by_its_whole_name_and_filed_under_a_safe_one(tmp_path):
    captions = ["ALT > 3×ULN (%)", "plain", "by_site " + "x" * 80, "???"]
    paths = [tmp_path / f"{caption}.png" for caption in captions]
    for path in paths:
        Image.new("RGB", (4, 4)).save(path)
    files = read_commentary(None, paths)
    (section,) = commentary_sections(files)
    assert [figure.caption for figure in section.blocks[1:]] == captions
    assert not set("".join(files)) & set('<>:"/\\|?*')
