"""What a webhook may answer, and where a message may go."""

import json

import httpx
import pytest

from interlook import web
from tests.loopback import certificate_for_this_machine, serving, set_proxies
from tests.support import free_port

OK = (200, {}, b"")


def post(address, **keys):
    return web.post(address, b"news", {}, option="--webhook", seconds=10, **keys)


@pytest.mark.usefixtures("quick")
def test_only_a_receiver_that_is_down_holds_later_messages_back(small):
    small.add_to_plan("[due]\nlooks = []")
    for cutoff in (110, 140, 170, 200):
        (small.drop(cutoff) / "subjects.csv").unlink()
    statuses = {110: 503, 140: 422, 170: 404}

    def watch():
        hook.asked.clear()
        run = small.watch("--webhook", f"{hook.url}/secret-token")
        assert (run.code, "secret-token" in run.out) == (0, False)
        return run.out, [json.loads(each.body)["cutoff"] for each in hook.asked]

    with serving(lambda x: (statuses.get(json.loads(x.body)["cutoff"], 200), {}, b"")) as hook:
        assert set(watch()[1]) == {110}
        del statuses[110]
        log, sent = watch()
        assert sent == [110, 140, 170, 200]
        rejected, failed = (line for line in log.splitlines() if "not told" in line)
        assert all(each in rejected for each in ("422", "140", "entry 2", "not sent again"))
        assert all(each in failed for each in ("404", "170", "tries again"))
        statuses.clear()
        assert (watch()[1], watch()[1]) == ([170], [])


@pytest.mark.parametrize("status", [301, 307, 308])
def test_a_redirect_takes_the_message_along_and_the_password_only_to_the_same_server(status):
    def answer(asked):
        return status, {"Location": "/moved" if asked.path == "/" else other.url}, b""

    with serving(lambda _: OK) as other, serving(answer) as hook:
        assert post(hook.url.replace("//", "//user:word@")).is_success
    seen = [(x.body, x.headers["Authorization"]) for x in [*hook.asked, *other.asked]]
    assert seen == [(b"news", "Basic dXNlcjp3b3Jk")] * 2 + [(b"news", None)]


@pytest.mark.parametrize(
    ("status", "host", "words"),
    [(302, "127.0.0.1", "behind"), (303, "127.0.0.1", "behind"), (308, "localhost", "another")],
)
def test_other_redirects_are_not_followed(status, host, words):
    with serving(lambda _: OK) as other:
        moved = status, {"Location": f"http://{host}:{other.server_port}"}, b""
        with serving(lambda _: moved) as hook:
            answer = post(hook.url)
    assert (answer.is_success, other.asked) == (False, [])
    assert words in answer.fault("--webhook").cause


def test_a_circle_of_redirects_ends():
    with serving(lambda _: (308, {"Location": "/"}, b"")) as hook:
        assert "does not end" in post(hook.url).fault("--webhook").cause


def test_https_needs_trust_and_is_never_left(tmp_path, monkeypatch):
    pem = certificate_for_this_machine(tmp_path)
    with (
        serving(lambda _: OK) as plain,
        serving(lambda _: (308, {"Location": plain.url}, b""), pem) as hook,
    ):
        with pytest.raises(web.WebError, match=r"not trusted.*SSL_CERT_FILE"):
            post(hook.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent"))
        with pytest.raises(web.WebError, match="no readable certificates"):
            post(hook.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert "without https" in post(hook.url, to_other_hosts=True).unfollowed
    assert plain.asked == []


def test_only_the_proxy_that_applies_counts_even_while_prefect_runs(monkeypatch):
    socks = f"socks4://127.0.0.1:{free_port()}"
    with serving(lambda _: OK) as proxy, serving(lambda _: OK) as hook:
        set_proxies(monkeypatch, ALL_PROXY=socks, HTTP_PROXY=proxy.url)
        with web.proxies_fit_for(f"http://127.0.0.1:{free_port()}/api"):
            httpx.Client().close()
            assert post(hook.url).is_success
        set_proxies(monkeypatch, ALL_PROXY=socks, NO_PROXY="::1/128,[::1]")
        with web.proxies_fit_for(f"http://127.0.0.1:{free_port()}/api"):
            httpx.Client().close()
            with pytest.raises(web.WebError, match="ALL_PROXY"):  # It is not quietly gone round.
                post(hook.url)
    assert (len(proxy.asked), hook.asked) == (1, [])
