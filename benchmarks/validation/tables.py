"""A paper's table beside ours, and how far apart they are."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import sqrt
from pathlib import Path

from interlook.report.numbers import fixed
from interlook.schemas.stored.characteristics import SimulatedFigure

Row = dict[str, str]
# Our figures for a row, by column, and from how many replicates.
Ours = tuple[dict[str, SimulatedFigure], int]

_SHARES = ("Rejects", "Coverage", "Naive", "Pocock", "Wang")


@dataclass(frozen=True)
class Cell:
    """`distance` is ours less theirs, in standard errors of that difference."""

    theirs: str
    ours: SimulatedFigure
    distance: float

    @classmethod
    def of(cls, column: str, printed: str, ours: SimulatedFigure, n: int, their_n: int) -> "Cell":
        """The paper's figure has Monte Carlo error too, and is rounded."""
        text, _, bracket = printed.partition(" (")
        theirs, variance = float(text), ours.error**2 * n
        if column.startswith(_SHARES):
            pooled = (ours.value * n + theirs * their_n) / (n + their_n)
            variance = pooled * (1 - pooled)
        elif bracket:
            variance = (variance * n + float(bracket[:-1]) ** 2 * their_n) / (n + their_n)
        rounding = 10.0 ** -len(text.partition(".")[2]) / sqrt(12)
        error = sqrt(variance * (1 / n + 1 / their_n) + rounding**2)
        return cls(text, ours, (ours.value - theirs) / error)

    @property
    def differs(self) -> bool:
        return abs(self.distance) > 3

    def __str__(self) -> str:
        decimals = len(self.theirs.partition(".")[2])
        ours = f"{fixed(self.ours.value, decimals)} ({fixed(self.ours.error, decimals)})"
        text = f"{self.theirs.replace('-', '−')} / {ours.replace(',', '')}"
        return f"**{text}**" if self.differs else text


@dataclass(frozen=True)
class Comparison:
    number: int
    subject: str
    rows: list[dict[str, str | Cell]]
    replicates: list[int]

    @classmethod
    def of(cls, file: str, subject: str, their_n: int, ours: Callable[[Row], Ours]) -> "Comparison":
        rows, counts = [], set()
        for row in published(file):
            figures, n = ours(row)
            cells = {c: Cell.of(c, row[c], x, n, their_n) for c, x in figures.items() if row.get(c)}
            rows.append(row | cells)
            counts.add(n)
        return cls(int(file.rpartition("-")[2]), subject, rows, sorted(counts))

    @property
    def cells(self) -> Iterator[Cell]:
        return (cell for row in self.rows for cell in row.values() if isinstance(cell, Cell))

    @property
    def counted(self) -> str:
        return " or ".join(f"{count:,}" for count in self.replicates)

    def markdown(self) -> str:
        body = markdown_table(list(self.rows[0]), [list(row.values()) for row in self.rows])
        return (
            f"## Table {self.number}: {self.subject}\n\n{self.counted} replicates a row.\n\n{body}"
        )


def published(file: str) -> list[Row]:
    path = Path(__file__).parent / "published" / f"{file}.csv"
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def markdown_table(header: list[str], rows: list[list]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) + "\n"
