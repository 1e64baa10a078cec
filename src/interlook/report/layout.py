"""What is printed where: the main text first, long tables in an appendix, the longest in CSV."""

from dataclasses import replace

from interlook.report.model import Block, Paragraph, Report, Section, Table

ROWS_IN_MAIN_TEXT, ROWS_PRINTED = 25, 300


def laid_out(report: Report) -> Report:
    main, appendix = [], []
    for section in report.sections:
        blocks = [_cut(block, section.part) for block in section.blocks]
        if section.place == "appendix":
            appendix.append(replace(section, blocks=blocks))
        elif section.place == "main":
            if long := list(filter(is_long, blocks)):
                appendix.append(replace(section, blocks=long))
            main.append(replace(section, blocks=list(map(_or_pointer, blocks))))
    numbered = (
        replace(section, title=f"Appendix {k}: {section.title}")
        for k, section in enumerate(appendix, 1)
    )
    return replace(report, sections=[*main, *numbered])


def is_long(block: Block) -> bool:
    return isinstance(block, Table) and len(block.rows) > ROWS_IN_MAIN_TEXT


def in_part(part: str, *sections: Section) -> list[Section]:
    return [replace(section, part=part) for section in sections]


def rows_of(table: Table, kept: list[int], caption: str) -> Table:
    marked = set(table.marked)
    return replace(
        table,
        caption=caption,
        rows=[table.rows[row] for row in kept],
        marked=[place for place, row in enumerate(kept) if row in marked],
    )


def shortened(table: Table, most: int, whole_is_in: str) -> Table:
    """The marked rows are kept first."""
    marked = set(table.marked)
    kept = sorted(sorted(range(len(table.rows)), key=lambda row: row not in marked)[:most])
    caption = f"{table.caption}: {most} of {len(table.rows):,} rows; see {whole_is_in}"
    return rows_of(table, kept, caption)


def _cut(block: Block, part: str) -> Block:
    if isinstance(block, Table) and len(block.rows) > ROWS_PRINTED:
        return shortened(block, ROWS_PRINTED, f"tables/{part}.csv")
    return block


def _or_pointer(block: Block) -> Block:
    if isinstance(block, Table) and is_long(block):
        return Paragraph(f"The appendix has the table “{block.caption}”.")
    return block
