"""Record the software that computed a look."""

import os
import platform
import re
from functools import cache
from importlib.metadata import requires, version

from interlook.schemas.stored.manifest import Environment


def environment() -> Environment:
    return Environment(
        interlook=version("interlook"),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.machine()}",
        image=os.environ.get("INTERLOOK_IMAGE") or None,
        libraries=_libraries(),
    )


@cache
def _libraries() -> dict[str, str]:
    needed = [line for line in requires("interlook") or () if "extra ==" not in line]
    names = sorted(re.split(r"[^\w.-]", line)[0] for line in needed)
    return {name: version(name) for name in names}
