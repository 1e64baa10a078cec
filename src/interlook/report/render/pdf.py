"""A report as a PDF/A. Typst gets the text as JSON data, so none of it can act as markup."""

import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import typst

from interlook.report.model import Report
from interlook.report.render import fonts


def to_pdf(report: Report, time: datetime) -> bytes:
    pdf = typst.compile(
        Path(__file__).parent / "templates" / "report.typ",
        sys_inputs={"report": json.dumps(_drawable(asdict(report)))},
        font_paths=[path.parent for path in fonts.FILES.values()],
        ignore_system_fonts=True,
        timestamp=time,
        pdf_standards=["a-2b"],
    )
    assert isinstance(pdf, bytes)
    return pdf


def _drawable(value: Any) -> Any:
    match value:
        case dict():
            return {key: item if key == "svg" else _drawable(item) for key, item in value.items()}
        case list() | tuple():
            return [_drawable(item) for item in value]
        case str():
            return fonts.drawable(value)
    return value
