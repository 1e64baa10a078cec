"""Post to an address that the user gave, through the proxy that their environment names for it.

An address may hold a secret, and so may a proxy's, so no message here repeats one.
"""

import os
import re
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from urllib.request import getproxies

import httpx

_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")
# After a 302 or 303 a client fetches the page without the message, as from a sign-in form.
_REDIRECTS_OF_A_POST = (301, 307, 308)
_MOST_REDIRECTS = 5
# In NO_PROXY: an IPv6 address in brackets, or a range of them.
_FAILS_HTTPX = re.compile(r"\[|:.*:.*/\d")
# The statuses with which a server, or a gateway before it, asks for another try later.
BUSY = (408, 425, 429, 502, 503, 504)

# The user's proxies that `proxies_fit_for` has taken out of the environment for the time being.
_hidden: dict[str, str] = {}


class WebError(Exception):
    """There was no answer, or not the wanted one. `cause` is a clause, and `fix` a sentence."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause, fix)
        self.cause, self.fix = cause, fix


@dataclass(frozen=True)
class Answer:
    """The last response. `unfollowed` says why, if it is a redirect."""

    status: int
    headers: Mapping[str, str]
    body: bytes
    unfollowed: str = ""

    @property
    def is_success(self) -> bool:
        return 200 <= self.status < 300

    def fault(self, option: str) -> WebError:
        """What an answer that is no success means for the address that this option gives."""
        if self.unfollowed:
            fix = f"Give {option} the final address, which must need no sign-in page."
            return WebError(f"status {self.status}, a redirect {self.unfollowed}", fix)
        if self.status in (401, 403):
            fix = f"Check the token in {option}, or give it a password as https://user:password@..."
        elif self.status == 407:
            fix = "Give HTTPS_PROXY or HTTP_PROXY its password, as http://user:password@..."
        elif self.status in BUSY or self.status >= 500:
            fix = f"If that lasts, tell whoever runs the service, or change {option}."
        else:
            fix = f"Check {option}."
        return WebError(f"status {self.status}", fix)


def post(
    address: str,
    content: bytes,
    headers: Mapping[str, str],
    *,
    option: str,
    seconds: float,
    most_bytes: int = 0,
    to_other_hosts: bool = False,
) -> Answer:
    """Post, and follow the redirects that are safe. `option` is where the user gave the address.

    A password in the address goes only to that server, and https is never left for http.
    """
    try:
        first = httpx.URL(address)
        url, login = first.copy_with(userinfo=b""), (first.username, first.password)
        for _ in range(_MOST_REDIRECTS + 1):
            auth = login if any(login) and _is_the_same_server(first, url) else None
            with (
                _client(url, seconds) as client,
                client.stream("POST", url, content=content, headers=headers, auth=auth) as reply,
            ):
                status, location = reply.status_code, reply.headers.get("Location")
                if not (reply.is_redirect and location):
                    return Answer(status, reply.headers, _first_bytes(reply, most_bytes))
            target = url.join(location).copy_with(userinfo=b"")
            if objection := _objection(status, url, target, to_other_hosts):
                return Answer(status, reply.headers, b"", objection)
            url = target
    except WebError:
        raise
    except Exception as error:  # httpx lets the errors of its SOCKS and IDNA libraries through.
        raise unanswered(error, option) from None
    return Answer(status, reply.headers, b"", "that does not end")


def unanswered(error: BaseException, option: str) -> WebError:
    """Word an error of httpx, whose own message may quote the address."""
    root = error
    while not isinstance(root, OSError) and (deeper := root.__cause__ or root.__context__):
        root = deeper
    if isinstance(root, ssl.SSLCertVerificationError):
        fix = f"Check the host in {option}, or set SSL_CERT_FILE to its issuer's certificate."
        return WebError("its TLS certificate is not trusted", fix)
    if isinstance(error, httpx.InvalidURL | httpx.UnsupportedProtocol | UnicodeError):
        return WebError("the address is malformed", f"Give {option} as https://HOST/PATH.")
    cause = type(error).__name__
    if isinstance(root, OSError) and root.strerror and not isinstance(root, ssl.SSLError):
        cause = root.strerror
    return WebError(cause, f"Check {option}, and any HTTPS_PROXY, HTTP_PROXY or ALL_PROXY.")


def _first_bytes(reply: httpx.Response, most: int) -> bytes:
    body = b""
    for chunk in reply.iter_bytes() if most else ():
        if len(body := body + chunk) >= most:
            break
    return body


def _objection(status: int, url: httpx.URL, target: httpx.URL, to_other_hosts: bool) -> str:
    if status not in _REDIRECTS_OF_A_POST:
        return "that would leave the request behind"
    if target.scheme not in ("https", url.scheme):
        return "to an address without https"
    return "" if to_other_hosts or target.host == url.host else "to another host"


def _is_the_same_server(first: httpx.URL, url: httpx.URL) -> bool:
    """httpx gives no port where it is the default, so a move from http to https counts."""
    return (first.host, first.port) == (url.host, url.port)


def _client(url: httpx.URL, seconds: float) -> httpx.Client:
    """Left to read the environment, httpx fails on any proxy that it cannot use, needed or not."""
    trust = (
        trusted_certificates() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    )
    return httpx.Client(proxy=_proxy_for(url), verify=trust, timeout=seconds, trust_env=False)


def trusted_certificates() -> ssl.SSLContext:
    """The certificates of SSL_CERT_FILE; or else the system's, with those that httpx brings."""
    try:
        context = httpx.create_ssl_context()
    except OSError:
        raise WebError(
            "SSL_CERT_FILE names no readable certificates", "Set it to a PEM file, or unset it."
        ) from None
    context.load_default_certs()
    return context


def _proxy_for(url: httpx.URL) -> str | None:
    proxies = getproxies() | _hidden
    kind = url.scheme if url.scheme in proxies else "all"
    if kind not in proxies or _is_exempt(url, proxies.get("no", "")):
        return None
    if fault := _unusable(kind, proxies[kind]):
        raise fault
    return _with_a_scheme(proxies[kind])


def _is_exempt(url: httpx.URL, no_proxy: str) -> bool:
    entries = [each.strip().rpartition("://")[2] for each in no_proxy.lower().split(",")]
    names = (f".{url.host}", f".{url.netloc.decode()}")
    endings = tuple(f".{each.lstrip('*.')}" for each in entries if each)
    return "*" in entries or any(name.endswith(endings) for name in names)


def _with_a_scheme(proxy: str) -> str:
    return proxy if "://" in proxy else f"http://{proxy}"


def _unusable(kind: str, proxy: str) -> WebError | None:
    name, otherwise = f"{kind.upper()}_PROXY", "or name the host in NO_PROXY."
    try:
        scheme = httpx.Proxy(_with_a_scheme(proxy)).url.scheme
    except (ValueError, httpx.InvalidURL):
        fix = f"Give it as http://HOST:PORT or socks5://HOST:PORT, {otherwise}"
        return WebError(f"{name} names no HTTP or SOCKS 5 proxy", fix)
    if scheme.startswith("socks") and not find_spec("socksio"):
        fix = f"Run `pip install socksio` in Interlook's environment, {otherwise}"
        return WebError(f"{name} names a SOCKS proxy, which needs another package", fix)
    return None


@contextmanager
def proxies_fit_for(address: str) -> Iterator[None]:
    """Fit the environment to a library that reaches this address with httpx, as Prefect does.

    No proxy can reach this machine's own server, and one that is not needed may not make httpx
    fail. `post` goes on using the user's proxies. Raises if a needed one cannot be used.
    """
    url, proxies = httpx.URL(address), getproxies()
    if not proxies:
        yield
        return
    exempt = [x for x in proxies.get("no", "").split(",") if x and not _FAILS_HTTPX.search(x)]
    if url.host in _THIS_MACHINE or _proxy_for(url) is None:
        exempt.append(url.host if ":" in url.host else url.netloc.decode())
    proxies["no"] = ",".join(exempt)
    kinds = proxies.keys() & {"http", "https", "all"}
    unusable = {kind: proxies[kind] for kind in kinds if _unusable(kind, proxies[kind])}
    # Once one variable is set, Python ignores the system's own proxies, so they are set too.
    changes = {f"{kind}_proxy": "" if kind in unusable else x for kind, x in proxies.items()}
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    _hidden.update(unusable)
    try:
        yield
    finally:
        for kind in unusable:
            _hidden.pop(kind, None)
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
