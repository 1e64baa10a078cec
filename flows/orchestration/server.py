"""The Prefect server that a flow reports to. This module loads Prefect only when it must."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from interlook import telemetry
from interlook.errors import PlanError
from interlook.progress import progress

# The user's settings of Prefect are for a server of their own, and ours calls no other.
_NOT_INHERITED = re.compile(r"PREFECT_.*|SSL_CERT_.*|.*_PROXY", re.IGNORECASE)


def is_within_a_flow() -> bool:
    """One of the user's own, which has its server already."""
    if "prefect" not in sys.modules:
        return False
    context = import_module("prefect.context")
    return bool(context.FlowRunContext.get() or context.TaskRunContext.get())


@contextmanager
def server(*, wait: bool = True) -> Iterator[Callable[[], None]]:
    """The configured one, or a temporary one. Without `wait`, call its value before a flow."""
    with ExitStack() as stack:
        is_nested = is_within_a_flow()
        # A profile may name a server too, but only Prefect can tell, and it is slow to load.
        is_named = is_nested or os.environ.get("PREFECT_API_URL")
        temporary = None if is_named else stack.enter_context(_started())

        def ready() -> None:
            from interlook import web
            from interlook.flows.orchestration import configured, runs

            if is_nested:
                return
            if runs.configured_url():
                if temporary:
                    temporary.process.kill()
                stack.enter_context(configured.with_its_proxy())
                configured.require_reachable()
            else:
                progress.info("Start a temporary Prefect server (--direct runs a look without one)")
                url = (temporary or stack.enter_context(_started())).address()
                stack.enter_context(web.proxies_fit_for(url))
                stack.enter_context(runs.reporting_to(url))

        if wait:
            ready()
        yield ready


@dataclass(frozen=True)
class _Temporary:
    """A server of our own that is starting. `log` takes its standard error."""

    process: "subprocess.Popen[bytes]"
    log: Path

    def address(self) -> str:
        """Wait until it listens."""
        for line in self.process.stdout or ():
            if line.startswith(b"port "):
                return f"http://127.0.0.1:{int(line.split()[1])}/api"
        code, said = self.process.wait(), self.log.read_text("utf-8", "replace").strip()
        cause = said.splitlines()[-1][:300] if said else f"it ended with the status {code}"
        raise PlanError(
            f"The temporary Prefect server did not start in {self.log.parent.parent} ({cause}). "
            "If that folder is at fault, set TMPDIR to another. Or run the command with --direct."
        )


@contextmanager
def _started() -> Iterator[_Temporary]:
    """Its database goes with it, so that no other version of Prefect ever has to open it."""
    settings = {k: x for k, x in os.environ.items() if not _NOT_INHERITED.fullmatch(k)}
    with (
        tempfile.TemporaryDirectory(prefix="interlook-", ignore_cleanup_errors=True) as folder,
        (log := Path(folder, "server.log")).open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.temporary", folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=settings | telemetry.OFF,
            start_new_session=True,  # An interrupt is the parent's to handle.
        ) as process,
    ):
        try:
            yield _Temporary(process, log)
        finally:
            process.kill()
