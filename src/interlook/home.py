"""Where the signing key and Prefect's state live."""

import os
from pathlib import Path

from platformdirs import user_data_path


def home() -> Path:
    chosen = os.environ.get("INTERLOOK_HOME")
    return Path(chosen).expanduser().absolute() if chosen else user_data_path("interlook", False)
