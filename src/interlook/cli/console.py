"""The terminal. Results go to standard output; progress, warnings and errors to standard error."""

import codecs
import io
import logging
import sys
import textwrap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from interlook.progress import progress
from interlook.report.model import Bullets, Paragraph, Table

_WIDTH = 100
_SECONDS_A_LINE = 10
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "×": "x", "→": "->"})


def escape_what_cannot_be_shown() -> None:
    """A Windows pipe or an ASCII locale lacks many letters. They are spelt otherwise."""

    def replaced(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = error.object[error.start : error.end].translate(_PLAIN_SIGNS)
        return text.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("interlook", replaced)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="interlook")


def say(text: str, style: str = "") -> None:
    Console(soft_wrap=True).print(_plain(text, style))


def tell(text: str, style: str = "") -> None:
    Console(stderr=True, soft_wrap=True).print(_plain(text, style))


def show_block(block: Paragraph | Bullets | Table) -> None:
    if isinstance(block, Paragraph):
        say(textwrap.fill(block.text, _WIDTH))
        return
    say(f"\n{block.caption}", style="bold")
    if isinstance(block, Bullets):
        say("\n".join(f"  {item}" for item in block.items))
        return
    widths = [max(map(len, column)) for column in zip(block.header, *block.rows, strict=True)]
    for row in (block.header, *block.rows):
        sides = ["<"] * block.text_columns + [">"] * len(row)
        say("  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, sides, widths, strict=False)))
    if block.note:
        say(textwrap.fill(block.note, _WIDTH), style="dim")


def write_json(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.flush()


def warn(text: str) -> None:
    tell(f"Warning: {text}", style="yellow")


@contextmanager
def show_progress() -> Iterator[None]:
    handler = _ProgressHandler()
    progress.setLevel(logging.INFO)
    progress.propagate = False
    progress.addHandler(handler)
    try:
        yield
    finally:
        progress.removeHandler(handler)
        handler.close()


@contextmanager
def log_progress() -> Iterator[None]:
    """For a run that nobody watches: dated lines on standard output, in place of the display."""
    before, progress.handlers = progress.handlers, [_LogHandler()]
    try:
        yield
    finally:
        progress.handlers = before


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()
        self.addFilter(self._is_new)

    def _is_new(self, record: logging.LogRecord) -> bool:
        if "once" not in vars(record):
            return True
        is_new = record.getMessage() not in self._said
        self._said.add(record.getMessage())
        return is_new


class _LogHandler(_Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if "total" not in vars(record):
            now = datetime.fromtimestamp(record.created, UTC)
            for line in record.getMessage().splitlines():
                say(f"{now:%Y-%m-%dT%H:%M:%SZ} {record.levelname} {line}")


class _ProgressHandler(_Handler):
    bar: Progress | None = None
    shown = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if "total" in vars(record):
            self._advance(vars(record)["done"], vars(record)["total"])
        elif record.levelno > logging.INFO:
            tell(record.getMessage(), style="yellow")
        else:
            tell(f"  {record.getMessage()} ...", style="dim")

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
        self.bar = None

    def _advance(self, done: int, total: int) -> None:
        if self.bar is None:
            columns = TextColumn("   "), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
            self.bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
            self.bar.add_task("", total=total)
            self.bar.start()
            self.shown = time.monotonic()
        self.bar.update(self.bar.task_ids[0], completed=done)
        # Into a file or a pipe, the bar is drawn only once it is full.
        if not self.bar.console.is_terminal and time.monotonic() > self.shown + _SECONDS_A_LINE:
            tell(f"    {done:,} of {total:,}")
            self.shown = time.monotonic()
        if done == total:
            self.close()


def _plain(text: str, style: str) -> Text:
    """Users' text can be neither markup nor a terminal's control sequence."""
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return Text("".join(shown), style=style)
