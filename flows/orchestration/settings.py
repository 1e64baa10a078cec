"""Settings that Prefect reads when it is imported."""

import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from interlook import telemetry
from interlook.errors import PlanError
from interlook.home import home


def load_prefect() -> None:
    """Import Prefect, which then reads the user's settings."""
    from pydantic import ValidationError

    from interlook import web

    configure_prefect()
    try:
        if os.environ.get("SSL_CERT_FILE"):  # Prefect reads it on import, needed or not.
            web.trusted_certificates()
        import_module("prefect.context")
    except web.WebError as error:
        raise PlanError(f"Prefect cannot start, as {error.cause}. {error.fix}") from None
    except ValueError as error:
        cause = "a file of settings cannot be read"
        if isinstance(error, ValidationError):  # Its own text quotes values, which may be secret.
            first = error.errors()[0]
            cause = f"{error.title} {'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise PlanError(
            f"Prefect refuses its settings ({cause}). Correct the PREFECT_ variable, the profile "
            "or prefect.toml, or run with --direct."
        ) from None


def configure_prefect() -> None:
    telemetry.switch_off()
    if "prefect" in sys.modules:  # The user's own program has loaded it, with their settings.
        return
    # A user's own profile, which may name their server, still counts when the home moves.
    with suppress(RuntimeError, OSError):  # A container's user may have no home.
        profiles = Path(os.environ.get("PREFECT_HOME", "~/.prefect"), "profiles.toml").expanduser()
        if profiles.is_file():
            os.environ.setdefault("PREFECT_PROFILES_PATH", str(profiles))
    state = home() / "prefect"
    home().mkdir(0o700, parents=True, exist_ok=True)
    state.mkdir(0o700, exist_ok=True)
    os.environ["PREFECT_HOME"] = str(state)
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
