"""Design a trial from its plan, and write the design as a page."""

from pathlib import Path

from interlook.clock import now
from interlook.errors import PlanError
from interlook.schemas.plan.margin import require_possible_margins
from interlook.schemas.plan.plan_file import Outline, Plan
from interlook.schemas.stored.design import DesignFigures
from interlook.trial.design import design


def require_a_possible_power(power: object, place: str) -> None:
    if power is not None and not (isinstance(power, float) and 0.5 <= power <= 0.9999):
        shown = f"{power:g}" if isinstance(power, float) else repr(power)
        raise PlanError(f"{place} is {shown}. Give a share from 0.5 to 0.9999, such as 0.8.")


def design_of(plan: Plan | Outline, power: float | None, df: int | None) -> DesignFigures:
    if isinstance(plan, Plan):
        require_possible_margins(plan)
    return design(plan, power, df)


def write_page(plan: Plan | Outline, figures: DesignFigures, path: Path, place: str) -> None:
    """As HTML or PDF, by the file's name. `place` is the option or function that named it."""
    # These load matplotlib and Typst, for which the figures alone should not wait.
    from interlook.report.design import design_report
    from interlook.report.render.html import to_html
    from interlook.report.render.pdf import to_pdf

    if (kind := path.suffix.lower()) not in (".html", ".pdf"):
        raise PlanError(f"{place} {path}: give a name that ends in .html or .pdf.")
    report = design_report(plan, figures)
    try:
        path.write_bytes(to_html(report) if kind == ".html" else to_pdf(report, now()))
    except OSError as error:
        raise PlanError(f"{place} {path}: {error.strerror}. Give another path.") from None
