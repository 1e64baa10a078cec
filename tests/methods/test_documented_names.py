"""The headings of the pages on the methods name the code of each formula."""

import re
from contextlib import suppress
from pkgutil import resolve_name

import pytest

from interlook.methods.registry import METHODS
from tests.support import ROOT

SHARED = ["common.", "monitoring.", "numerics.", "repeated.", ""]


def exists(name, page):
    for package in (f"{page}.", *SHARED):
        with suppress(ImportError, AttributeError):
            return bool(resolve_name(f"interlook.methods.{package}{name}"))
    return False


@pytest.mark.parametrize("page", [*METHODS, "imputation", "boundaries", "design"])
def test_the_code_that_a_heading_names_exists(page):
    text = (ROOT / f"docs/methods/{page}.md").read_text("utf-8")
    listed = " ".join(re.findall(r"(?m)^#.*: (`.*)$", text))
    names = re.findall(r"`([\w.]+)`", listed)
    assert names
    assert [name for name in names if not exists(name, page)] == []
