"""index.html: the ledger as a page. Like the ledger, it holds no result."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from jinja2 import Environment, StrictUndefined, Template

from interlook.archive.keys import Signer
from interlook.archive.layout import closed_filing, folder_of, note_file
from interlook.schemas.stored.manifest import Entry


def index_page(trial: str, entries: Sequence[tuple[Entry, Signer]], overview: str | None) -> bytes:
    """`overview` is the path of the latest closed overview, if one has been filed."""
    names = {"folder_of": folder_of, "note_file": note_file, "closed_filing": closed_filing}
    return _template().render(trial=trial, entries=entries, overview=overview, **names).encode()


@cache
def _template() -> Template:
    source = files("interlook.archive").joinpath("index.html").read_text(encoding="utf-8")
    return Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
