"""The record of an installation's check, as pages."""

from interlook.report.model import Block, Callout, Facts, Paragraph, Report, Section, Table
from interlook.schemas.stored.selfcheck import SelfCheck, Topic

_SCOPE = (
    "It shows that these figures come out as their references have them, on this machine and with "
    "these versions. It does not cover imputation or Prefect, and is no certificate of compliance. "
    "selfcheck.json lists every comparison."
)


def selfcheck_report(record: SelfCheck) -> Report:
    count, software = sum(len(topic.figures) for topic in record.topics), record.environment
    headline = f"All {count:,} figures agree." if record.agrees else "The check has failed."
    header = ["Topic", "Reference", "Figures", "Agree", "Largest difference"]
    summary: list[Block] = [
        Callout(headline, _SCOPE, urgent=not record.agrees),
        Table("The comparisons", header, list(map(_row, record.topics)), text_columns=2),
        *(block for topic in record.topics for block in _faults(topic)),
    ]
    facts = [
        ("Interlook", software.interlook),
        ("Python", software.python),
        ("Platform", software.platform),
    ]
    facts.append(
        ("Packages", ", ".join(f"{name} {version}" for name, version in software.packages.items()))
    )
    return Report(
        heading="Check of an installation",
        title=f"Interlook {software.interlook}",
        byline=f"Run by {record.signer}, {record.time:%Y-%m-%d %H:%M} UTC",
        audience="NOT CONFIDENTIAL. This record holds nothing from your trials.",
        closed=False,
        sections=[Section("Result", summary), Section("Versions", [Facts(facts)])],
    )


def _row(topic: Topic) -> list[str]:
    pairs = ((figure.computed, figure.reference) for figure in topic.figures)
    gaps = [abs(a - b) for a, b in pairs if isinstance(a, float) and isinstance(b, float)]
    counts = len(topic.figures), sum(figure.agrees for figure in topic.figures)
    return [topic.title, topic.source, *map(str, counts), f"{max(gaps, default=0):.1g}"]


def _faults(topic: Topic) -> list[Block]:
    rows = [
        [figure.what, str(figure.reference), str(figure.computed)]
        for figure in topic.figures
        if not figure.agrees
    ]
    table = Table(f"{topic.title}: those that differ", ["Figure", "Reference", "Computed"], rows)
    blocks: list[Block] = []
    if topic.failure:
        blocks.append(Paragraph(f"{topic.title} could not be finished. {topic.failure}"))
    return [*blocks, table] if rows else blocks
