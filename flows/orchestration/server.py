"""The Prefect server that a flow reports to. This module loads Prefect only when it must."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from urllib.parse import urlsplit
from urllib.request import getproxies

from interlook import telemetry
from interlook.errors import PlanError
from interlook.progress import progress

_THIS_MACHINE = ("127.0.0.1", "localhost")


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
        process = (
            None
            if is_nested or os.environ.get("PREFECT_API_URL")
            else stack.enter_context(_started())
        )

        def ready() -> None:
            from interlook.flows.orchestration import runs

            if is_nested:
                return
            if url := runs.configured_url():
                if process:
                    process.kill()
                stack.enter_context(_without_a_proxy(url))
                runs.require_reachable()
            else:
                progress.info("Start a temporary Prefect server (--direct runs a look without one)")
                url = _address_of(process or stack.enter_context(_started()))
                stack.enter_context(_without_a_proxy(url))
                stack.enter_context(runs.reporting_to(url))

        if wait:
            ready()
        yield ready


@contextmanager
def _started() -> Iterator["subprocess.Popen[bytes]"]:
    """Its database goes with it, so that no other version of Prefect ever has to open it."""
    settings = {
        k: x for k, x in os.environ.items() if "DATABASE_CONNECTION" not in k
    } | telemetry.OFF
    with (
        tempfile.TemporaryDirectory(prefix="interlook-", ignore_cleanup_errors=True) as folder,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.temporary", folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=settings,
            start_new_session=True,  # An interrupt is the parent's to handle.
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def _address_of(process: "subprocess.Popen[bytes]") -> str:
    for line in process.stdout or ():
        if line.startswith(b"port "):
            return f"http://127.0.0.1:{int(line.split()[1])}/api"
    raise PlanError("The temporary Prefect server did not start. Run the command with --direct.")


@contextmanager
def _without_a_proxy(url: str) -> Iterator[None]:
    """A proxy cannot reach this machine's own server. It stays in use for all else."""
    address, proxies = urlsplit(url), getproxies()
    if (
        address.hostname not in _THIS_MACHINE
        or not proxies.keys() - {"no"}
        or proxies.get("no") == "*"
    ):
        yield
        return
    # Once one variable is set, Python ignores the system's own proxies, so they are set too.
    proxies["no"] = ",".join(filter(None, [proxies.get("no"), address.netloc.rpartition("@")[2]]))
    before = {f"{kind}_proxy": os.environ.get(f"{kind}_proxy") for kind in proxies}
    os.environ.update({f"{kind}_proxy": value for kind, value in proxies.items()})
    try:
        yield
    finally:
        for name, value in before.items():
            del os.environ[name]
            os.environ.update({} if value is None else {name: value})
