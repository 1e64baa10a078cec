"""Reach the user's own Prefect server, or say why not. Importing this imports Prefect."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from httpx import HTTPStatusError, InvalidURL, TransportError, UnsupportedProtocol

from interlook import web
from interlook.errors import PlanError
from interlook.flows.orchestration.runs import configured_url

# isort: split
from prefect import get_client

_PLACE = "The Prefect server named by PREFECT_API_URL or your Prefect profile"
_ADDRESS = "Give the address of its API, such as http://HOST:4200/api, or run with --direct."


@contextmanager
def with_its_proxy() -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(web.proxies_fit_for(configured_url() or ""))
        except (web.WebError, InvalidURL) as error:
            raise PlanError(f"{_PLACE} {_fault(error)}") from None
        yield


def require_reachable() -> None:
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # Its health check answers without the password.
    except Exception as error:  # Prefect parses whatever answers, and that can raise anything.
        raise PlanError(f"{_PLACE} {_fault(error)}") from None


def _fault(error: Exception) -> str:
    """The cause and the fix, without the address, which may hold a password."""
    status = error.response.status_code if isinstance(error, HTTPStatusError) else 0
    if isinstance(error, web.WebError):
        return f"cannot be reached: {error.cause}. {error.fix}"
    if isinstance(error, InvalidURL | UnsupportedProtocol):
        return f"has a malformed address. {_ADDRESS}"
    if isinstance(error, OSError):
        return (
            "cannot be reached, as PREFECT_API_SSL_CERT_FILE names no readable certificates. Set "
            "it to a PEM file, or unset it."
        )
    if isinstance(error, TransportError):
        fault = web.unanswered(error, "PREFECT_API_URL")
        return f"does not answer ({fault.cause}). {fault.fix} Start it, or run with --direct."
    if status in (401, 403):
        return (
            "refuses the password. Set PREFECT_API_AUTH_STRING to its user:password, or for "
            "Prefect Cloud set PREFECT_API_KEY."
        )
    if status >= 500 or status in web.BUSY:
        return f"answers with the status {status}. Start or repair it, or run with --direct."
    if status:
        return f"answers with the status {status}, as Prefect's API would not. {_ADDRESS}"
    return (
        "answers with something other than Prefect's API, such as a sign-in page. Interlook "
        f"cannot sign in there, though PREFECT_CLIENT_CUSTOM_HEADERS can carry a token. {_ADDRESS}"
    )
