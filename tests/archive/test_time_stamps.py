"""What a time-stamp service may answer."""

import sys
from dataclasses import replace

import pytest
from asn1crypto import core, tsp
from pyhanko.sign.timestamps import DummyTimeStamper

from interlook.archive import signatures
from interlook.archive.keys import throwaway_identity
from interlook.archive.signatures import detached_signer, sign_detached
from interlook.errors import PassingError
from tests.loopback import serving, set_proxies, sign_in_page
from tests.support import free_port


@pytest.fixture(scope="module")
def grant():
    authority = signatures._signer(throwaway_identity(by_rsa=True))
    stamper = DummyTimeStamper(authority.signing_cert, authority.signing_key)

    def answer(asked, status="granted", nonce=lambda sent: sent):
        request = tsp.TimeStampReq.load(asked.body)
        request["nonce"] = nonce(request["nonce"].native)
        reply = stamper.request_tsa_response(request)
        reply["status"] = {"status": status}
        return 200, {}, reply.dump()

    return answer


@pytest.fixture
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr("time.sleep", seconds.append)
    return seconds


def is_stamped(url):
    signature = sign_detached(b"text", replace(throwaway_identity(), timestamp_url=url))
    return detached_signer(b"text", signature).stamp.time is not None


def refusal(answer):
    with serving(answer) as service, pytest.raises(PassingError) as error:
        is_stamped(f"{service.url}/secret-token")
    assert "secret-token" not in str(error.value)
    return str(error.value)


def test_a_token_that_is_granted_with_modifications_is_taken(grant):
    with serving(lambda asked: grant(asked, "granted_with_mods")) as service:
        assert is_stamped(service.url)


def test_a_busy_service_is_asked_again_when_it_says(grant, waits):
    busy = [(429, {"Retry-After": "15"}, b""), (503, {"Retry-After": "soon"}, b"")]
    with serving(lambda asked: busy.pop(0) if busy else grant(asked)) as service:
        assert is_stamped(service.url)
    assert waits == [15, 2]


@pytest.mark.parametrize(
    ("after", "expected"),
    [("", [1, 2, 4, 8, 16]), ("3600", []), ("Fri, 01 Jan 2100 00:00:00 GMT", [])],
)
def test_a_service_that_stays_busy_is_not_waited_for(waits, after, expected):
    said = refusal(lambda _: (429, {"Retry-After": after}, b""))
    assert ("status 429" in said, "later" in said, waits) == (True, True, expected)


def test_a_rejection_is_given_in_the_services_words():
    status = {"status": "rejection", "status_string": ["No\x1b\ncredit"], "fail_info": {"bad_alg"}}
    reply = core.Sequence(contents=tsp.PKIStatusInfo(status).dump()).dump()
    said = refusal(lambda _: (200, {}, reply))
    assert "refused the request (rejection; bad alg; No credit)" in said


@pytest.mark.parametrize("nonce", [lambda _: None, lambda sent: sent + 1])
def test_a_reply_must_repeat_the_nonce(grant, nonce):
    assert "nonce" in refusal(lambda asked: grant(asked, nonce=nonce))


def test_what_is_no_reply_is_named(grant):
    bare = core.Sequence(contents=tsp.PKIStatusInfo({"status": "granted"}).dump()).dump()
    assert "no RFC 3161" in refusal(sign_in_page)
    assert "no RFC 3161" in refusal(lambda _: (200, {}, bare))
    assert "no RFC 3161" in refusal(lambda asked: (200, {}, grant(asked)[2][:-9]))
    assert "user:password@" in refusal(lambda _: (401, {}, b""))


def test_a_proxy_that_cannot_be_used_is_named_and_the_fix_works(grant, monkeypatch):
    monkeypatch.setitem(sys.modules, "socksio", None)
    set_proxies(monkeypatch, ALL_PROXY=f"socks5://user:secret-token@127.0.0.1:{free_port()}")
    said = refusal(grant)
    assert all(word in said for word in ("ALL_PROXY", "pip install socksio", "NO_PROXY"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving(grant) as service:
        assert is_stamped(service.url)
