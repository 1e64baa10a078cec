"""Ask an RFC 3161 service for time-stamp tokens. It sees only the hash of a signature.

pyHanko's own client ignores proxies, and misreads any reply but a plain grant.
"""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

from asn1crypto import cms, core, tsp
from pyhanko.sign.timestamps import TimeStamper

from interlook import web
from interlook.clock import now
from interlook.errors import PassingError
from interlook.progress import progress

_OPTION = "--timestamp-url"
_ANOTHER = f"Give {_OPTION} another service."
_BACKOFF_SECONDS = (1.0, 2.0, 4.0, 8.0, 16.0)
_LONGEST_WAIT_SECONDS = 120


class _Reply(core.Sequence):  # type: ignore[misc]
    """TimeStampResp. asn1crypto's own demands the token, which a rejection does not have."""

    _fields = [("status", tsp.PKIStatusInfo), ("token", cms.ContentInfo, {"optional": True})]


class TimeStampService(TimeStamper):
    """Whether a token is sound and on time is checked with its signature, before filing."""

    def __init__(self, url: str) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.url = url

    async def async_timestamp(self, message_digest: bytes, md_algorithm: str) -> cms.ContentInfo:
        nonce, request = self.request_cms(message_digest, md_algorithm)  # type: ignore[no-untyped-call]
        try:
            return _token(self._ask(request.dump()), nonce)
        except web.WebError as error:
            raise PassingError(
                f"The time-stamp service gave no time stamp, so nothing was filed: {error.cause}. "
                f"{error.fix} Then run the same command again."
            ) from None

    def _ask(self, request: bytes) -> bytes:
        """A look asks six times in a few seconds, which is more than some services allow."""
        answer, waited = self._post(request), 0.0
        for backoff in _BACKOFF_SECONDS:
            wait = max(backoff, _seconds_asked_for(answer))
            if answer.status not in web.BUSY or (waited := waited + wait) > _LONGEST_WAIT_SECONDS:
                break
            progress.info("The time-stamp service is busy; asking again in %.0f seconds", wait)
            time.sleep(wait)
            answer = self._post(request)
        if answer.status in web.BUSY:
            fix = f"Try later, or give {_OPTION} another service."
            raise web.WebError(f"it stays busy (status {answer.status})", fix)
        if not answer.is_success:
            raise answer.fault(_OPTION)
        return answer.body

    def _post(self, request: bytes) -> web.Answer:
        headers = {"Content-Type": "application/timestamp-query"}
        return web.post(
            self.url,
            request,
            headers,
            option=_OPTION,
            seconds=20,
            most_bytes=1_000_000,
            to_other_hosts=True,  # A hash tells nothing, and the token names who signed it.
        )


def _seconds_asked_for(answer: web.Answer) -> float:
    """Retry-After holds seconds or a date."""
    given = answer.headers.get("Retry-After", "").strip()
    with suppress(ValueError, TypeError):
        if given.isdecimal():
            return float(given)
        return (parsedate_to_datetime(given) - now()).total_seconds()
    return 0.0


def _token(body: bytes, nonce: int) -> cms.ContentInfo:
    try:
        reply = _Reply.load(body)
        _require_granted(reply["status"].native)
        signed = reply["token"]["content"]
        repeated = signed["encap_content_info"]["content"].parsed["nonce"].native
        (signer,) = signed["signer_infos"]
        names_its_certificate = signer["sid"].name == "issuer_and_serial_number"
        has_certificates = len(signed["certificates"]) > 0
    except (ValueError, TypeError, KeyError, AttributeError):
        raise web.WebError(
            "its answer is no RFC 3161 reply with a token, and may be a web page",
            f"Check that {_OPTION} is the service's own address, and that no sign-in is needed.",
        ) from None
    if repeated != nonce:
        cause = "its reply does not repeat the request's nonce, so it could be an old one"
        raise web.WebError(cause, f"{_ANOTHER} RFC 3161 requires the nonce.")
    if not (has_certificates and names_its_certificate):
        cause = "its token lacks its certificate, or that certificate's issuer and serial number"
        raise web.WebError(cause, _ANOTHER)
    return reply["token"]


def _require_granted(info: dict[str, Any]) -> None:
    if info["status"] in ("granted", "granted_with_mods"):
        return
    codes = [info["status"], *sorted(map(str, info["fail_info"] or ()))]
    said = "; ".join([*(str(x).replace("_", " ") for x in codes), *(info["status_string"] or ())])
    words = "".join(each if each.isprintable() else " " for each in said).split()
    raise web.WebError(
        f"it refused the request ({' '.join(words)[:200]})",
        f"Ask whoever runs it, or give {_OPTION} a service that takes SHA-256 with no policy.",
    )
