"""A report as one HTML file that loads nothing else."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined

from interlook.report.model import Report


def to_html(report: Report) -> bytes:
    environment = Environment(
        loader=PackageLoader("interlook.report.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["data_url"] = _data_url
    return environment.get_template("report.html").render(report=report).encode()


def _data_url(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
