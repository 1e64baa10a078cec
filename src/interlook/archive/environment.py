"""Record the software that computed a look."""

import os
import platform
import re
from functools import cache
from importlib.metadata import distributions, requires, version

from interlook.schemas.stored.manifest import Environment


def environment() -> Environment:
    return Environment(
        interlook=version("interlook"),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.machine()}",
        image=os.environ.get("INTERLOOK_IMAGE") or None,
        libraries=_libraries(),
        packages=_packages(),
    )


@cache
def _libraries() -> dict[str, str]:
    needed = [line for line in requires("interlook") or () if "extra ==" not in line]
    names = sorted(re.split(r"[^\w.-]", line)[0] for line in needed)
    return {name: _packages()[_canonical(name)] for name in names}


@cache
def _packages() -> dict[str, str]:
    """Where one is installed twice, Python loads the first."""
    found: dict[str, str] = {}
    for each in distributions():
        head = (each.read_text("METADATA") or each.read_text("PKG-INFO") or "").partition("\n\n")[0]
        fields = dict(re.findall(r"(?m)^(Name|Version): *(\S+)", head)[::-1])
        if len(fields) == 2:  # Parsing each whole file would take a second.
            found.setdefault(_canonical(fields["Name"]), fields["Version"])
    return dict(sorted(found.items()))


def _canonical(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()
