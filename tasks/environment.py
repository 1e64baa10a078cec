"""Record the software that computed a look."""

import platform
import re
from functools import cache
from importlib.metadata import requires, version

from interlook.schemas.manifest import Environment


@cache
def environment() -> Environment:
    needed = [line for line in requires("interlook") or () if "extra ==" not in line]
    names = sorted(re.split(r"[^\w.-]", line)[0] for line in needed)
    return Environment(
        interlook=version("interlook"),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.machine()}",
        libraries={name: version(name) for name in names},
    )
