"""Read the minutes and other files that are attached to a recommendation."""

import re
from collections.abc import Sequence
from pathlib import Path

from interlook.archive import layout
from interlook.errors import PlanError
from interlook.tasks.commentary import file_of_an_option

_MOST_FILES = 20


def read_attachments(paths: Sequence[Path]) -> dict[str, bytes]:
    """Byte for byte, each under a numbered name that every system allows."""
    if len(paths) > _MOST_FILES:
        raise PlanError(f"--attach is given {len(paths)} times. Give at most {_MOST_FILES}.")
    return {
        f"{number:02d} {_portable(path)}": file_of_an_option("--attach", path)
        for number, path in enumerate(paths, start=1)
    }


def _portable(path: Path) -> str:
    stem, suffix = (
        " ".join(re.findall(r"\w+(?:[.,-]\w+)*", layout.composed(part)))
        for part in (path.stem, path.suffix)
    )
    name = stem[:60].strip(" .") or "Attachment"
    return f"{name}.{suffix[:10]}".rstrip(" .")
